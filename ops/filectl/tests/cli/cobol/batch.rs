//! The file handler, driven through verbs.cbl.

use super::{Run, Sandbox, build_once};
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::LazyLock;

const SOURCE: &str = include_str!("verbs.cbl");
static VERBS: LazyLock<PathBuf> = LazyLock::new(|| build_once("verbs", SOURCE));

const THREE: &str = "output, write 01AAa1, write 02BBb2x, write 03AAc3xxxx: 02, close";

struct Process(Child, BufReader<ChildStdout>);

impl Process {
    fn start(command: &mut Command) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        Self(child, output)
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        self.1.read_line(&mut line).unwrap();
        line.trim().into()
    }

    fn ask(&mut self, statement: &str) -> String {
        writeln!(self.0.stdin.as_ref().unwrap(), "{statement}").unwrap();
        self.line()
    }

    /// Steps are `statement: answer`. Without an answer, one must give 00 or have no status.
    #[track_caller]
    fn steps(&mut self, steps: &str) -> &mut Self {
        for step in steps.split(',').map(str::trim) {
            let usual = if ["commit", "rollback", "sort"].contains(&step) { "" } else { "00" };
            let (statement, expected) = step.split_once(": ").unwrap_or((step, usual));
            assert_eq!(self.ask(statement), expected, "{statement}");
        }
        self
    }

    #[track_caller]
    fn end(&mut self, statement: &str, status: i32, message: &str) {
        self.ask(statement);
        let stderr = std::io::read_to_string(self.0.stderr.take().unwrap()).unwrap().into();
        let output =
            std::process::Output { status: self.0.wait().unwrap(), stdout: vec![], stderr };
        Run(output).expect(status, message);
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn verbs(sandbox: &Sandbox) -> Process {
    Process::start(&mut sandbox.program(&*VERBS))
}

fn loaded() -> Sandbox {
    let sandbox = Sandbox::for_programs("", "");
    verbs(&sandbox).steps(THREE).end("", 0, "");
    sandbox
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn random_work_gives_what_gnucobols_own_handler_gives() {
    let sandbox = Sandbox::for_programs("", "");
    sandbox.write("verbs.cbl", SOURCE);
    let cobc = Command::new("cobc").args(["-x", "verbs.cbl"]).current_dir(&sandbox.0).output();
    Run(cobc.unwrap()).expect(0, "");
    let mut both = [verbs(&sandbox), Process::start(&mut sandbox.program("verbs"))];
    let mut ask = |statement: &str| {
        // GnuCOBOL leaves out most of the 02s that the standard asks for.
        let [ours, stock] = both.each_mut().map(|it| it.ask(statement)).map(|answer| {
            answer.strip_prefix("02").map_or(answer.clone(), |rest| format!("00{rest}"))
        });
        assert_eq!(ours, stock, "{statement}");
        ours.starts_with("00")
    };
    assert!(["output", "close", "i-o"].into_iter().all(&mut ask));
    ask("r-i-o");
    let (mut random, mut done) = (fastrand::Rng::with_seed(7), 0);
    let verbs = "write write write delete read read-shared read-unique start= start> start>= \
                 start< start<= shared= shared> prefix= r-write r-read r-start>";
    for _ in 0..1500 {
        let verb = random.choice(Vec::from_iter(verbs.split(' '))).unwrap();
        let (key, unique, extra) =
            (random.u8(1..40), random.u8(10..99), &"wxyz"[random.usize(..5)..]);
        let shared = [random.char('A'..'D'), random.char('A'..'C')];
        let worked = ask(&format!("{verb} {key:02}{}{unique}{extra}", String::from_iter(shared)));
        // GnuCOBOL does not always notice that a record to be changed is not there.
        if worked && verb == "read" {
            ask(&format!("rewrite {key:02}{}{unique}{extra}", String::from_iter(shared)));
        }
        if worked && verb == "r-read" {
            ask(&format!("{} {key:02}new", if random.bool() { "r-rewrite" } else { "r-delete" }));
        }
        let step = if verb.starts_with("r-") { "r-next" } else { "next" };
        let positions = worked && !verb.ends_with("write") && !verb.ends_with("delete");
        done += (0..3).take_while(|_| positions && ask(step)).count();
    }
    assert!(done > 1000, "{done}");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn statuses_are_the_standard_ones() {
    verbs(&Sandbox::for_programs("", ""))
        .steps("input: 35, next: 47, write 01AAa1: 48, delete 01: 49, close: 42, delete-file: 35")
        .steps(THREE)
        .steps("input, i-o: 41, write 04AAd4: 48, rewrite 01AAa1: 49, previous: 10, previous: 46")
        .steps("next: 00 01AAa1, read 09: 23, next: 46, last, next: 00 03AAc3xxxx, next: 10")
        .steps("next: 46, previous: 00 03AAc3xxxx, start> 03: 23, next: 46, close, i-o")
        .steps("write 01ZZz9: 22, write 09ZZa1: 22, write 09ZZ: 44, rewrite 09ZZz9: 23")
        .steps("rewrite 01AAa1more, rewrite 02AAb2: 02, rewrite 02AAa1: 22")
        .steps("read-shared ..AA: 02 01AAa1more, next: 02 03AAc3xxxx, next: 00 02AAb2")
        .steps(
            "previous: 00 03AAc3xxxx, shared<= ..AA, previous: 00 02AAb2, prefix> ..A: 23, close",
        )
        .steps("q-extend, q-write 00XXx0: 21, q-write 05XXx5, q-write 04XXx4: 21, q-close")
        .steps("q-i-o, q-write 06XXx6: 48, q-rewrite 01AAa1: 43, q-next: 00 01AAa1more")
        .steps("q-rewrite 07AAa1: 21, q-delete: 43, q-next: 00 02AAb2, q-delete 05, q-close")
        .steps("input, read 02: 23, read-unique ....x5: 00 05XXx5, close-lock, input: 38");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn relative_files_number_their_records() {
    verbs(&Sandbox::for_programs("", ""))
        .steps("s-input: 35, r-input: 05, r-next: 10, r-read 01: 23, r-close, r-i-o: 05")
        .steps("r-write 00zero: 24, r-read 00: 23, r-write 08aaaa, r-write 08bbbb: 22, r-close")
        .steps("s-extend, s-write ..bbbb: 00 9bbbb, s-write ..cccc: 24, s-close")
        .steps("r-i-o, r-rewrite 12xxxx: 23, r-write 12xxxx, r-rewrite 12dddd")
        .steps("r-read 12: 00 12dddd, r-previous: 00 09bbbb, r-close")
        .steps("s-input, s-next: 00 8aaaa, s-next: 00 9bbbb, s-next: 14, s-close")
        .steps("no-key eeee, r-input, r-read 13: 00 13eeee");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn positions_outlast_commit_and_rollback() {
    verbs(&loaded())
        .steps("i-o, write 00AAz0: 02, shared= ..AA, commit, next: 02 01AAa1, delete 01, commit")
        .steps("next: 02 03AAc3xxxx, delete 00, write 04AAd4: 02, rollback, next: 00 00AAz0")
        .steps("next: 00 02BBb2x, next: 10, read 01: 23, read 04: 23");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn work_is_durable_at_close_and_at_a_normal_end_and_not_otherwise() {
    let (kept, deleted) = ("01AAa1 02BBb2x 03AAc3xxxx", "02BBb2x 03AAc3xxxx");
    for (steps, end, expected) in [
        ("i-o, delete 01", Some(("stop", 4, "")), deleted),
        ("i-o, delete 01, close", None, deleted),
        ("i-o, delete 01", None, kept),
        ("i-o, delete 01", Some(("crash", 1, "NOWHERE")), kept),
        ("output, write 09ZZz9", Some(("abend", 1, "abend U0999")), kept),
        ("output, write 09ZZz9", Some(("", 0, "")), "09ZZz9"),
        ("i-o, delete 01, commit, delete 02", None, deleted),
        ("i-o, delete 01, r-input: 05, r-close", None, kept),
        // CLOSE commits no part of the unit of work of a program that commits for itself.
        ("commit, i-o, delete 01, close, rollback", Some(("", 0, "")), kept),
        ("r-i-o: 05, r-write 01a, i-o, delete 01, close", None, kept),
        ("commit, i-o, delete 01, close, input, read 01: 23, close", Some(("", 0, "")), deleted),
    ] {
        let sandbox = loaded();
        let mut program = verbs(&sandbox);
        program.steps(steps);
        end.into_iter().for_each(|(how, status, message)| program.end(how, status, message));
        drop(program);
        assert_eq!(sandbox.records("KEYED"), expected, "{steps}");
    }
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_name_is_a_dd_then_a_file_and_must_fit_the_catalog() {
    let sandbox = Sandbox::for_programs(
        "[files.KEYED]\ndsname = 'MY.BASE'\noperations = ['read']",
        " DEFINE CLUSTER(NAME(MY.BASE) KEYS(2 0) RECORDSIZE(6 20))
          DEFINE AIX(NAME(MY.AIX) RELATE(MY.BASE) KEYS(2 2))
          DEFINE CLUSTER(NAME(MY.FIXED) KEYS(2 0) RECORDSIZE(80 80))",
    );
    let with = |dsname| Process::start(sandbox.program(&*VERBS).env("DD_KEYED", dsname));
    with("MY.BASE").steps("output: 39").end("", 0, "nor an alternate index of it has KEYS(2 4)");
    with("MY.FIXED").steps("q-i-o: 39").end(
        "",
        0,
        "records of 80 bytes, and the program's have 6 to 10",
    );
    sandbox
        .run("ams -", " DEFINE AIX(NAME(MY.AIX2) RELATE(MY.BASE) KEYS(2 4) UNIQUEKEY)")
        .expect(0, "");
    with("my.base").steps(THREE);
    verbs(&sandbox).steps("i-o: 37, delete-file: 37, input, read-shared ..BB: 00 02BBb2x");
    with("/some/where/my_file.dat").steps("input: 35").steps(THREE).steps("delete-file, input: 35");
    // A cluster that a program defined takes the shape of the next that opens it for OUTPUT.
    Process::start(sandbox.program(&*VERBS).env("DD_SLOTS", "TWICE")).steps("r-i-o: 05, r-close");
    with("TWICE").steps("input: 39").steps(THREE);
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn sort_reads_and_writes_the_regions_files() {
    let sandbox = loaded();
    verbs(&sandbox).steps("sort").end("", 0, "");
    assert_eq!(sandbox.records("SLOTS"), "03AA 02BB 01AA");
    verbs(&sandbox).steps("delete-file").end("sort", 1, "K has status 35");
    assert_eq!(sandbox.records("SLOTS"), "03AA 02BB 01AA");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn programs_share_a_server_by_record_or_not_at_all() {
    let sandbox = loaded();
    sandbox.write("region.toml", "[region]\nname = 'TEST1'\nlock_timeout = '50ms'");
    let mut server = Process::start(sandbox.command("serve").env("FILECTL_LOG", "off"));
    assert!(server.line().contains("ready"));
    let (mut one, mut two) = (verbs(&sandbox), verbs(&sandbox));
    one.steps("i-o, delete 03");
    two.steps("input: 61, l-i-o: 61");
    one.steps("close, l-i-o, l-read 01: 00 01AAa1");
    two.steps(
        "i-o: 61, l-i-o, l-read 01: 51, l-rewrite 01AAa1no: 51, l-read 02: 00 02BBb2x, l-unlock",
    );
    one.steps("l-read 02: 00 02BBb2x, l-rewrite 02BBb2new");
    two.steps("l-read 01: 00 01AAa1, l-read 02: 51");
    one.steps("commit");
    two.steps("l-read 02: 00 02BBb2new, l-rewrite 02BBb2lost");
    drop(server);
    two.end("l-read 01", 1, "backed out");
    assert_eq!(sandbox.records("KEYED"), "01AAa1 02BBb2new");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_file_may_be_rls_or_a_cics_maintained_table() {
    for (access, opened) in [("rls", "00"), ("cmt", "00"), ("umt", "91")] {
        let sandbox = Sandbox::for_programs("", "");
        Process::start(sandbox.program(&*VERBS).env("DD_KEYED", "MY.DATA"))
            .steps(THREE)
            .end("", 0, "");
        let file = format!("dsname = 'MY.DATA'\naccess = '{access}'\nopen_time = 'startup'");
        sandbox.write("region.toml", format!("region.name = 'T'\n[files.KEYED]\n{file}"));
        let mut program = verbs(&sandbox);
        assert_eq!(program.ask("i-o"), opened);
        if opened == "00" {
            program.steps("next: 00 01AAa1, rewrite 01AAa1new, next: 00 02BBb2x, delete 02, close");
            program.end("", 0, "");
            assert_eq!(sandbox.records("MY.DATA"), "01AAa1new 03AAc3xxxx");
        }
    }
}
