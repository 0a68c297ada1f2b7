//! SET and INQUIRE for resources other than files.

use super::SyntaxError;
use super::arguments::Arguments;
use super::operator::{ALL, selection, state};
use super::verbs::{Group, either, flag, valued};
use crate::statement::{Action, Operation, Statement};
use filectl_types::service::{DataSetChange, Decision};

type Result<T> = std::result::Result<T, SyntaxError>;

const DSNAME: Group = &[either("DSNAME").or(&["DSNAMES"])];
const TASK: Group = &[either("TASK").or(&["TASKS"])];
const UOW: Group = &[either("UOW").or(&["UOWS"])];
const EXIT: Group = &[either("EXIT").or(&["EXITS", "EXITPROGRAM"])];
const DECISION: Group = &[flag("COMMIT"), flag("BACKOUT"), flag("FORCE"), valued("UOWACTION")];

pub(super) const INQUIRE_DSNAME: &[Group] = &[DSNAME, ALL];
pub(super) const INQUIRE_TASK: &[Group] = &[TASK, ALL];
pub(super) const INQUIRE_UOW: &[Group] = &[UOW, ALL, &[flag("SHUNTED")]];
pub(super) const INQUIRE_LOCKS: &[Group] = &[
    &[either("LOCKS").or(&["ENQ", "UOWENQ"])],
    ALL,
    &[flag("WAITING").or(&["WAITER"])],
    &[flag("RETAINED")],
];
pub(super) const INQUIRE_EXIT: &[Group] = &[EXIT, ALL];

pub(super) const SET_DSNAME: &[Group] = &[
    DSNAME,
    ALL,
    &[flag("AVAILABLE"), flag("UNAVAILABLE"), valued("AVAILABILITY")],
    &[flag("QUIESCED"), flag("IMMQUIESCED"), flag("UNQUIESCED"), valued("QUIESCESTATE")],
    &[flag("RETRY"), flag("RESETLOCKS"), valued("ACTION")],
    DECISION,
];
pub(super) const SET_TASK: &[Group] =
    &[&[valued("TASK")], &[flag("PURGE"), flag("FORCEPURGE"), valued("PURGETYPE")]];
pub(super) const SET_UOW: &[Group] =
    &[UOW, ALL, &[flag("COMMIT"), flag("BACKOUT"), flag("FORCE"), valued("UOWSTATE")]];
pub(super) const SET_EXIT: &[Group] =
    &[EXIT, ALL, &[flag("ENABLED"), flag("DISABLED"), valued("STATUS")]];

fn statement(arguments: &Arguments<'_>, eibfn: u16, operation: Operation) -> Result<Statement> {
    let (verb, resource) = (arguments.verb.name, arguments.verb.resource().name);
    let action = Action::Operator { resource, name: selection(arguments)?, operation };
    arguments.statement(verb, eibfn, action)
}

/// The states that a SET asks for, of which there must be one.
fn states(arguments: &Arguments<'_>, example: &str) -> Result<Vec<&'static str>> {
    let changes = arguments.verb.groups.iter().filter(|group| group.len() > 1);
    let given = changes.flat_map(|group| group.iter()).filter_map(|k| arguments.get(k.name));
    let states = given.map(|option| state(arguments, option)).collect::<Result<Vec<_>>>()?;
    if states.is_empty() {
        return Err(arguments.error(&format!("needs something to change, such as {example}")));
    }
    Ok(states)
}

/// FORCE takes a transaction's in-doubt action, which in CICS is by default to back out.
fn decision(state: &str) -> Decision {
    if state == "COMMIT" { Decision::Commit } else { Decision::Backout }
}

pub(super) fn inquire(arguments: &Arguments<'_>) -> Result<Statement> {
    let has = |name| arguments.has(name);
    let (eibfn, operation) = match arguments.verb.resource().name {
        "DSNAME" => (0x7A02, Operation::ListDataSets),
        "TASK" => (0x5E02, Operation::ListTasks),
        "UOW" => (0x9002, Operation::ListUnits { shunted: has("SHUNTED") }),
        "EXIT" => (0x8802, Operation::ListExits),
        _ => (0x9022, Operation::ListLocks { waiting: has("WAITING"), retained: has("RETAINED") }),
    };
    statement(arguments, eibfn, operation)
}

pub(super) fn set_dsname(arguments: &Arguments<'_>) -> Result<Statement> {
    let mut change = DataSetChange::default();
    for state in states(arguments, "UNAVAILABLE or RETRY")? {
        match state {
            "AVAILABLE" | "UNAVAILABLE" => change.available = Some(state == "AVAILABLE"),
            "QUIESCED" | "UNQUIESCED" => change.quiesced = Some(state == "QUIESCED"),
            "IMMQUIESCED" => (change.quiesced, change.immediate) = (Some(true), true),
            "RETRY" => change.retry = true,
            "RESETLOCKS" => change.reset_locks = true,
            _ => change.decision = Some(decision(state)),
        }
    }
    statement(arguments, 0x7A04, Operation::SetDataSet(change))
}

pub(super) fn set_task(arguments: &Arguments<'_>) -> Result<Statement> {
    states(arguments, "PURGE")?;
    let task = arguments.require("TASK")?;
    if crate::statement::is_generic(&task.name_value()?) {
        return Err(task.value_error("takes one task's number, or its name in this script"));
    }
    statement(arguments, 0x5E04, Operation::Purge)
}

pub(super) fn set_uow(arguments: &Arguments<'_>) -> Result<Statement> {
    let decision = decision(states(arguments, "COMMIT or BACKOUT")?[0]);
    statement(arguments, 0x9004, Operation::Decide(decision))
}

pub(super) fn set_exit(arguments: &Arguments<'_>) -> Result<Statement> {
    let enabled = states(arguments, "ENABLED or DISABLED")?[0] == "ENABLED";
    statement(arguments, if enabled { 0x2202 } else { 0x2204 }, Operation::SetExit { enabled })
}
