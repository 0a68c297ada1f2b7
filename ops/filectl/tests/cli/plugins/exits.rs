//! The exit points, and what a plugin's panic does.

use super::{Driver, check_case, swap};
use crate::Sandbox;
use filectl_client::{Command, Config, Options, Request};
use filectl_types::service::{Admin, DataSetChange, RegionService};

const PROBED: &str = "#! toml files = { KSDS.dsname = 'K', OTHER.dsname = 'O', ESDS.dsname = 'E' }
    #! toml [[exits]]
    #! toml plugin = 'probe'";

#[test]
fn an_exit_alters_bypasses_purges_and_issues_commands() {
    let script = "
        WRITE FILE(KSDS) RIDFLD('01') FROM('01one')
        READ FILE(KSDS) RIDFLD('KE') => NORMAL data='01one'
        WRITE FILE(KSDS) RIDFLD('DA') FROM('DAprogram')
        READ FILE(KSDS) RIDFLD('DA') => NORMAL data='DAexit'
        WRITE FILE(KSDS) RIDFLD('FI') FROM('FIelsewhere')
        READ FILE(OTHER) RIDFLD('F') GTEQ => NORMAL data='FIelsewhere'
        READ FILE(KSDS) RIDFLD('F') GTEQ => NOTFND
        READ FILE(KSDS) RIDFLD('SY') => SYSIDERR
        READ FILE(KSDS) RIDFLD('RS') => SUPPRESSED/7
        READ FILE(NOSUCH) RIDFLD('BY') => NORMAL data='BYpass'
        READ FILE(KSDS) RIDFLD('BY') LENGTH(3) => NORMAL data='BYp'
        READ FILE(KSDS) RIDFLD('SP') => INVREQ/200
        SYNCPOINT
        READ FILE(KSDS) RIDFLD('NE') => NOTFND
        READ FILE(OTHER) RIDFLD('02') => NORMAL data='02nest'
        SYNCPOINT ROLLBACK
        READ FILE(OTHER) RIDFLD('02') => NOTFND\n";
    let abends = [("PU", "AFCY"), ("LP", "AFCY"), ("RE", "AFCY"), ("PA", "ASRA"), ("ER", "ASRA")];
    let abends = abends.map(|(key, code)| {
        format!(
            "DELETE FILE(KSDS) RIDFLD('01')
             READ FILE(KSDS) RIDFLD('{key}') => ABEND/{code}
             B: READ FILE(KSDS) RIDFLD('01') => NORMAL data='01one'\n"
        )
    });
    check_case(&["probe"], &format!("{PROBED}{script}{}", abends.concat()));
}

#[test]
fn exits_run_in_order_for_their_files_with_their_own_tokens() {
    let chain = "exits = [{ plugin = 'probe', options.tag = 'A', files = ['K*'] },
        { plugin = 'probe', options.tag = 'B' }, { plugin = 'probe', enabled = false }]";
    let sandbox = Sandbox::with_probe("vsam", chain);
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    let mut read = |file, key: &'static str| {
        let mut request = Request::new(Command::Read, file);
        request.ridfld = Some(key.as_bytes());
        task.run(&request);
        sandbox.trace()
    };
    assert_eq!(
        read("OTHER", "01"),
        "B1 XFCREQ READ OTHER 0, B1 XFCSREQ open OTHER, B1 XFCSREQC open done, \
         B1 XFCREQC NOTFND 101 1"
    );
    assert_eq!(read("KSDS", "BY"), "A1 XFCREQ READ KSDS 0");
    read("KSDS", "01");
    assert_eq!(
        read("ksds  ", "01"),
        "A1 XFCREQ READ KSDS 0, B1 XFCREQ READ KSDS 0, A1 XFCREQC NOTFND 103 3, \
         B1 XFCREQC NOTFND 103 3"
    );
    let depths: Vec<_> = (0..=8).map(|depth| format!("A1 XFCREQ READ KSDS {depth}")).collect();
    assert_eq!(read("KSDS", "RE"), depths.join(", "));
}

