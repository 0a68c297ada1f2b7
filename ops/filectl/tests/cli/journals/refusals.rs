//! What `backup` and `restore` refuse, and that a refusal changes nothing.

use super::forward::ALL;
use super::{DECK, Harm, copy_tree, field, region, script};
use crate::Sandbox;
use std::fs;
use std::path::Path;

/// A region with a backup, and since then several files of forward recovery log.
fn backed_up() -> Sandbox {
    let sandbox = region(&format!("{ALL}\njournals.FORWARD.segment_size = '1KiB'"));
    sandbox.change("01a");
    sandbox.run("backup T.K k.backup", "").expect(0, "");
    sandbox.change(&(10..50).map(|key| format!("{key}{:040} . ", 0)).collect::<String>());
    sandbox
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

impl Sandbox {
    #[track_caller]
    fn refuses(&self, arguments: &str, message: &str) {
        let state = || (self.records("T.K"), self.files_like("data", "ds0"));
        let before = state();
        self.run(&format!("restore {arguments}"), "").expect(1, message);
        assert_eq!(state(), before);
    }
}

#[test]
fn a_damaged_backup_is_refused() {
    let sandbox = backed_up();
    let sound = fs::read(sandbox.path("k.backup")).unwrap();
    let flipped = |at: usize| [&sound[..at], &[sound[at] ^ 2], &sound[at + 1..]].concat();
    for (bytes, message) in [
        (flipped(sound.len() / 2), "bad.backup: the backup is damaged or cut short at byte"),
        (sound[..sound.len() - 1].to_vec(), "damaged or cut short"),
        ([&sound[..], b"more"].concat(), "damaged or cut short"),
        (Vec::new(), "it is not a backup"),
        (flipped(8), "its start is damaged"),
    ] {
        sandbox.write("bad.backup", bytes);
        sandbox.refuses("T.K bad.backup", message);
    }
    sandbox.refuses("T.K no.backup", "no.backup");
}

#[test]
fn a_log_that_is_damaged_or_has_lost_a_file_is_refused() {
    let whole = backed_up();
    let count = whole.files_like("journals", "FORWARD.0").len();
    assert!(count > 3, "{count}");
    for at in [0, count / 2, count - 1] {
        let harms: [Harm<Path>; 3] = [
            (|path| fs::remove_file(path).unwrap(), "has a gap"),
            (|path| edit(path, |bytes| *bytes.last_mut().unwrap() ^= 1), "is damaged or cut off"),
            (|path| edit(path, |bytes| bytes.truncate(bytes.len() - 9)), "is damaged or cut off"),
        ];
        for (harm, message) in harms {
            let sandbox = whole.twin();
            harm(&sandbox.files_like("journals", "FORWARD.0")[at]);
            sandbox.refuses("T.K k.backup", message);
        }
    }
    fs::remove_dir_all(whole.path("journals")).unwrap();
    whole.refuses("T.K k.backup", "stream FORWARD");
    whole.run("restore T.K k.backup --no-forward", "").expect(0, "");
    assert_eq!(whole.records("T.K"), "01a");
}

#[test]
fn a_change_that_the_log_lacks_is_a_gap_up_to_which_a_restore_goes() {
    let changes: [Harm<Sandbox>; 3] = [
        (|s| drop(s.run("load T.K - --format text", "70a\n").expect(0, "")), "it was loaded"),
        (|s| drop(s.run("ams -", " DELETE T.K.AIX").expect(0, "")), "index was deleted"),
        (
            |sandbox| {
                sandbox.set_up("");
                sandbox.change("70a");
                sandbox.set_up(ALL);
            },
            "forward recovery was turned off",
        ),
    ];
    let start = backed_up();
    let up_to_the_gap = start.records("T.K");
    for (change, cause) in changes {
        let sandbox = start.twin();
        change(&sandbox);
        sandbox.change("71a");
        sandbox.refuses("T.K k.backup", cause);
        let entries = sandbox.entries("FORWARD");
        let before = entries.iter().take_while(|entry| field(entry, "type") != "gap").last();
        let until = format!("--until {}", field(before.unwrap(), "position"));
        sandbox.refuses("T.K k.backup", &until);
        sandbox.run(&format!("restore T.K k.backup {until}"), "").expect(0, "");
        assert_eq!(sandbox.records("T.K"), up_to_the_gap);
    }
}

#[test]
fn a_backup_or_a_log_of_another_data_set_is_refused() {
    let (sandbox, other) = (backed_up(), backed_up());
    sandbox.refuses("T.OTHER k.backup", "it is a backup of T.K");
    fs::copy(other.path("k.backup"), sandbox.path("other.backup")).unwrap();
    sandbox.refuses("T.K other.backup", "belongs to another data set");
    sandbox.refuses("T.K other.backup --replace", "lacks this backup's mark");

    let swapped = sandbox.twin();
    fs::remove_dir_all(swapped.path("journals")).unwrap();
    copy_tree(&other.path("journals"), &swapped.path("journals"));
    swapped.refuses("T.K k.backup", "belongs to another data set");

    sandbox.run("ams -", format!(" DELETE T.K\n{DECK}")).expect(0, "");
    sandbox.change("80new");
    sandbox.refuses("T.K k.backup", "has been defined anew");
    sandbox.refuses("T.K k.backup --replace", "the changes of another data set named T.K");
    sandbox.run("restore T.K other.backup --replace --no-forward", "").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "01a");
}

