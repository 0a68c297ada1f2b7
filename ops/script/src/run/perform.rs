//! Running one statement in its task.

use super::operator::{Operator, Peers, fault};
use crate::statement::{Action, FileCommand, Operand, Statement, is_generic};
use filectl_client::{Condition, Fault, FileChange, FileStatus, Options, Region, Response, Task};
use filectl_types::service::Reply;

/// A statement on its way to a task.
#[derive(Debug)]
pub(crate) struct Job {
    /// `None` for the SYNCPOINT that the interpreter adds at the end.
    pub line: Option<u64>,
    pub statement: Statement,
    /// For an operator command, the script's tasks.
    pub peers: Peers,
}

/// What a job did.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub job: Job,
    pub response: Response,
    /// The answer to INQUIRE FILE.
    pub files: Vec<FileStatus>,
    /// What any other operator command shows.
    pub resources: Reply,
}

impl Job {
    pub(super) fn new(line: Option<u64>, statement: Statement) -> Self {
        Self { line, statement, peers: Peers::new() }
    }
}

impl Outcome {
    fn new(job: Job, response: Response) -> Self {
        Self { job, response, files: Vec::new(), resources: Reply::Done }
    }

    fn of_inquiry(job: Job, answer: Result<Reply, Fault>) -> Self {
        let mut outcome = Self::new(job, Response::default());
        match answer {
            Ok(Reply::Files(files)) => outcome.files = files,
            Ok(resources) => outcome.resources = resources,
            Err(fault) => outcome.response.fault = Some(fault),
        }
        outcome
    }
}

pub(super) fn perform(task: &mut Task, job: Job) -> Outcome {
    let file = &job.statement.file;
    let response = match &job.statement.action {
        Action::Request(command) => execute(task, file, command),
        Action::SetFile(change) if is_generic(file) => set_files(task, file, change),
        Action::SetFile(change) => task.execute_set_file(file, change).clone(),
        Action::InquireFile => {
            let answer = task.inquire_file(file).map(|status| Reply::Files(vec![status]));
            return Outcome::of_inquiry(job, answer.map_err(Fault::from));
        }
        Action::ListFiles | Action::Operator { .. } => return perform_alone(task.region(), job),
    };
    Outcome::new(job, response)
}

/// Runs a statement that needs no task.
pub(super) fn perform_alone(region: &Region, job: Job) -> Outcome {
    let answer = match &job.statement.action {
        Action::Operator { name, operation, .. } => {
            Operator { region, peers: &job.peers, name }.run(operation).map_err(fault)
        }
        _ => list_files(region, &job.statement.file).map(Reply::Files),
    };
    Outcome::of_inquiry(job, answer)
}

fn execute(task: &mut Task, file: &str, command: &FileCommand) -> Response {
    let mut request = command.request;
    request.file = file;
    request.options |= Options::AWAIT_LOAD | Options::IN_TURN;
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

fn list_files(region: &Region, pattern: &str) -> Result<Vec<FileStatus>, Fault> {
    let mut files = region.files().map_err(fault)?;
    files.retain(|file| filectl_text::matches_pattern(pattern, &file.name));
    Ok(files)
}

/// Sets every local file that fits, and gives the first condition. Only an abend cuts it short.
fn set_files(task: &mut Task, pattern: &str, change: &FileChange) -> Response {
    let (mut all, mut files) = (Response::default(), Vec::new());
    all.fault = list_files(task.region(), pattern).map(|found| files = found).err();
    files.retain(|file| file.remote.is_none());
    if files.is_empty() {
        let message = format!("no local file fits {pattern}");
        all.fault.get_or_insert(Fault::new(Condition::FileNotFound, 18, message));
    }
    for file in files {
        let response = task.execute_set_file(&file.name, change);
        if response.condition() == Condition::Abend {
            return response.clone();
        }
        all.waited |= response.waited;
        all.fault = all.fault.take().or_else(|| response.fault.clone());
    }
    all
}
