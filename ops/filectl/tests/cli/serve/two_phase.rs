//! Two real regions, of which one is killed at each message of a two-phase commit.

use super::{Running, until};
use crate::Sandbox;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};

const MARK: &[u8] = b"BB10new";
/// After the shipped REWRITE: its reply, the prepare, the vote, the commit and its reply.
const MESSAGES: usize = 5;
const COMMIT: usize = 3;

/// Stands between the regions. On the connection that carries `MARK` it holds back the chosen
/// message after that, says so, and passes on nothing more.
fn relay(listener: UnixListener, target: PathBuf, held: usize, reached: Sender<UnixStream>) {
    for near in listener.incoming().take(100).flatten() {
        let Ok(far) = UnixStream::connect(&target) else { continue };
        let since_mark = Arc::new(Mutex::new(None::<usize>));
        for (from, to) in [(&near, &far), (&far, &near)] {
            let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            let (since_mark, reached) = (Arc::clone(&since_mark), reached.clone());
            std::thread::spawn(move || {
                let mut buffer = [0; 4096];
                while let Ok(length @ 1..) = from.read(&mut buffer) {
                    let mut count = since_mark.lock().unwrap();
                    if *count == Some(held) {
                        return drop(reached.send(to));
                    }
                    let marked = buffer[..length].windows(MARK.len()).any(|bytes| bytes == MARK);
                    *count = count.map(|count| count + 1).or(marked.then_some(0));
                    if to.write_all(&buffer[..length]).is_err() {
                        break;
                    }
                }
                let _ = to.shutdown(Shutdown::Both);
            });
        }
    }
}

fn kill_at(message: usize, kill_coordinator: bool) {
    let participant = Sandbox::with_region("");
    let link = participant.path("link.sock");
    let remote = format!("connections.FOR1.url = 'unix:{}'", link.display());
    let coordinator = Sandbox::with_region(&format!(
        "{remote}\nfiles.R.remote = {{ sysid = 'FOR1', name = 'K' }}"
    ));
    let (socket, (tell, reached)) = (participant.path("data/region.sock"), channel());
    let listener = UnixListener::bind(&link).unwrap();
    std::thread::spawn(move || relay(listener, socket, message, tell));
    let mut server = participant.serve("");

    coordinator.write(
        "script",
        "READ FILE(K) RIDFLD('AA10') UPDATE\nREWRITE FILE(K) FROM('AA10new')\n\
         READ FILE(R) RIDFLD('BB10') UPDATE\nREWRITE FILE(R) FROM('BB10new')\nSYNCPOINT\n",
    );
    let mut command = coordinator.command("exec script");
    let mut program = Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    let held = reached.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
    let victim = if kill_coordinator { &mut program.0 } else { &mut server.process.0 };
    victim.kill().and_then(|()| victim.wait()).unwrap();
    let _ = held.shutdown(Shutdown::Both);
    let reported = program.0.wait().unwrap().success();
    if !kill_coordinator {
        assert_eq!(reported, message >= COMMIT, "message {message}");
        server = participant.serve("");
    }

    let expected = if message >= COMMIT { "6e6577" } else { "6f6c64" };
    until(|| {
        let results = coordinator
            .exec("READ FILE(K) RIDFLD('AA10') UPDATE\nREAD FILE(R) RIDFLD('BB10') UPDATE");
        // A prepared task whose link has not yet been seen to end may be left in doubt for a moment.
        if results[1]["condition"] == "LOCKED" {
            return Err(format!("message {message}: {}", results[1]));
        }
        let agrees = |result: &serde_json::Value| {
            result["data"].as_str().is_some_and(|d| d.ends_with(expected))
        };
        assert!(results.iter().all(agrees), "message {message}: {results:?}");
        Ok(())
    });
    server.stop();
}

#[test]
fn both_regions_agree_after_the_coordinator_is_killed_at_each_step() {
    (0..MESSAGES).for_each(|message| kill_at(message, true));
}

#[test]
fn both_regions_agree_after_the_participant_is_killed_at_each_step() {
    (0..MESSAGES).for_each(|message| kill_at(message, false));
}
