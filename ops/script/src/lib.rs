//! The script language of `filectl exec`.
//!
//! `syntax` turns a line into a statement, `run` gives statements to their tasks in an order that
//! does not depend on timing, and `report` prints what each did. To add a command, give it a row in
//! `syntax::verbs`, and if it is of a new kind, an `Action` and an arm in `run::perform`.

mod report;
mod run;
mod statement;
mod syntax;

pub use run::run;
pub use syntax::{complete, help};

/// The lines of a script. They are read on another thread while a task waits for a lock.
pub type Input = Box<dyn Iterator<Item = Result<String, filectl_text::TextError>> + Send>;

/// How to run a script.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// What messages call the script.
    pub name: String,
    /// How results are printed.
    pub style: Style,
    /// Go on after a condition or an abend.
    pub keep_going: bool,
}

/// How results are printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Style {
    /// For people, each result with its line number.
    #[default]
    Plain,
    /// One JSON object a line.
    Json,
    /// For people, with each line of the script shown before its result.
    Transcript,
    /// For a person who is typing the lines.
    Prompt,
}

/// Whether someone is there to put a mistake right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// A mistake stops the script.
    Batch,
    /// A mistake or a condition is reported, and the session goes on.
    Interactive,
}

/// Why a script stopped early. Work that was not committed has been backed out.
#[derive(Debug, thiserror::Error)]
pub enum Stop {
    /// A line could not be read or understood.
    #[error("{0}")]
    Script(String),
    /// A condition was not handled, a task abended, or the region failed.
    #[error("{0}")]
    Failed(String),
    /// A result could not be printed.
    #[error("cannot write the results")]
    Output(#[from] std::io::Error),
}
