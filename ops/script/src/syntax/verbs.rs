//! The table of verbs and their options, which drives checking, completion and help.

use super::{SyntaxError, arguments::Arguments, file_commands::build, operator};
use crate::statement::Statement;
use filectl_client::Command;

pub(super) struct Verb {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub summary: &'static str,
    /// A command takes at most one option of each group.
    pub groups: &'static [Group],
    /// Whether options may be shortened, as in CEMT.
    pub abbreviates: bool,
    pub build: Build,
}

type Build = fn(&Arguments<'_>) -> Result<Statement, SyntaxError>;
pub(super) type Group = &'static [Keyword];

#[derive(Clone, Copy)]
pub(super) struct Keyword {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub takes: Takes,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Takes {
    Nothing,
    Value,
    Either,
}

pub(super) const fn flag(name: &'static str) -> Keyword {
    Keyword { name, aliases: &[], takes: Takes::Nothing }
}

pub(super) const fn valued(name: &'static str) -> Keyword {
    Keyword { takes: Takes::Value, ..flag(name) }
}

pub(super) const fn either(name: &'static str) -> Keyword {
    Keyword { takes: Takes::Either, ..flag(name) }
}

impl Keyword {
    pub(super) const fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    pub(super) fn is(&self, word: &str) -> bool {
        self.spellings().any(|spelling| spelling.eq_ignore_ascii_case(word))
    }

    pub(super) fn spellings(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}

impl Verb {
    const fn new(
        name: &'static str,
        summary: &'static str,
        groups: &'static [Group],
        build: Build,
    ) -> Self {
        Self { name, aliases: &[], summary, groups, abbreviates: false, build }
    }

    const fn operator(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, abbreviates: true, ..self }
    }

    /// Each option that it takes, with the number of its group.
    pub(super) fn keywords(&self) -> impl Iterator<Item = (usize, &'static Keyword)> {
        let groups = self.groups.iter().chain(EVERY_VERB).enumerate();
        groups.flat_map(|(number, group)| group.iter().map(move |keyword| (number, keyword)))
    }
}

pub(super) fn find(word: &str) -> Option<&'static Verb> {
    let is = |name: &str| name.eq_ignore_ascii_case(word);
    VERBS.iter().find(|verb| is(verb.name) || verb.aliases.iter().any(|alias| is(alias)))
}

const EVERY_VERB: &[Group] = &[&[flag("NOHANDLE")], &[either("RESP")], &[either("RESP2")]];

pub(super) const FILE: Group = &[valued("FILE").or(&["DATASET"])];
const SYSID: Group = &[valued("SYSID")];
const RIDFLD: Group = &[valued("RIDFLD")];
const KEYLENGTH: Group = &[valued("KEYLENGTH")];
const GENERIC: Group = &[flag("GENERIC")];
const SEARCH: Group = &[flag("EQUAL"), flag("GTEQ")];
const ADDRESS: Group = &[flag("RBA"), flag("XRBA"), flag("RRN")];
const ADDRESS_OR_DEBLOCK: Group =
    &[flag("RBA"), flag("XRBA"), flag("RRN"), flag("DEBKEY"), flag("DEBREC")];
const AREA: Group = &[either("INTO"), either("SET")];
const FROM: Group = &[valued("FROM")];
const LENGTH: Group = &[valued("LENGTH")];
const INTEGRITY: Group =
    &[flag("UPDATE"), flag("UNCOMMITTED"), flag("CONSISTENT"), flag("REPEATABLE")];
const TOKEN: Group = &[valued("TOKEN")];
const REQID: Group = &[valued("REQID")];
const NOSUSPEND: Group = &[flag("NOSUSPEND")];

const BROWSE_READ: &[Group] =
    &[FILE, RIDFLD, KEYLENGTH, ADDRESS, REQID, AREA, LENGTH, INTEGRITY, TOKEN, NOSUSPEND, SYSID];

#[rustfmt::skip]
pub(super) static VERBS: &[Verb] = &[
    Verb::new("READ", "Read a record, and with UPDATE lock it",
        &[FILE, RIDFLD, KEYLENGTH, GENERIC, SEARCH, ADDRESS_OR_DEBLOCK, AREA, LENGTH, INTEGRITY,
          TOKEN, NOSUSPEND, SYSID],
        |arguments| build(Command::Read, arguments)),
    Verb::new("WRITE", "Add a record",
        &[FILE, RIDFLD, FROM, LENGTH, KEYLENGTH, ADDRESS, &[flag("MASSINSERT")], NOSUSPEND, SYSID],
        |arguments| build(Command::Write, arguments)),
    Verb::new("REWRITE", "Replace the record that was read for update",
        &[FILE, FROM, LENGTH, TOKEN, NOSUSPEND, SYSID],
        |arguments| build(Command::Rewrite, arguments)),
    Verb::new("DELETE", "Remove a record, or with GENERIC every match",
        &[FILE, &[valued("RIDFLD"), valued("TOKEN")], KEYLENGTH, GENERIC, &[either("NUMREC")],
          &[flag("RBA"), flag("RRN")], NOSUSPEND, SYSID],
        |arguments| build(Command::Delete, arguments)),
    Verb::new("UNLOCK", "End a pending update or a MASSINSERT run",
        &[FILE, TOKEN, SYSID],
        |arguments| build(Command::Unlock, arguments)),
    Verb::new("STARTBR", "Start a browse",
        &[FILE, RIDFLD, KEYLENGTH, GENERIC, SEARCH, ADDRESS_OR_DEBLOCK, REQID, SYSID],
        |arguments| build(Command::StartBrowse, arguments)),
    Verb::new("READNEXT", "Read the next record of a browse",
        BROWSE_READ,
        |arguments| build(Command::ReadNext, arguments)),
    Verb::new("READPREV", "Read the previous record of a browse",
        BROWSE_READ,
        |arguments| build(Command::ReadPrevious, arguments)),
    Verb::new("RESETBR", "Move a browse",
        &[FILE, RIDFLD, KEYLENGTH, GENERIC, SEARCH, ADDRESS, REQID, SYSID],
        |arguments| build(Command::ResetBrowse, arguments)),
    Verb::new("ENDBR", "End a browse",
        &[FILE, REQID, SYSID],
        |arguments| build(Command::EndBrowse, arguments)),
    Verb::new("SYNCPOINT", "Commit the unit of work, or with ROLLBACK back it out",
        &[&[flag("ROLLBACK")]],
        |arguments| build(Command::Syncpoint, arguments)),
    Verb::new("ROLLBACK", "Short for SYNCPOINT ROLLBACK",
        &[],
        |arguments| build(Command::Syncpoint, arguments)),
    Verb::new("INQUIRE", "Show the state of a file, or of all that fit a name with *",
        operator::INQUIRE_OPTIONS,
        operator::inquire).operator(&["INQ", "I"]),
    Verb::new("SET", "Open, close, enable, disable or change a file",
        operator::SET_OPTIONS,
        operator::set).operator(&["S"]),
];
