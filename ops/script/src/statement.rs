//! A line that has been understood.

use filectl_client::{FileChange, Request};
use filectl_types::service::{DataSetChange, Decision};

/// The task of a line that names none.
pub(crate) const DEFAULT_TASK: &str = "A";

#[derive(Debug, PartialEq)]
pub(crate) struct Statement {
    pub verb: &'static str,
    pub eibfn: u16,
    /// FILE, in upper case; empty if there is none.
    pub file: String,
    pub action: Action,
    /// NOHANDLE or RESP: a condition does not stop the script.
    pub handled: bool,
}

#[derive(Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly every line is of the large kind")]
pub(crate) enum Action {
    Request(FileCommand),
    SetFile(FileChange),
    InquireFile,
    /// INQUIRE FILE with a pattern for a name.
    ListFiles,
    /// INQUIRE or SET of anything but a file. The name is in upper case, and may be generic.
    Operator {
        resource: &'static str,
        name: String,
        operation: Operation,
    },
}

#[derive(Debug, PartialEq)]
pub(crate) enum Operation {
    ListDataSets,
    ListTasks,
    ListUnits { shunted: bool },
    ListLocks { waiting: bool, retained: bool },
    ListExits,
    SetDataSet(DataSetChange),
    Purge,
    Decide(Decision),
    SetExit { enabled: bool },
}

/// Whether a name stands for all that fit it.
pub(crate) fn is_generic(name: &str) -> bool {
    name.contains(['*', '+'])
}

/// A file command or a SYNCPOINT.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct FileCommand {
    /// All of the request that borrows nothing.
    pub request: Request<'static>,
    pub sysid: Option<String>,
    pub ridfld: Option<Operand>,
    pub from: Option<Operand>,
    /// LENGTH, where it cuts or pads FROM.
    pub from_length: Option<usize>,
    /// The variable that a read sets to its token, or that another command takes one from.
    pub token: Option<String>,
    /// The variable that a read sets to the record.
    pub into: Option<String>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Operand {
    Bytes(Vec<u8>),
    Variable(String),
}

impl Operand {
    /// Its bytes. A variable has been replaced by the time that a command runs.
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Variable(_) => &[],
        }
    }
}

impl Statement {
    pub(crate) fn needs_task(&self) -> bool {
        !matches!(self.action, Action::ListFiles | Action::Operator { .. })
    }

    /// The SYNCPOINT with which the interpreter ends a task.
    pub(crate) fn closing(request: Request<'static>) -> Self {
        let (verb, eibfn) = (request.command.name(), request.command.eibfn());
        let action = Action::Request(FileCommand { request, ..FileCommand::default() });
        Self { verb, eibfn, file: String::new(), action, handled: false }
    }
}
