//! Automatic journals, and `filectl journal`.

use super::{brief, field, region, script};
use crate::Sandbox;
use crate::serve::{Running, until};
use filectl_client::Region;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

const EVERY_CHANGE: &str = "files.K.journal = 'J'";
/// Two tasks' work, with a commit between another's first change and its end.
const INTERLEAVED: &str = "01a B:02b B:03b =01c . 04d B:-02 -01 ! B:. 05e";

#[test]
fn each_option_journals_what_it_names_and_nothing_else() {
    let work = format!(
        "{}\nREAD FILE(K) RIDFLD('01')\nREAD FILE(K) RIDFLD('09') NOHANDLE
        WRITE FILE(K) RIDFLD('01') FROM('01x') NOHANDLE\n{}
        STARTBR FILE(K) RIDFLD('00')\nREADNEXT FILE(K)\nENDBR FILE(K)\n{}",
        script("01a"),
        script("=01b"),
        script("-01")
    );
    let empty = region("");
    for ((read, update, add), expected) in [
        (("none", false, "none"), ""),
        (("readonly", false, "none"), ", read 01a, read 01b"),
        (("updateonly", false, "none"), ", read-update 01a"),
        (("all", false, "none"), ", read 01a, read-update 01a, read 01b"),
        (("none", true, "none"), ", update 01a 01b, delete 01b, commit"),
        (("none", false, "before"), ", before-add 01a, before-add 01x"),
        (("none", false, "after"), ", add 01a, commit"),
        (("none", false, "all"), ", before-add 01a, add 01a, before-add 01x, commit"),
    ] {
        let sandbox = empty.twin();
        sandbox.set_up(&format!(
            "files.K.journal = {{ name = 'j', read = '{read}', update = {update}, add = '{add}' }}"
        ));
        sandbox.run("exec -", &work).expect(0, "");
        assert_eq!(brief(&sandbox.entries("J")), format!("tie-up{expected}"));
    }
}

#[test]
fn a_browse_that_reads_ahead_has_every_record_journaled() {
    let sandbox = region("files.K.journal = { name = 'J', read = 'all', add = 'none' }");
    sandbox.change(&(10..60).map(|key| format!("{key}{key} ")).collect::<String>());
    let region = Region::open(sandbox.path("region.toml")).unwrap();
    let task = region.task().unwrap();
    let mut browse = task.file("K").browse_all().unwrap().read_ahead(64);
    while browse.next_record().unwrap().is_some() {}
    drop(browse);
    drop(task);
    region.close().unwrap();
    drop(region);
    let reads: String = (10..60).map(|key| format!(", read {key}{key}")).collect();
    assert_eq!(brief(&sandbox.entries("J")), format!("tie-up{reads}"));
}

#[test]
fn a_table_whose_reads_are_journaled_is_not_read_through_shared_memory() {
    let owner = region("files.K.access = 'cmt'\nfiles.K.journal = { name = 'J', read = 'all' }");
    let (_server, reader) = (owner.serve(""), Sandbox::new());
    owner.change("01a");
    let url = format!("unix:{}", owner.path("data/region.sock").display());
    let remote = format!("connections.FOR.url = '{url}'\nfiles.K.remote.sysid = 'FOR'");
    reader.write("region.toml", format!("region.name = 'AOR'\n{remote}"));
    reader.run("exec -", "READ FILE(K) RIDFLD('01')\nSYNCPOINT\n".repeat(20)).expect(0, "");
    assert_eq!(brief(&owner.entries("J --after 3")), ["read 01a"; 20].join(", "));
}

#[test]
fn every_access_method_with_a_data_set_is_journaled() {
    for access in ["rls", "cmt", "umt"] {
        let sandbox = region(&format!("{EVERY_CHANGE}\nfiles.K.access = '{access}'"));
        sandbox.change("01a . -01 !");
        let all = "tie-up, add 01a, commit, delete 01a, undo 01a, backout";
        assert_eq!(brief(&sandbox.entries("J")), if access == "umt" { "" } else { all });
    }
    let sandbox = region(
        "[files.D]\ndsname = 'T.D'\naccess = 'bdam'\njournal = 'J'\nrecovery = 'none'
        options = { block_size = 2, blocks = 3 }",
    );
    let script = "WRITE FILE(D) RIDFLD(X'000002') FROM('aa')\nSYNCPOINT ROLLBACK";
    sandbox.run("exec -", script).expect(0, "");
    let stands = brief(&sandbox.entries("J --committed"));
    assert!(stands.starts_with("tie-up, ") && stands.ends_with(" aa"), "{stands}");
}