#[test]
fn every_file_command_passes_both_points() {
    use Command::*;
    let sandbox = Sandbox::with_probe("vsam", "exits = [{ plugin = 'probe' }]");
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    for &command in Command::ALL {
        task.plain(command, "01one");
        let trace = sandbox.trace();
        let passed =
            trace.contains(&format!("XFCREQ {} ", command.name())) && trace.contains("XFCREQC");
        assert_eq!(passed, command != Syncpoint, "{trace}");
    }
}

#[test]
fn exits_are_enabled_swapped_and_reconfigured_live() {
    let sandbox = Sandbox::with_probe("vsam", "");
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    let set = |enabled| kernel.admin(Admin::SetExit { plugin: "probe".into(), enabled }).unwrap();
    assert_eq!(task.read("BY"), "NOTFND");
    set(true);
    assert_eq!((&*task.read("BY"), &*sandbox.trace()), ("BYpass", "1 XFCREQ READ KSDS 0"));
    set(false);
    assert_eq!(task.read("BY"), "NOTFND");

    let reload = |exits: &str| {
        let text = std::fs::read_to_string(sandbox.path("region.toml")).unwrap() + exits;
        kernel.reload(Config::parse(&text, sandbox.path("region.toml")).unwrap()).unwrap()
    };
    assert_eq!(reload("exits = [{ plugin = 'probe', options.tag = 'N' }]"), [""; 0]);
    let notes = reload("exits = [{ plugin = 'probe', options.tga = 'N' }]").concat();
    assert!(
        notes.contains("unknown field `tga`") && notes.contains("stay as they were"),
        "{notes}"
    );
    task.read("BY");
    assert_eq!(sandbox.trace(), "N1 XFCREQ READ KSDS 0");

    // A command that is waiting for a lock ends on the chain that it began on.
    task.must(Command::Write, "01one");
    sandbox.trace();
    sandbox.install_probe("probe.so", "2.");
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| Driver::new(&kernel).on(Command::Read, "01", Options::UPDATE));
        while !format!("{:?}", kernel.admin(Admin::ListWaits)).contains("blockers") {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        swap(&kernel, "probe", Some("probe.so")).unwrap();
        task.must(Command::Syncpoint, "");
        assert_eq!(waiter.join().unwrap(), "01one");
    });
    task.read("BY");
    let trace = "N1 XFCREQ READ KSDS 0, N1 XFCREQC NORMAL 101 1, N2 XFCREQ READ KSDS 0";
    assert_eq!(sandbox.trace(), trace);
}

#[test]
fn an_exit_refuses_a_change_of_state_unless_it_is_forced() {
    let script = "
        #! toml options.refuse = 'close'
        SET FILE(KSDS) OPEN
        SET FILE(KSDS) CLOSED => INVREQ/28
        INQUIRE FILE(KSDS) => NORMAL status.open=open
        SET FILE(KSDS) CLOSED FORCE
        INQUIRE FILE(KSDS) => NORMAL status.open=closed";
    check_case(&["probe"], &format!("{PROBED}{script}"));
    let sandbox =
        Sandbox::with_probe("vsam", "exits = [{ plugin = 'probe', options.refuse = 'open' }]");
    let script =
        "READ FILE(KSDS) RIDFLD('01') NOHANDLE\nSET FILE(KSDS) DISABLED\nSET FILE(KSDS) ENABLED";
    assert!(sandbox.run("exec -", script).expect(0, "").contains("NOTOPEN"));
    let trace = sandbox.trace();
    for seen in ["open failed", "disable KSDS", "disable done", "enable KSDS", "enable done"] {
        assert!(trace.contains(seen), "{trace}");
    }
}

#[test]
fn xfcldel_marks_a_record_whose_write_is_backed_out() {
    let script = "
        WRITE FILE(ESDS) RBA FROM('gone')
        SYNCPOINT ROLLBACK
        #! restart
        READ FILE(ESDS) RIDFLD(0) RBA";
    for (option, result) in
        [("mark", "NORMAL data='Xone'"), ("", "NOTFND"), ("fail", "NORMAL data='gone'")]
    {
        let option = format!("\n#! toml options.backout = '{option}'");
        check_case(&["probe"], &format!("{PROBED}{option}{script} => {result}"));
    }
}

