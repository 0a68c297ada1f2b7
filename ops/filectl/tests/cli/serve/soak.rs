//! The server's memory over a long run that nobody scrapes.

use super::*;
use filectl_client::{Command, Condition, Options, Region, Request};

/// The unoptimized build would take too long over the full number.
const REQUESTS: usize = if cfg!(debug_assertions) { 1_000_000 } else { 20_000_000 };
const CALLERS: usize = 4;
const STAGES: usize = 10;

fn resident_kib(server: &Server) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", server.process.0.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

/// Makes `count` requests: reads, updates that contend for one record, commits, backouts, and
/// requests for files that are never the same twice. It has a new task for every hundred.
fn call(sandbox: &Sandbox, count: usize) {
    let (region, mut read) = (Region::open(sandbox.path("")).unwrap(), Request::default());
    (read.file, read.ridfld) = ("K", Some(&b"BB10"[..]));
    let (mut update, mut rewrite) = (read, Request::new(Command::Rewrite, "K"));
    (update.options, rewrite.from) = (Options::UPDATE, Some(&b"BB10new"[..]));
    for round in 0..count / 100 {
        let (mut stray, name) = (read, format!("{:08X}", fastrand::u32(..)));
        stray.file = &name;
        let end = if round % 4 == 0 { Request::rollback() } else { Request::syncpoint() };
        let requests = [&[read; 96][..], &[update, rewrite, end, stray]].concat();
        let mut task = region.task().unwrap();
        assert_eq!(task.pipeline(&requests)[99].condition(), Condition::FileNotFound);
    }
}

#[test]
#[ignore = "long"]
fn memory_stays_flat() {
    let sandbox = Sandbox::with_region("metrics.listen = '127.0.0.1:0'");
    let server = sandbox.serve("");
    let stage = |_| {
        std::thread::scope(|scope| {
            for _ in 0..CALLERS {
                scope.spawn(|| call(&sandbox, REQUESTS / STAGES / CALLERS));
            }
        });
        resident_kib(&server)
    };
    let sizes: Vec<_> = (0..STAGES).map(stage).collect();
    println!("resident KiB after each tenth of {REQUESTS} requests: {sizes:?}");
    assert!(sizes[STAGES - 1] < sizes[1] + 2048, "{sizes:?}");
    let strays = format!("\nfilectl_unknown_files_total {}\n", REQUESTS / 100);
    assert!(get(server.metrics_address(), "/metrics").unwrap().contains(&strays));
}