#[test]
fn a_tie_up_record_comes_whenever_the_file_leads_to_another_data_set() {
    let sandbox = region(EVERY_CHANGE);
    sandbox.run("ams -", " DEFINE CLUSTER (NAME(T.L) KEYS(2 0) RECORDSIZE(4 9))").expect(0, "");
    let on = |name| {
        format!("SYNCPOINT\nSET FILE(K) CLOSED DISABLED\nSET FILE(K) DSNAME({name}) ENABLED")
    };
    let lines = [script("01a"), on("T.K"), script("02a"), on("T.L"), script("01b"), on("T.K.PATH")];
    sandbox.run("exec -", lines.join("\n") + "\nSET FILE(K) OPEN").expect(0, "");
    let entries = sandbox.entries("J");
    let told = entries.iter().filter(|entry| field(entry, "type") != "commit");
    let told = told.map(|entry| ["type", "file", "dsname", "path"].map(|key| field(entry, key)));
    assert_eq!(
        told.map(|words| words.join(" ").trim().to_owned()).collect::<Vec<_>>().join(", "),
        "tie-up K T.K, add K T.K, add K T.K, tie-up K T.L, add K T.L, tie-up K T.K T.K.PATH"
    );
}

#[test]
fn text_is_in_the_code_page_and_holds_no_control_codes() {
    let sandbox = region(&format!("{EVERY_CHANGE}\nregion.codepage = 'ibm-037'"));
    let script = "WRITE FILE(K) RIDFLD('01') FROM('01it''s')
        WRITE FILE(K) RIDFLD('02') FROM(X'F0F227')";
    sandbox.run("exec -", script).expect(0, "");
    let text = sandbox.run("journal print j", "").expect(0, "");
    let lines: Vec<_> = text.lines().collect();
    assert!(lines[1].starts_with("2 2") && lines[1].contains("Z add file=K dsname=T.K unit="));
    assert!(lines[1].ends_with(" id='01' after='01it''s'"), "{text}");
    assert!(lines[2].ends_with(" id='02' after=X'F0F227'"), "{text}");
    let list = sandbox.run("journal list", "").expect(0, "");
    let row: Vec<_> = list.lines().nth(1).unwrap().split_whitespace().take(3).collect();
    assert_eq!(row, ["J", "1", "4"]);
}

#[test]
fn committed_work_comes_whole_in_order_of_commit_and_resumes_after_any_line() {
    let sandbox = region(EVERY_CHANGE);
    sandbox.change(INTERLEAVED);
    assert_eq!(
        brief(&sandbox.entries("J --committed")),
        "tie-up, add 01a, update 01a 01c, commit, add 02b, add 03b, delete 02b, commit, \
         add 05e, commit"
    );
    for mode in ["J", "J --committed"] {
        let all = sandbox.entries(mode);
        for (at, entry) in all.iter().enumerate() {
            let rest = sandbox.entries(&format!("{mode} --after {}", field(entry, "position")));
            assert_eq!(rest, all[at + 1..], "{mode} after {entry}");
        }
    }
}

#[test]
fn follow_goes_on_through_a_crash_and_shows_each_commit_once() {
    let sandbox = region(&format!("{EVERY_CHANGE}\njournals.J.segment_size = '1KiB'"));
    let mut command = sandbox.command("journal follow J --json --committed");
    let mut follower = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(follower.0.stdout.take().unwrap()).lines();
    let mut next = |count| {
        let lines = lines.by_ref().take(count).map(|line| line.unwrap().parse().unwrap());
        brief(&lines.collect::<Vec<_>>())
    };
    let server = sandbox.serve("");
    let unfinished = sandbox.hold(&script("01lost"));
    for key in 10..40 {
        sandbox.change(&format!("{key}a"));
    }
    let expected: String = (10..40).map(|key| format!(", add {key}a, commit")).collect();
    assert_eq!(next(61), format!("tie-up{expected}"));
    drop((server, unfinished));
    sandbox.change("01kept");
    assert_eq!(next(2), "add 01kept, commit");
    let all = brief(&sandbox.entries("J"));
    assert!(all.ends_with("add 39a, commit, undo 01lost, backout, add 01kept, commit"), "{all}");
}

