//! Hot swap, and the libraries that are refused.

use super::{Driver, swap};
use crate::Sandbox;
use filectl_client::{Command, Options, Request};
use filectl_types::service::{Admin, LoadOptions, RegionService};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

#[test]
fn new_code_runs_from_the_same_path_while_a_browse_and_a_unit_of_work_go_on() {
    let sandbox = Sandbox::with_probe("probe", "");
    let kernel = sandbox.kernel();
    let [mut browser, mut updater] = [(); 2].map(|()| Driver::new(&kernel));
    ["01?", "02?", "03?", "04?", "05old"]
        .iter()
        .for_each(|text| updater.must(Command::Write, text));
    updater.must(Command::Syncpoint, "");
    updater.must(Command::Write, "06new");
    updater.on(Command::Read, "05", Options::UPDATE);
    browser.must(Command::StartBrowse, "00");
    let mut next = || browser.plain(Command::ReadNext, "");
    assert_eq!([next(), next()], ["011", "021"]);

    sandbox.install_probe("probe.so", "2.");
    swap(&kernel, "probe", Some("probe.so")).unwrap();
    assert_eq!(next(), "032");
    updater.must(Command::Rewrite, "05new");
    swap(&kernel, "probe", None).unwrap();
    assert_eq!([next(), next()], ["041", "05new"]);
    updater.run(&Request::rollback());
    assert_eq!([updater.read("05"), updater.read("06")], ["05old", "NOTFND"]);
    assert!(kernel.metrics().contains("filectl_plugin_swaps_total 2"));
}

#[test]
fn swaps_under_busy_tasks_fail_no_request_and_lose_no_update() {
    let sandbox = Sandbox::with_probe("vsam", "");
    sandbox.install("filectl_vsam", "vsam.so", ("", ""));
    let (kernel, done) = (sandbox.kernel(), AtomicBool::new(false));
    let count = |key: usize| {
        let (mut task, mut count) = (Driver::new(&kernel), 0);
        task.must(Command::Write, &format!("{key:02}0"));
        task.must(Command::Syncpoint, "");
        for round in (0..).take_while(|&round| round < 2 || !done.load(SeqCst)) {
            let found = task.on(Command::Read, &format!("{key:02}"), Options::UPDATE);
            assert_eq!(found, format!("{key:02}{count}"));
            task.must(Command::Rewrite, &format!("{key:02}{}", count + 1));
            let end = if round % 2 == 0 { Request::syncpoint() } else { Request::rollback() };
            assert_eq!(task.run(&end), "NORMAL");
            count += 1 - round % 2;
        }
        format!("{key:02}{count}")
    };
    let counts = std::thread::scope(|scope| {
        let tasks = [0, 1, 2, 3].map(|key| scope.spawn(move || count(key)));
        let paths = [Some("vsam.so"), None].into_iter().cycle().take(12);
        let swapped: Result<Vec<_>, _> = paths.map(|path| swap(&kernel, "vsam", path)).collect();
        done.store(true, SeqCst);
        swapped.unwrap();
        tasks.map(|task| task.join().unwrap())
    });
    drop(kernel);
    let kernel = sandbox.kernel();
    assert_eq!(["00", "01", "02", "03"].map(|key| Driver::new(&kernel).read(key)), counts);
}

#[test]
fn a_build_that_cannot_checkpoint_can_still_be_replaced() {
    let sandbox = Sandbox::with_probe("probe", "");
    sandbox.install_probe("faulty.so", "2C");
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    task.must(Command::Write, "01?");
    swap(&kernel, "probe", Some("faulty.so")).unwrap();
    task.must(Command::Write, "02?");
    swap(&kernel, "probe", None).unwrap();
    assert_eq!([task.read("01"), task.read("02")], ["011", "021"]);
}

#[test]
fn a_bad_library_is_refused_with_the_reason_and_the_old_build_goes_on() {
    let sandbox = Sandbox::with_probe("probe", "");
    let probe = std::fs::read(sandbox.path("plugins/probe.so")).unwrap();
    for (file, bytes) in [("text", &b"hello"[..]), ("empty", b""), ("half", &probe[..100_000])] {
        sandbox.write(&format!("plugins/{file}.so"), bytes);
        sandbox.set_mode(&format!("plugins/{file}.so"), 0o644);
    }
    sandbox.write("outside.so", &probe);
    std::os::unix::fs::symlink("../outside.so", sandbox.path("plugins/link.so")).unwrap();
    sandbox.install("new_exit", "stranger.so", ("_1as_0lib_1header", "_1as_0lib_1HEADER"));
    sandbox.install("new_exit", "abi.so", ("backout_failed", "backout_FAILED"));
    sandbox.install("new_exit", "exit.so", ("", ""));
    sandbox.install("new_exit", "open.so", ("", ""));
    sandbox.set_mode("plugins/open.so", 0o646);
    sandbox.install_probe("shut.so", "2O");

    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    task.must(Command::Write, "01?");
    for (path, reason) in [
        (Some("missing.so"), "No such file"),
        (Some("text.so"), "not a library"),
        (Some("empty.so"), "not a library"),
        (Some("half.so"), "cut short"),
        (Some("."), "not a file"),
        (Some("stranger.so"), "not a filectl plugin"),
        (Some("abi.so"), "another ABI"),
        (Some("../outside.so"), "outside plugin_dir"),
        (Some("link.so"), "outside plugin_dir"),
        (Some("open.so"), "writable by others"),
        (Some("exit.so"), "lacks access `probe`"),
        (Some("shut.so"), "K: this build opens nothing"),
        (None, "has not been swapped"),
    ] {
        let error = swap(&kernel, "probe", path).unwrap_err().to_string();
        assert!(error.contains(reason), "{path:?}: {error}");
        assert_eq!(task.read("01"), "011");
    }
    task.must(Command::Syncpoint, "");

    let loader = kernel.load("K", LoadOptions::default()).unwrap();
    assert!(swap(&kernel, "probe", Some("probe.so")).unwrap_err().message().contains("utility"));
    drop(loader);
    // The load has left the data set closed.
    assert!(
        swap(&kernel, "probe", Some("shut.so")).unwrap_err().message().contains("opens nothing")
    );
    sandbox.set_mode("plugins", 0o757);
    assert!(swap(&kernel, "probe", Some("probe.so")).unwrap_err().message().contains("writable"));
    assert!(!format!("{:?}", kernel.admin(Admin::ListPlugins)).contains("generation: 2"));
}