#[test]
fn a_failed_backout_keeps_its_locks_through_a_restart_until_a_retry() {
    let sandbox = Sandbox::with_probe("probe", "exits = [{ plugin = 'probe' }]");
    sandbox.write("data/no-backout", "");
    let script = "WRITE FILE(KSDS) RIDFLD('01') FROM('01one')
        WRITE FILE(KSDS) RIDFLD('02') FROM('02two')\nSYNCPOINT ROLLBACK";
    sandbox.run("exec -", script).expect(0, "its locks are retained");
    assert_eq!(sandbox.trace().matches("XFCBFAIL KSDS K").count(), 1);

    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    let retry = || {
        let change = DataSetChange { retry: true, ..DataSetChange::default() };
        kernel.admin(Admin::SetDataSet { name: "K".into(), change }).unwrap();
    };
    retry();
    assert_eq!(task.on(Command::Read, "01", Options::UPDATE), "LOCKED");
    task.must(Command::Write, "03three");
    std::fs::remove_file(sandbox.path("data/no-backout")).unwrap();
    retry();
    assert_eq!([task.read("01"), task.read("02")], ["NOTFND"; 2]);
    task.must(Command::Write, "01again");
}

#[test]
fn a_checkpoint_that_fails_in_any_way_but_for_space_stops_writes() {
    let sandbox = Sandbox::with_probe("probe", "");
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    task.must(Command::Write, "01one");
    task.must(Command::Syncpoint, "");
    sandbox.write("data/no-checkpoint", "");
    kernel.admin(Admin::Verify("K".into())).unwrap_err();
    std::fs::remove_file(sandbox.path("data/no-checkpoint")).unwrap();
    assert_eq!(task.plain(Command::Write, "02two"), "IOERR");
    let _ = kernel.close();
    drop((task, kernel));
    assert_eq!(Driver::new(&sandbox.kernel()).read("01"), "01one");
}

#[test]
fn xfcbfail_can_let_a_change_stand() {
    let exits = "exits = [{ plugin = 'probe', options.backout = 'ignore' }]";
    let sandbox = Sandbox::with_probe("probe", exits);
    sandbox.write("data/no-backout", "");
    let kernel = sandbox.kernel();
    let mut task = Driver::new(&kernel);
    task.must(Command::Write, "01one");
    task.run(&Request::rollback());
    assert_eq!(Driver::new(&kernel).on(Command::Read, "01", Options::UPDATE), "01one");
}

#[test]
fn a_panic_backs_out_its_task_and_the_data_set_is_recovered_for_the_rest() {
    let sandbox = Sandbox::with_probe("probe", "");
    let kernel = sandbox.kernel();
    let [mut victim, mut bystander] = [(); 2].map(|()| Driver::new(&kernel));
    bystander.must(Command::Write, "01committed");
    bystander.must(Command::Write, "00%");
    bystander.must(Command::Syncpoint, "");
    bystander.must(Command::Write, "02open");
    for (command, text) in [(Command::Write, "04!"), (Command::Read, "00")] {
        victim.must(Command::Write, "03undone");
        assert_eq!(victim.plain(command, text), "ASRA");
        let found = ["01", "02", "03", "04"].map(|key| bystander.read(key));
        assert_eq!(found, ["01committed", "02open", "NOTFND", "NOTFND"]);
    }
    bystander.run(&Request::rollback());
    assert_eq!(victim.read("02"), "NOTFND");
    assert!(kernel.metrics().contains("filectl_plugin_panics_total 2"));
}

#[test]
fn a_library_s_metrics_and_logs_reach_the_host() {
    let sandbox = Sandbox::with_probe("vsam", "");
    sandbox.run("plugin list", "").expect(0, "the probe has started");
    assert!(sandbox.kernel().metrics().contains("filectl_probe_stamp{plugin=\"probe\"} 1"));
}
