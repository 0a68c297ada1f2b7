//! The table of verbs and their options, which drives checking, completion and help.

use super::{SyntaxError, arguments::Arguments, file_commands::build, lexer::Word};
use super::{operator, resources};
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

    /// INQUIRE and SET have a row for each resource, whose keyword is their first group.
    const fn inquire(summary: &'static str, groups: &'static [Group], build: Build) -> Self {
        Self { name: "INQUIRE", aliases: &["INQ", "I"], summary, groups, abbreviates: true, build }
    }

    const fn set(summary: &'static str, groups: &'static [Group], build: Build) -> Self {
        Self { name: "SET", aliases: &["S"], ..Self::inquire(summary, groups, build) }
    }

    pub(super) fn resource(&self) -> &'static Keyword {
        &self.groups[0][0]
    }

    /// Each option that it takes, with the number of its group.
    pub(super) fn keywords(&self) -> impl Iterator<Item = (usize, &'static Keyword)> {
        let groups = self.groups.iter().chain(EVERY_VERB).enumerate();
        groups.flat_map(|(number, group)| group.iter().map(move |keyword| (number, keyword)))
    }
}

/// The rows of the verb `word`.
pub(super) fn rows(word: &str) -> impl Iterator<Item = &'static Verb> {
    let is = move |name: &str| name.eq_ignore_ascii_case(word);
    VERBS.iter().filter(move |verb| is(verb.name) || verb.aliases.iter().any(|alias| is(alias)))
}

/// The row for a verb with these options. Its resource is named in full, or shortened and first.
pub(super) fn find(word: &str, options: &[Word<'_>]) -> Option<&'static Verb> {
    let mut resources = rows(word).filter(|verb| verb.abbreviates);
    let first = options.first().map(|option| option.name.to_ascii_uppercase());
    let starts = |verb: &&Verb| {
        first
            .as_ref()
            .is_some_and(|first| verb.resource().spellings().any(|s| s.starts_with(first)))
    };
    let named = |verb: &&Verb| options.iter().any(|option| verb.resource().is(option.name));
    // DSNAME is also an option of SET FILE, whose row comes first.
    resources.find(|verb| starts(verb) || named(verb)).or_else(|| rows(word).next())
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
    Verb::inquire("FILE: show a file's state; a name may have * and +",
        operator::INQUIRE_OPTIONS, operator::inquire),
    Verb::inquire("DSNAME: show a cluster's or a path's state",
        resources::INQUIRE_DSNAME, resources::inquire),
    Verb::inquire("TASK: show tasks", resources::INQUIRE_TASK, resources::inquire),
    Verb::inquire("UOW: show units of work", resources::INQUIRE_UOW, resources::inquire),
    Verb::inquire("LOCKS: show who holds each lock, and who waits for it",
        resources::INQUIRE_LOCKS, resources::inquire),
    Verb::inquire("EXIT: show the exits", resources::INQUIRE_EXIT, resources::inquire),
    Verb::set("FILE: open, close, enable, disable or change a file",
        operator::SET_OPTIONS, operator::set),
    Verb::set("DSNAME: keep files off a data set, or settle its retained locks",
        resources::SET_DSNAME, resources::set_dsname),
    Verb::set("TASK: purge a task", resources::SET_TASK, resources::set_task),
    Verb::set("UOW: decide a unit of work that is in doubt", resources::SET_UOW, resources::set_uow),
    Verb::set("EXIT: enable or disable an exit", resources::SET_EXIT, resources::set_exit),
];