#[test]
fn a_point_that_cannot_be_reached_and_a_cluster_in_use_are_refused() {
    let sandbox = backed_up();
    sandbox.refuses("T.K k.backup --until 2001-01-01T00:00:00Z", "restore an earlier backup");
    sandbox.refuses("T.K k.backup --until 1", "before the backup's own");
    sandbox.refuses("T.K k.backup --until 9999", "ends at position 84");
    sandbox.run("restore T.K k.backup --until 2031-01-01", "").expect(2, "with its zone");
    sandbox.set_up(&format!("{ALL}\nregion.lock_timeout = '50ms'"));
    let (_server, _user) = (sandbox.serve(""), sandbox.hold(&script("02a")));
    sandbox.run("restore T.K k.backup", "").expect(1, "in use through file K");
}

#[test]
fn a_backup_replaces_only_a_backup_and_only_when_it_is_whole() {
    let sandbox = backed_up();
    sandbox.run("backup T.K region.toml", "").expect(1, "is not a backup");
    sandbox.run("backup T.NONE new.backup", "").expect(1, "T.NONE");
    sandbox.run("backup T.K nowhere/new.backup", "").expect(1, "nowhere");
    let old = fs::read(sandbox.path("k.backup")).unwrap();
    let rotten = sandbox.twin();
    let file = &rotten.files_like("data", "ds0")[0];
    let copies: Vec<_> = memchr::memmem::find_iter(&fs::read(file).unwrap(), "490000").collect();
    edit(file, |bytes| copies.iter().for_each(|&at| bytes[at] ^= 1));
    rotten.run("backup T.K k.backup", "").expect(1, "damaged");
    assert_eq!(fs::read(rotten.path("k.backup")).unwrap(), old);
    assert_eq!(rotten.files_like("", "backup").len(), 1);
    rotten.run("backup T.K rotten.backup --no-verify", "").expect(0, "");
    rotten.run("restore T.K rotten.backup", "").expect(1, "damaged");
    rotten.run("restore T.K k.backup", "").expect(0, "");
    assert_eq!(rotten.records("T.K"), sandbox.records("T.K"));
    sandbox.run("backup T.K k.backup", "").expect(0, "");
    assert_ne!(fs::read(sandbox.path("k.backup")).unwrap(), old);
}

#[test]
fn a_backup_promises_no_log_while_a_file_updates_without_one() {
    let sandbox =
        region("files.L = { dsname = 'T.K', recovery = 'all' }\nregion.lock_timeout = '50ms'");
    let (_server, _user) = (sandbox.serve(""), sandbox.hold(&script("01a")));
    sandbox.run("backup T.K k.backup", "").expect(1, "in use through file K");
}
