//! BDAM through the command line.

use crate::Sandbox;
use crate::conformance::run_cases_of;
use filectl_testkit::conformance::{Case, Home, Runner};

fn region(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let file = |name| {
        format!(
            "[files.{name}]\ndsname = 'T.{name}'\naccess = 'bdam'\n[files.{name}.options]\n{options}\n"
        )
    };
    sandbox.write("region.toml", format!("region.name = 'R'\n{}{}", file("A"), file("B")));
    sandbox
}

#[test]
fn every_case_passes() {
    run_cases_of("bdam", Home::Embedded);
    run_cases_of("bdam", Home::Shipped);
}

/// The reference of the first block of track 1, in the forms that every format allows.
const REFERENCES: [(&str, &str); 3] =
    [("hex", "000101"), ("dec", "F0F0F0F0F0F1F0F1"), ("actual", "0000000000000101")];

/// Adds a block of two records, reads it in each way, and backs out one change and commits another.
fn combination(format: &str, keyed: bool, addressing: &str, reference: &str) -> String {
    let (block, first, second, changed) = match format {
        "fixed" => ("41314232", "4131", "4232", "4239"),
        "variable" => {
            ("00100000000600004131000600004232", "000600004131", "000600004232", "000600004239")
        }
        _ => ("4232", "4232", "4232", "4239"),
    };
    let (block_size, key_offset) = (block.len() / 2, if format == "variable" { 4 } else { 0 });
    let record_size = if format == "fixed" { 2 } else { block_size };
    let (key, key_length) = if keyed { ("4B", 1) } else { ("", 0) };
    let (at, number) = (format!("{reference}{key}"), u8::from(format != "undefined"));
    format!(
        "#! toml [files.D]
        #! toml dsname = 'T.D'
        #! toml access = 'bdam'
        #! toml [files.D.options]
        #! toml format = '{format}'
        #! toml addressing = '{addressing}'
        #! toml blocks = 200
        #! toml block_size = {block_size}
        #! toml record_size = {record_size}
        #! toml block_key_length = {key_length}
        #! toml key_length = 1
        #! toml key_offset = {key_offset}
        WRITE FILE(D) RIDFLD(X'{at}') FROM(X'{block}') => NORMAL ridfld=X'{at}'
        SYNCPOINT
        READ FILE(D) RIDFLD(X'{at}00') DEBREC => NORMAL data=X'{first}'
        READ FILE(D) RIDFLD(X'{at}02') DEBREC => NOTFND/80
        READ FILE(D) RIDFLD(X'{at}42') DEBKEY UPDATE => NORMAL data=X'{second}'
        REWRITE FILE(D) FROM(X'{changed}')
        SYNCPOINT ROLLBACK
        STARTBR FILE(D) RIDFLD(X'{reference}')
        READNEXT FILE(D) => NORMAL data=X'{block}' ridfld=X'{at}'
        ENDBR FILE(D)
        READ FILE(D) RIDFLD(X'{at}0{number}') DEBREC UPDATE => NORMAL data=X'{second}'
        REWRITE FILE(D) FROM(X'{changed}')
        #! restart
        READ FILE(D) RIDFLD(X'{at}42') DEBKEY => NORMAL data=X'{changed}'"
    )
    .replace("\n        ", "\n")
}

#[test]
fn every_format_works_keyed_or_not_through_every_form_of_address() {
    let runner = Runner::new(env!("CARGO_BIN_EXE_filectl"), "bdam")
        .with_config("region.log_segment_size = '64KiB'");
    for (format, (addressing, reference)) in ["fixed", "variable", "undefined"]
        .into_iter()
        .flat_map(|f| REFERENCES.map(|r| (f, r)))
        .chain([("fixed", ("blk", "000000"))])
    {
        for keyed in [false, true] {
            let text = combination(format, keyed, addressing, reference);
            let name = format!("{format}-{addressing}-keyed-{keyed}");
            runner.run(&Case::new(&name, &text)).unwrap_or_else(|failure| panic!("{failure}"));
        }
    }
}

