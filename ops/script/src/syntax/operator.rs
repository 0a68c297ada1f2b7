//! SET FILE and INQUIRE FILE, as CEMT and the system programming interface spell them.

use super::SyntaxError;
use super::arguments::{Arguments, Given};
use super::verbs::{Group, either, flag, valued};
use crate::statement::{Action, Statement, is_generic};
use filectl_client::{Busy, FileChange, Operations, catalog};

const INQUIRE_FILE_EIBFN: u16 = 0x4C02;
const SET_FILE_EIBFN: u16 = 0x4C04;

const FILE: Group = &[either("FILE").or(&["DATASET", "FILES"])];
pub(super) const ALL: Group = &[flag("ALL")];

pub(super) const INQUIRE_OPTIONS: &[Group] = &[FILE, ALL];

/// The last option of a group of states takes one of the others as its value.
pub(super) const SET_OPTIONS: &[Group] = &[
    FILE,
    ALL,
    &[flag("OPEN"), flag("CLOSED"), valued("OPENSTATUS")],
    &[flag("ENABLED"), flag("DISABLED"), valued("ENABLESTATUS")],
    &[flag("WAIT"), flag("NOWAIT"), flag("FORCE").or(&["FORCECLOSE"]), valued("BUSY")],
    &[flag("EMPTYREQ").or(&["EMPTY"]), flag("NOEMPTYREQ"), valued("EMPTYSTATUS")],
    &[flag("READABLE"), flag("NOTREADABLE").or(&["NOREAD"]), either("READ")],
    &[flag("BROWSABLE"), flag("NOTBROWSABLE").or(&["NOBROWSE"]), either("BROWSE")],
    &[flag("ADDABLE"), flag("NOTADDABLE").or(&["NOADDABLE", "NOADD"]), either("ADD")],
    &[flag("UPDATABLE"), flag("NOTUPDATABLE").or(&["NOUPDATE"]), either("UPDATE")],
    &[flag("DELETABLE"), flag("NOTDELETABLE").or(&["NODELETE"]), either("DELETE")],
    &[valued("DSNAME")],
    &[valued("STRINGS")],
];

const PERMISSIONS: &[(&str, Operations)] = &[
    ("READABLE", Operations::READ),
    ("BROWSABLE", Operations::BROWSE),
    ("ADDABLE", Operations::ADD),
    ("UPDATABLE", Operations::UPDATE),
    ("DELETABLE", Operations::DELETE),
];

/// The name that a command gives its resource, or `*` for all of them. SET never assumes that.
pub(super) fn selection(arguments: &Arguments<'_>) -> Result<String, SyntaxError> {
    let resource = arguments.require(arguments.verb.resource().name)?;
    match (resource.value, arguments.get("ALL")) {
        (Some(_), None) => resource.name_value(),
        (Some(_), Some(all)) => Err(all.error("conflicts with a name")),
        (None, None) if arguments.verb.name == "SET" => {
            Err(resource.error("needs a name in parentheses, or ALL"))
        }
        (None, _) => Ok("*".into()),
    }
}

pub(super) fn inquire(arguments: &Arguments<'_>) -> Result<Statement, SyntaxError> {
    let file = selection(arguments)?;
    let action = if is_generic(&file) { Action::ListFiles } else { Action::InquireFile };
    Ok(Statement { file, ..arguments.statement("INQUIRE", INQUIRE_FILE_EIBFN, action)? })
}

pub(super) fn set(arguments: &Arguments<'_>) -> Result<Statement, SyntaxError> {
    let file = selection(arguments)?;
    let mut change = FileChange::default();
    for option in arguments.iter() {
        match state(arguments, option)? {
            state @ ("OPEN" | "CLOSED") => change.open = Some(state == "OPEN"),
            state @ ("ENABLED" | "DISABLED") => change.enabled = Some(state == "ENABLED"),
            state @ ("EMPTYREQ" | "NOEMPTYREQ") => change.empty_on_open = Some(state == "EMPTYREQ"),
            "NOWAIT" => change.busy = Busy::NoWait,
            "FORCE" => change.busy = Busy::Force,
            "STRINGS" => change.strings = Some(option.number(1..=255)?),
            "DSNAME" => {
                let name = option.name_value()?;
                catalog::check_name(&name)
                    .map_err(|cause| option.value_error(&format!("is not valid: {cause}")))?;
                change.dsname = Some(name);
            }
            other => {
                let forbidden = other.strip_prefix("NOT");
                let named =
                    PERMISSIONS.iter().filter(|(name, _)| *name == forbidden.unwrap_or(other));
                let set = if forbidden.is_some() { &mut change.forbid } else { &mut change.permit };
                set.extend(named.map(|&(_, operation)| operation));
            }
        }
    }
    if change == FileChange::default() {
        return Err(arguments.error("needs something to change, such as OPEN or CLOSED"));
    }
    Ok(Statement { file, ..arguments.statement("SET", SET_FILE_EIBFN, Action::SetFile(change))? })
}

/// The option's name, or the state that it stands for: CLOSED for `OPENSTATUS(CLOSED)`, and
/// READABLE for `READ`.
pub(super) fn state(
    arguments: &Arguments<'_>,
    option: &Given<'_>,
) -> Result<&'static str, SyntaxError> {
    let states = arguments.verb.groups.iter().find_map(|group| match group {
        [states @ .., last] if last.name == option.name && !states.is_empty() => Some(states),
        _ => None,
    });
    let Some(states) = states else { return Ok(option.name) };
    let value = option.name_value()?;
    let chosen = states.iter().find(|s| value.is_empty() || s.is(&value));
    chosen.map(|state| state.name).ok_or_else(|| {
        let names: Vec<_> = states.iter().map(|state| state.name).collect();
        option.value_error(&format!("takes {}", names.join(" or ")))
    })
}
