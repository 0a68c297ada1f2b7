//! What operator commands show, as JSON and in the words of CEMT.

use super::plain::identifier;
use crate::run::{MAX_LOCKS, Peers};
use filectl_client::{CodePage, IdKind, TaskId};
use filectl_types::service::{
    DataSetStatus, ExitStatus, LockStatus, Reply, TaskStatus, UnitStatus,
};
use serde_json::{Value, json};

/// The field that a reply adds to a result, and its array.
pub(super) fn json(reply: &Reply, peers: &Peers) -> Option<(&'static str, Value)> {
    let with = |mut row: Value, field: &str, value| {
        row[field] = value;
        row
    };
    let task = |task: &TaskStatus| with(json!(task), "name", json!(peer(peers, task.task)));
    let lock = |lock: &LockStatus| with(json!(lock), "key", json!(hex::encode(&lock.key)));
    let (field, mut rows) = match reply {
        Reply::DataSets(all) => ("dsnames", json!(all)),
        Reply::Tasks(all) => ("tasks", all.iter().map(task).collect()),
        Reply::Units(all) => ("uows", json!(all)),
        Reply::Locks(all) => ("locks", all.iter().map(lock).collect()),
        Reply::Exits(all) => ("exits", json!(all)),
        _ => return None,
    };
    for row in rows.as_array_mut()?.iter_mut().filter_map(Value::as_object_mut) {
        row.retain(|_, value| !value.is_null());
    }
    Some((field, rows))
}

/// A line for each resource.
pub(super) fn lines(reply: &Reply, peers: &Peers, page: CodePage) -> Vec<String> {
    let mut lines: Vec<_> = match reply {
        Reply::DataSets(all) => all.iter().map(data_set).collect(),
        Reply::Tasks(all) => all.iter().map(|status| task(status, peers)).collect(),
        Reply::Units(all) => all.iter().map(|status| unit(status, peers)).collect(),
        Reply::Locks(all) => all.iter().map(|status| lock(status, peers, page)).collect(),
        Reply::Exits(all) => all.iter().map(exit).collect(),
        _ => return Vec::new(),
    };
    match reply {
        _ if lines.is_empty() => lines.push("(none)".into()),
        Reply::Locks(all) if all.len() == MAX_LOCKS => lines.push("(there may be more)".into()),
        _ => {}
    }
    lines
}

fn peer(peers: &Peers, task: TaskId) -> Option<&str> {
    peers.iter().find(|(_, id)| *id == task).map(|(name, _)| name.as_str())
}

/// A task's number, with its name if it is one of this script's.
fn label(peers: &Peers, task: TaskId) -> String {
    peer(peers, task).map_or(task.to_string(), |name| format!("{task}={name}"))
}

fn data_set(status: &DataSetStatus) -> String {
    let pick = |on, yes: &str, no: &str| if on { yes } else { no }.to_owned();
    let mut words = vec![format!("DSNAME({})", status.dsname)];
    words.push(pick(status.path, &format!("PATH BASEDSNAME({})", status.base_dsname), "BASE"));
    words.extend(status.access.as_ref().map(|access| access.to_uppercase()));
    words.push(format!("FILECOUNT({})", status.file_count));
    words.extend(status.recovery.map(|r| format!("RECOVERY({})", r.name().to_uppercase())));
    words.push(pick(status.available, "AVAILABLE", "UNAVAILABLE"));
    words.push(pick(status.quiesced, "QUIESCED", "UNQUIESCED"));
    words.push(pick(status.retained_locks, "RETAINED", "NORETAINED"));
    words.join(" ")
}

fn task(status: &TaskStatus, peers: &Peers) -> String {
    let TaskStatus { user, age_seconds, locks, .. } = status;
    let (task, state) = (label(peers, status.task), status.state.to_uppercase());
    let user = if user.is_empty() { String::new() } else { format!(" USERID({user})") };
    format!("TASK({task}) {state}{user} AGE({age_seconds:.1}s) LOCKS({locks})")
}

fn unit(status: &UnitStatus, peers: &Peers) -> String {
    let mut words = vec![format!("UOW({})", status.id), status.state.to_uppercase()];
    words.extend(status.task.map(|task| format!("TASK({})", label(peers, task))));
    words.extend(status.dsnames.iter().map(|name| format!("DSNAME({name})")));
    words.extend(status.cause.iter().map(|cause| format!("({cause})")));
    words.join(" ")
}

fn lock(status: &LockStatus, peers: &Peers, page: CodePage) -> String {
    let tasks = |word, tasks: &[TaskId]| {
        let labels: Vec<_> = tasks.iter().map(|&task| label(peers, task)).collect();
        (!labels.is_empty()).then(|| format!("{word}({})", labels.join(" ")))
    };
    let mut words = vec![status.kind.to_uppercase(), status.resource.clone()];
    if !status.key.is_empty() {
        words.push(format!("KEY({})", identifier(&status.key, IdKind::Key, page)));
    }
    words.push(if status.exclusive { "EXCLUSIVE" } else { "SHARED" }.into());
    words.extend(status.retained.then(|| "RETAINED".into()));
    words.extend(
        tasks("OWNER", &status.holders).into_iter().chain(tasks("WAITER", &status.waiters)),
    );
    words.join(" ")
}

fn exit(status: &ExitStatus) -> String {
    let state = if status.enabled { "ENABLED" } else { "DISABLED" };
    let files = if status.files.is_empty() { "*".into() } else { status.files.join(" ") };
    format!("EXIT({}) {state} FILES({files})", status.plugin)
}
