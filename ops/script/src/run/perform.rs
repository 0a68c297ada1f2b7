//! Running one statement in its task.

use crate::statement::{Action, FileCommand, Operand, Statement};
use filectl_client::{Condition, Fault, FileStatus, Response, Task};

/// A statement on its way to a task.
#[derive(Debug)]
pub(crate) struct Job {
    /// `None` for the SYNCPOINT that the interpreter adds at the end.
    pub line: Option<u64>,
    pub statement: Statement,
}

/// What a job did.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub job: Job,
    pub response: Response,
    /// The answer to INQUIRE.
    pub files: Vec<FileStatus>,
}

pub(super) fn perform(task: &mut Task, job: Job) -> Outcome {
    let file = &job.statement.file;
    let answer = |files: Result<_, Fault>| {
        let mut response = Response::default();
        response.fault = files.as_ref().err().cloned();
        (response, files.unwrap_or_default())
    };
    let (response, files) = match &job.statement.action {
        Action::Request(command) => (execute(task, file, command), Vec::new()),
        Action::SetFile(change) => (task.execute_set_file(file, change).clone(), Vec::new()),
        Action::InquireFile => {
            answer(task.inquire_file(file).map(|f| vec![f]).map_err(Fault::from))
        }
        Action::ListFiles => answer(list_files(task, file)),
    };
    Outcome { job, response, files }
}

fn execute(task: &mut Task, file: &str, command: &FileCommand) -> Response {
    let mut request = command.request;
    request.file = file;
    request.sysid = command.sysid.as_deref();
    request.ridfld = command.ridfld.as_ref().map(Operand::bytes);
    request.from = command.from.as_ref().map(Operand::bytes);
    let mut resized;
    if let (Some(from), Some(length)) = (request.from, command.from_length) {
        resized = from.to_vec();
        resized.resize(length, task.region().codepage().blank());
        request.from = Some(&resized);
    }
    task.execute(&request).clone()
}

fn list_files(task: &Task, pattern: &str) -> Result<Vec<FileStatus>, Fault> {
    let failed =
        |error: filectl_client::Error| Fault::new(Condition::IoError, 120, error.to_string());
    let mut files = task.region().files().map_err(failed)?;
    files.retain(|file| pattern.is_empty() || filectl_text::matches_pattern(pattern, &file.name));
    Ok(files)
}