#[test]
fn retention_bounds_the_size_and_a_reader_is_told_what_it_missed() {
    let sandbox = region(&format!("{EVERY_CHANGE}\njournals.J.retain_size = '8KiB'"));
    sandbox.change(&(10..100).map(|key| format!("{key}{:0150} . ", 0)).collect::<String>());
    let entries = sandbox.entries("J");
    let sizes = sandbox.files_like("journals", "J.").into_iter().map(|f| f.metadata().unwrap());
    let bytes: u64 = sizes.map(|file| file.len()).sum();
    assert!((4 << 10..=8 << 10).contains(&bytes), "{bytes}");
    assert_eq!(field(entries.last().unwrap(), "position"), "181");
    for mode in ["--after 3", "--after 3 --committed", "--after 4-3-3 --committed"] {
        sandbox.run(&format!("journal print J {mode}"), "").expect(1, "expired");
    }
}

#[test]
fn retention_bounds_the_age_even_of_an_idle_stream() {
    let sandbox = region(&format!("{EVERY_CHANGE}\njournals.J.retain_time = '1h'"));
    sandbox.change("01a");
    assert_eq!(sandbox.entries("J").len(), 3);
    sandbox.set_up(&format!("{EVERY_CHANGE}\njournals.J.retain_time = '1ms'"));
    until(|| sandbox.entries("J").first().map_or(Ok(()), |entry| Err(entry.to_string())));
    sandbox.set_up(EVERY_CHANGE);
    sandbox.change("02a");
    assert_eq!(brief(&sandbox.entries("J --after 3")), "add 02a, commit");
}

#[test]
fn a_file_whose_journal_cannot_be_written_does_not_open() {
    let sandbox = region(&format!("{EVERY_CHANGE}\njournals.J.dir = 'taken'"));
    sandbox.write("taken", "a file");
    let result = sandbox.run("exec --json --keep-going -", script("01a")).expect(0, "");
    assert!(result.contains("NOTOPEN") && result.contains("stream J"), "{result}");
    fs::remove_file(sandbox.path("taken")).unwrap();
    sandbox.change("01a");
    assert_eq!(brief(&sandbox.entries("J")), "tie-up, add 01a, commit");
}

#[test]
fn a_region_without_streams_stores_nothing_for_them() {
    let sandbox = region("");
    sandbox.change(INTERLEAVED);
    assert!(!sandbox.path("journals").exists() && sandbox.files_like("data", "journal").is_empty());
}

#[test]
fn wrong_settings_and_arguments_are_named() {
    let sandbox = Sandbox::new();
    for (settings, message) in [
        ("files.K.journal = '../J'", "region.toml:4: files.K.journal: a stream's name has"),
        ("files.K.journal = { read = 'all' }", "files.K.journal.name"),
        ("files.K.journal = { name = 'J', add = 'yes' }", "files.K.journal.add: unknown value"),
        ("journals.J.retain_size = 12", "journals.J.retain_size"),
        ("journals = { j = {}, J = {} }", "defined twice"),
    ] {
        sandbox.set_up(settings);
        sandbox.run("check", "").expect(2, message);
    }
    sandbox.set_up(EVERY_CHANGE);
    sandbox.run("journal print K", "").expect(1, "there is no stream K");
    sandbox.run("journal print J --after 1-2", "").expect(2, "a position is");
}

#[test]
fn a_csd_deck_s_journal_attributes_take_effect() {
    let sandbox = region("");
    let deck = "DEFINE FILE(K) GROUP(G) DSNAME(T.K) ADD(YES) UPDATE(YES)
        RECOVERY(ALL) FWDRECOVLOG(12) JOURNAL(3) JNLREAD(UPDATEONLY)";
    sandbox.write("deck.csd", deck);
    let files = sandbox.run("csd deck.csd", "").expect(0, "");
    sandbox.write("region.toml", format!("region.name = 'R'\n{files}"));
    sandbox.change("01a =01b");
    assert_eq!(brief(&sandbox.entries("DFHJ03")), "tie-up, read-update 01a");
    assert_eq!(brief(&sandbox.entries("DFHJ12")), "tie-up, add 01a, update 01a 01b, commit");
}
