//! Journals, backups and forward recovery.

mod automatic;
mod forward;
mod refusals;

use crate::Sandbox;
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};

/// A record is a key of two bytes, an alternate key of one, and the rest.
const DECK: &str = " DEFINE CLUSTER (NAME(T.K) KEYS(2 0) RECORDSIZE(4 200))
 DEFINE AIX (NAME(T.K.AIX) RELATE(T.K) KEYS(1 2) NONUNIQUEKEY UPGRADE)
 DEFINE PATH (NAME(T.K.PATH) PATHENTRY(T.K.AIX))";

/// Something to do to a `T`, and the message that it leads to.
type Harm<T> = (fn(&T), &'static str);

/// A region with the sphere of [`DECK`], whose file K has these settings.
fn region(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.set_up(settings);
    sandbox.run("ams -", DECK).expect(0, "");
    sandbox
}

/// Lines that add these records to K, or delete or rewrite those marked `-` or `=`. `.` commits and
/// `!` backs out. `B:` before any of them is another task's.
pub(crate) fn script(words: &str) -> String {
    let line = |word: &str| {
        let (task, word) = word.strip_prefix("B:").map_or(("", word), |rest| ("B: ", rest));
        match word.split_at(1) {
            (".", _) => format!("{task}SYNCPOINT"),
            ("!", _) => format!("{task}SYNCPOINT ROLLBACK"),
            ("-", key) => format!("{task}DELETE FILE(K) RIDFLD('{key}')"),
            ("=", record) => format!(
                "{task}READ FILE(K) RIDFLD('{}') UPDATE\n{task}REWRITE FILE(K) FROM('{record}')",
                &record[..2]
            ),
            _ => format!("{task}WRITE FILE(K) RIDFLD('{}') FROM('{word}')", &word[..2]),
        }
    };
    words.split_whitespace().map(line).collect::<Vec<_>>().join("\n")
}

/// Each entry's type and records, with commas between entries.
pub(crate) fn brief(entries: &[Value]) -> String {
    let entry = |entry: &Value| {
        let images = ["record", "before", "after"].iter().filter_map(|key| entry[key].as_str());
        let images = images.map(|digits| String::from_utf8(hex::decode(digits).unwrap()).unwrap());
        [field(entry, "type").to_owned()].into_iter().chain(images).collect::<Vec<_>>().join(" ")
    };
    entries.iter().map(entry).collect::<Vec<_>>().join(", ")
}

fn field<'a>(entry: &'a Value, key: &str) -> &'a str {
    entry[key].as_str().unwrap_or_default()
}

/// Copies a directory and all below it, but for sockets.
pub(crate) fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (kind, target) = (entry.file_type().unwrap(), to.join(entry.file_name()));
        if kind.is_dir() {
            copy_tree(&entry.path(), &target);
        } else if kind.is_file() {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

impl Sandbox {
    fn set_up(&self, settings: &str) {
        let region = "region.name = 'R'\nregion.log_segment_size = '64KiB'\nfiles.K.dsname = 'T.K'";
        self.write("region.toml", format!("{region}\n{settings}"));
    }

    #[track_caller]
    fn change(&self, words: &str) {
        self.run("exec -", script(words)).expect(0, "");
    }

    #[track_caller]
    pub(crate) fn entries(&self, arguments: &str) -> Vec<Value> {
        let printed = self.run(&format!("journal print --json {arguments}"), "").expect(0, "");
        printed.lines().map(|line| line.parse().unwrap()).collect()
    }

    /// The files of a directory that have this in their names, in order.
    pub(crate) fn files_like(&self, directory: &str, part: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path(directory)).unwrap().map(Result::unwrap);
        let like = entries.filter(|entry| entry.file_name().to_string_lossy().contains(part));
        let mut paths: Vec<_> = like.map(|entry| entry.path()).collect();
        paths.sort();
        paths
    }

    /// Deletes every data set from the disk, behind the catalog's back.
    fn lose_data_sets(&self, directory: &str) {
        let files = self.files_like(directory, "ds0");
        assert!(!files.is_empty());
        files.iter().for_each(|file| fs::remove_file(file).unwrap());
    }

    pub(crate) fn twin(&self) -> Self {
        let twin = Self::new();
        copy_tree(&self.path(""), &twin.path(""));
        twin
    }
}
