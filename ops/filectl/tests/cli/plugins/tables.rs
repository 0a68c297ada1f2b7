//! The exits of data tables, and requests that come while one loads.

use super::Driver;
use crate::Sandbox;
use crate::serve::until;
use filectl_client::{Command, Options, Request};
use filectl_kernel::Kernel;
use std::fs;

/// Dropping it lets a held load go on, so that a test which fails does not hang.
struct Rig {
    task: Driver,
    _kernel: Kernel,
    sandbox: Sandbox,
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.sandbox.path("hold"));
    }
}

impl Rig {
    /// File KSDS is a table, and file SOURCE its source, whose records are these keys and `old`.
    fn new(access: &str, keys: &str, exit_options: &str) -> Self {
        let sandbox = Sandbox::with_probe(
            access,
            &format!(
                "files.SOURCE.dsname = 'K'\npools.concurrent = 2\n\
                 exits = [{{ plugin = 'probe', files = ['KSDS'], options = {{ {exit_options} }} }}]"
            ),
        );
        let records: String = keys.split(' ').map(|key| format!("{key}old\n")).collect();
        sandbox.run("load K - --format text", records).expect(0, "");
        let kernel = sandbox.kernel();
        Self { task: Driver::new(&kernel), _kernel: kernel, sandbox }
    }

    /// A READ as a script makes it, which waits for the load.
    fn read(&mut self, key: &str) -> String {
        self.task.on(Command::Read, key, Options::AWAIT_LOAD)
    }

    fn table_calls(&self) -> String {
        let trace = self.sandbox.trace();
        let calls = trace.split(", ").filter_map(|call| call.strip_prefix("1 XDT"));
        calls.collect::<Vec<_>>().join(", ")
    }

    fn await_call(&self, call: &str) {
        until(|| {
            let trace = fs::read_to_string(self.sandbox.path("trace")).unwrap_or_default();
            if trace.contains(call) { Ok(()) } else { Err(trace) }
        });
    }

    /// Starts the load, which stands still at key HO until `finish_load`.
    fn hold_load(&mut self) {
        self.sandbox.write("hold", "");
        self.task.read("00");
        self.await_call("XDTRD KSDS HO true");
    }

    fn finish_load(&mut self) {
        fs::remove_file(self.sandbox.path("hold")).unwrap();
        self.read("00");
    }

    fn browse(&mut self) -> Vec<String> {
        self.task.must(Command::StartBrowse, "00");
        let next = || Some(self.task.plain(Command::ReadNext, "")).filter(|got| got != "ENDFILE");
        std::iter::from_fn(next).take(20).collect()
    }
}

#[test]
fn xdtrd_drops_skips_and_edits_and_a_cache_turns_to_its_source_for_the_rest() {
    for access in ["cmt", "umt", "cfdt"] {
        let mut rig = Rig::new(access, "01 ED RJ SK SL SM", "");
        assert_eq!(rig.read("01"), "01old");
        let read = ["01", "ED", "RJ", "SK", "SM"].map(|key| format!("RD KSDS {key} true, "));
        assert_eq!(rig.table_calls(), read.concat() + "LC KSDS done", "{access}");
        let (left_out, all): (_, &[_]) = match access {
            "cmt" => ("SLold", &["01old", "EDold", "RJold", "SKold", "SLold", "SMold"]),
            _ => ("NOTFND", &["01old", "EDold+", "SMold"]),
        };
        assert_eq!(rig.read("SL"), left_out);
        assert_eq!(rig.browse(), all);
    }
}

#[test]
fn xdtad_suppresses_a_write_or_leaves_it_to_a_cache_s_source() {
    for (access, outcome, read) in [
        ("cmt", "NORMAL", "NOnew"),
        ("umt", "SUPPRESSED", "NOTFND"),
        ("cfdt", "SUPPRESSED", "NOTFND"),
    ] {
        let mut rig = Rig::new(access, "01", "");
        rig.read("01");
        rig.table_calls();
        rig.task.must(Command::Write, "02new");
        assert_eq!(rig.task.plain(Command::Write, "NOnew"), outcome);
        assert_eq!(rig.table_calls(), "AD KSDS 02, AD KSDS NO");
        assert_eq!([rig.read("02"), rig.read("NO")], ["02new", read]);
    }
}

#[test]
fn xdtlc_closes_a_table_and_so_does_a_load_that_fails() {
    for access in ["cmt", "umt", "cfdt"] {
        assert_eq!(Rig::new(access, "01", "refuse = 'table'").read("01"), "NOTOPEN", "{access}");
    }
    for access in ["umt", "cfdt"] {
        let mut rig = Rig::new(access, "01 KY", "");
        assert_eq!(rig.read("01"), "NOTOPEN");
        assert!(rig.table_calls().contains("XDTRD changed a record's key"));
    }
}

#[test]
fn a_loading_umt_takes_only_exact_reads() {
    let mut rig = Rig::new("umt", "01 HO RJ ZZ", "");
    rig.hold_load();
    let task = &mut rig.task;
    assert_eq!(
        ["01", "ZZ", "RJ", "YY"].map(|key| task.read(key)),
        ["01old", "ZZold", "NOTFND", "NOTFND"]
    );
    for (command, text, options) in [
        (Command::Read, "01", Options::UPDATE),
        (Command::Read, "01", Options::GTEQ),
        (Command::StartBrowse, "01", Options::empty()),
        (Command::Write, "00new", Options::empty()),
        (Command::Delete, "01", Options::empty()),
    ] {
        assert_eq!(task.on(command, text, options), "LOADING");
    }
    rig.finish_load();
    assert_eq!(rig.browse(), ["01old", "HOold", "ZZold"]);
}

#[test]
fn a_loading_cf_table_takes_commands_on_the_keys_that_it_has_passed() {
    let mut rig = Rig::new("cfdt", "01 HO ZZ", "");
    rig.hold_load();
    assert_eq!(["01", "ZZ"].map(|key| rig.task.read(key)), ["01old", "LOADING"]);
    rig.task.must(Command::Write, "00new");
    rig.finish_load();
    assert_eq!(rig.browse(), ["00new", "01old", "HOold", "ZZold"]);
}

#[test]
fn a_loading_cmt_takes_every_command_and_ends_in_step() {
    let mut rig = Rig::new("cmt", "01 HO XX YY ZZ", "");
    rig.hold_load();
    for key in ["01", "HO", "XX"] {
        assert_eq!(rig.task.on(Command::Read, key, Options::UPDATE), format!("{key}old"));
        rig.task.must(Command::Rewrite, &format!("{key}new"));
    }
    rig.task.must(Command::Write, "WWnew");
    rig.task.must(Command::Delete, "YY");
    rig.task.must(Command::Syncpoint, "");
    rig.task.must(Command::Delete, "ZZ");
    rig.task.must(Command::Write, "VVnew");
    rig.task.run(&Request::rollback());
    let all = ["01new", "HOnew", "WWnew", "XXnew", "ZZold"];
    assert_eq!(rig.browse(), all);
    rig.task.must(Command::EndBrowse, "");
    rig.finish_load();
    assert_eq!(rig.browse(), all);
}
