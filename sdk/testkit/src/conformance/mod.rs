//! Scripts with expected results, and a runner that judges a `filectl` binary by them.
//!
//! ```no_run
//! use filectl_testkit::conformance::{Runner, cases};
//!
//! // An access method of your own, judged by the cases that VSAM passes.
//! let runner = Runner::new("target/release/filectl", "mine")
//!     .with_config("region.plugin_dir = '/opt/mine'\nplugins.mine = 'libmine.so'");
//! for case in cases().filter(|case| case.applies_to("vsam")) {
//!     runner.run(&case)?;
//! }
//! # Ok::<(), filectl_testkit::conformance::Failure>(())
//! ```
//!
//! # The format
//!
//! A case is a script for `filectl exec`, in which these lines set up a new region:
//!
//! | Line | Meaning |
//! |---|---|
//! | `#! access vsam rls` | The access methods that it is for. `{access}` stands for the one in use. |
//! | `#! not HOME: REASON` | It cannot apply in this [`Home`]. |
//! | `#! needs ksds_addresses` | It reads a KSDS by RBA. Other capabilities show in its definitions. |
//! | `#! ams COMMAND` | A line of IDCAMS. |
//! | `#! region KEY = VALUE` | A setting of `[region]`. |
//! | `#! toml LINE` | A line of region.toml after `[region]`. |
//! | `#! restart` | Ends the process. The `ams` lines and commands that follow run in new ones. |
//!
//! A command's expectation follows `=>`, and is NORMAL where there is none. It is `CONDITION`,
//! `CONDITION/RESP2` or `ABEND/CODE`, then any of `FIELD=VALUE` and `waited`. A field is one of
//! `exec --json`, such as `data` or `status.open`, and a value is `'text'`, `X'hex'`, a number or
//! a word. A command without `waited` must not wait.

mod expectation;
mod home;
mod runner;

pub use home::{Home, Server};
pub use runner::{Failure, Runner};

/// One script with its expected results.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Case {
    name: String,
    text: String,
}

/// The cases that come with filectl, in order of name.
pub fn cases() -> impl Iterator<Item = Case> {
    let embedded = include!(concat!(env!("OUT_DIR"), "/cases.rs"));
    embedded.into_iter().map(|(name, text)| Case::new(name, text))
}

impl Case {
    /// A case with this text. The name is for messages.
    pub fn new(name: &str, text: &str) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A capability that it needs and this access method lacks, by the name of its field.
    pub fn lacking(&self, method: &filectl_plugin::AccessMethod) -> Option<&'static str> {
        let says = |kind, words: &[&str]| {
            headers(self.text.lines(), kind)
                .any(|line| words.iter().any(|word| line.contains(word)))
        };
        let needs = [
            ("esds", method.esds, says("ams", &["NONINDEXED"])),
            ("rrds", method.rrds, says("ams", &["NUMBERED"])),
            ("alternate_indexes", method.alternate_indexes, says("ams", &["RELATE("])),
            ("control_intervals", method.control_intervals, says("region", &["ci_lock = true"])),
            ("ksds_addresses", method.ksds_addresses, says("needs", &["ksds_addresses"])),
        ];
        needs.into_iter().find(|&(_, has, needed)| needed && !has).map(|(name, ..)| name)
    }

    /// Whether its `access` line names this access method.
    pub fn applies_to(&self, access: &str) -> bool {
        headers(self.text.lines(), "access").flat_map(str::split_whitespace).any(|a| a == access)
    }

    /// Whether it has no `not` line for this home.
    pub fn applies_in(&self, home: Home) -> bool {
        !headers(self.text.lines(), "not").any(|line| line.split(':').next() == Some(home.name()))
    }
}

/// What follows `#! KIND` in each line that starts so.
fn headers<'a>(lines: impl Iterator<Item = &'a str>, kind: &str) -> impl Iterator<Item = &'a str> {
    lines.filter_map(move |line| line.strip_prefix("#! ")?.strip_prefix(kind)?.strip_prefix(' '))
}
