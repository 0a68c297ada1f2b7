//! `ams`, `load` and `unload`.

mod catalog;
mod copying;
mod decks;
mod generations;
mod jobs;
mod scenarios;
mod transfer;

use crate::Sandbox;

/// Keys of two bytes, in records of four.
const KSDS: &str = " DEFINE CLUSTER (NAME(T.K) KEYS(2 0) RECORDSIZE(4 4))\n";

/// A region whose region.toml goes on with `config`.
fn region(config: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("region.toml", format!("[region]\nname = 'TEST'\n{config}"));
    sandbox
}

/// A region with T.K holding these records.
fn loaded(records: &str) -> Sandbox {
    let sandbox = region("");
    sandbox.ams(KSDS, 0, &[]);
    sandbox.load("T.K", records);
    sandbox
}

impl Sandbox {
    /// Runs a deck, and checks its code and that the listing has these pieces, in this order.
    #[track_caller]
    fn ams(&self, deck: &str, code: i32, pieces: &[&str]) -> String {
        self.ams_with("", deck, code, pieces)
    }

    #[track_caller]
    fn ams_with(&self, options: &str, deck: &str, code: i32, pieces: &[&str]) -> String {
        let listing = self.run(&format!("ams - {options}"), deck).expect(code, "");
        let mut rest = listing.as_str();
        for piece in pieces {
            let Some((_, after)) = rest.split_once(piece) else {
                panic!("no {piece:?} in its place:\n{listing}")
            };
            rest = after;
        }
        listing
    }

    /// Loads records given as words.
    #[track_caller]
    fn load(&self, name: &str, records: &str) {
        self.run(&format!("load {name} - --format text"), records.replace(' ', "\n")).expect(0, "");
    }

    /// The records, without their trailing blanks, as words.
    #[track_caller]
    pub(crate) fn records(&self, name: &str) -> String {
        let text = self.run(&format!("unload {name} - --format text"), "").expect(0, "");
        text.lines().map(str::trim_end).collect::<Vec<_>>().join(" ")
    }

    /// The names of the catalog's clusters, indexes and paths.
    fn names(&self) -> String {
        let listing = self.ams(" LISTCAT CLUSTER AIX PATH", 0, &[]);
        listing
            .lines()
            .filter_map(|line| Some(line.split_once("- ")?.1))
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[track_caller]
    fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }
}