#[test]
fn a_wrong_option_is_named_with_its_line() {
    for (options, message) in [
        ("blocks = 1\nblok_size = 8", "region.toml:7: files.A.options.blok_size: unknown option"),
        ("blocks = 1", "region.toml:5: files.A.options.block_size: a BDAM file needs"),
        ("block_size = 8\nblocks = 0", "region.toml:7: files.A.options.blocks: expected a whole"),
        (
            "block_size = 8\nblocks = 1\nrecord_size = 3",
            "record_size: `block_size`, 8, is no multiple",
        ),
        ("block_size = 8\nblocks = 1\nkey_length = 4\nkey_offset = 5", "key_offset: expected"),
        (
            "block_size = 8\nblocks = 1\nformat = 'variable'\naddressing = 'blk'",
            "only fixed blocks",
        ),
        ("block_size = 32760\nblocks = 65537\naddressing = 'hex'", "reaches 65536 tracks"),
    ] {
        region(options).run("check", "").expect(2, message);
    }
}

#[test]
fn fixed_blocks_keep_their_addresses_through_unload_and_load() {
    let sandbox = region("block_size = 2\nblocks = 3\nblock_key_length = 1");
    let script = "WRITE FILE(A) RIDFLD(X'00000041') FROM('aa')
        B: WRITE FILE(A) RIDFLD(X'00000042') FROM('bb')
        SYNCPOINT ROLLBACK";
    sandbox.run("exec -", script).expect(0, "");
    sandbox.run("unload T.A a.dat --format fixed", "").expect(0, "");
    assert_eq!(std::fs::read(sandbox.path("a.dat")).unwrap(), b"\xFF\x01\0Bbb\xFF\x03\0");

    sandbox.run("load T.B a.dat --format fixed", "").expect(0, "");
    let read = sandbox.run("exec --json -", "READ FILE(B) RIDFLD(X'00000042')").expect(0, "");
    assert!(read.contains(r#""ridfld":"00000142""#) && read.contains(r#""data":"6262""#), "{read}");

    sandbox.write("other.dat", "CccDdd");
    sandbox.run("load T.B other.dat --format fixed", "").expect(1, "--replace");
    sandbox.run("load T.B other.dat --format fixed --replace", "").expect(0, "");
    sandbox.write("long.dat", "CccDddEeeFff");
    sandbox.run("load T.B long.dat --format fixed", "").expect(1, "`blocks` is 3");
    sandbox.run("unload T.B b.dat --format fixed", "").expect(0, "");
    assert_eq!(std::fs::read(sandbox.path("b.dat")).unwrap(), b"CccDdd\xFF\x03\0");
}

#[test]
fn variable_blocks_load_copy_and_unload() {
    let sandbox = region("format = 'variable'\nblock_size = 12\nblocks = 200");
    let blocks = b"\0\x05\0\0a\0\x0C\0\0bbbbbbbb".repeat(60);
    sandbox.write("in.dat", &blocks);
    sandbox.run("load T.A in.dat --format rdw", "").expect(0, "");
    let read = sandbox.run("exec --json -", "READ FILE(A) RIDFLD(X'000101')").expect(0, "");
    assert!(read.contains(r#""data":"0005000061""#), "{read}");
    sandbox.run("ams -", " REPRO INDATASET(T.A) OUTDATASET(T.B)\n DELETE T.A").expect(0, "");
    sandbox.run("unload T.B out.dat --format rdw", "").expect(0, "");
    assert_eq!(std::fs::read(sandbox.path("out.dat")).unwrap(), blocks);
}

#[test]
fn the_catalog_wins_over_changed_options_and_keeps_other_access_methods_out() {
    let sandbox = region("block_size = 2\nblocks = 3");
    sandbox.run("exec -", "WRITE FILE(A) RIDFLD(X'000002') FROM('aa')").expect(0, "");
    sandbox.run("ams -", " DEFINE CLUSTER (NAME(T.B) KEYS(1 0) RECORDSIZE(2 2))").expect(0, "");
    let config = std::fs::read_to_string(sandbox.path("region.toml")).unwrap();
    sandbox.write(
        "region.toml",
        config.replace("blocks = 3", "blocks = 1") + "[files.V]\ndsname = 'T.A'",
    );
    sandbox.run("exec -", "READ FILE(A) RIDFLD(X'000002')").expect(0, "wins over the options");
    for (file, cause) in [("V", "is stored by access `bdam`"), ("B", "cannot store a VSAM cluster")]
    {
        let script = format!("READ FILE({file}) RIDFLD('a')");
        let read = sandbox.run("exec --json --keep-going -", script).expect(0, "");
        assert!(read.contains("NOTOPEN") && read.contains(cause), "{read}");
    }
}
