//! The attributes of a FILE definition, and the values that each takes.

use crate::commands::{Command, Operand};
use filectl_text::{TextError, did_you_mean};
use std::cell::Cell;
use std::collections::BTreeMap;

enum Takes {
    /// One of these words, of which the first is the default.
    Choice(&'static str),
    /// A number in this range, or this word.
    Number(u32, u32, &'static str),
    Name,
    Text,
    /// Anything: it says where the definition is kept, or who made it.
    Bookkeeping,
}
use Takes::{Bookkeeping, Choice, Name, Number, Text};

const NO: Takes = Choice("NO YES");
const YES: Takes = Choice("YES NO");

const ATTRIBUTES: &[(&str, Takes)] = &[
    ("ADD", NO),
    ("BACKUPTYPE", Choice("STATIC DYNAMIC")),
    ("BROWSE", NO),
    ("CFDTPOOL", Name),
    ("CHANGEAGENT", Bookkeeping),
    ("CHANGEAGREL", Bookkeeping),
    ("CHANGETIME", Bookkeeping),
    ("CHANGEUSRID", Bookkeeping),
    ("DATABUFFERS", Text),
    ("DEFINETIME", Bookkeeping),
    ("DELETE", NO),
    ("DESCRIPTION", Text),
    ("DISPOSITION", Choice("SHARE OLD")),
    ("DSNAME", Name),
    ("DSNSHARING", Choice("ALLREQS MODIFYREQS")),
    ("FILE", Bookkeeping),
    ("FWDRECOVLOG", Number(1, 99, "NO")),
    ("GROUP", Bookkeeping),
    ("INDEXBUFFERS", Text),
    ("JNLADD", Choice("NONE BEFORE AFTER ALL")),
    ("JNLREAD", Choice("NONE ALL READONLY UPDATEONLY")),
    ("JNLSYNCREAD", NO),
    ("JNLSYNCWRITE", YES),
    ("JNLUPDATE", NO),
    ("JOURNAL", Number(1, 99, "NO")),
    ("KEYLENGTH", Number(1, 255, "")),
    ("LOAD", NO),
    ("LSRPOOLID", Text),
    ("LSRPOOLNUM", Text),
    ("MAXNUMRECS", Number(1, 99_999_999, "NOLIMIT")),
    ("NSRGROUP", Text),
    ("OPENTIME", Choice("FIRSTREF STARTUP")),
    ("PASSWORD", Text),
    ("READ", YES),
    ("READINTEG", Choice("UNCOMMITTED CONSISTENT REPEATABLE")),
    ("RECORDFORMAT", Choice("VARIABLE FIXED")),
    ("RECORDSIZE", Number(1, 32767, "")),
    ("RECOVERY", Choice("NONE BACKOUTONLY ALL")),
    ("REMOTENAME", Name),
    ("REMOTESYSTEM", Name),
    ("RESSECNUM", Text),
    ("RLSACCESS", NO),
    ("STATUS", Choice("ENABLED DISABLED UNENABLED")),
    ("STRINGS", Number(1, 255, "")),
    ("TABLE", Choice("NO CICS USER CF")),
    ("TABLENAME", Name),
    ("UPDATE", NO),
    ("UPDATEMODEL", Choice("LOCKING CONTENTION")),
];

pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) group: String,
    pub(crate) line: u64,
    given: BTreeMap<&'static str, Given>,
}

struct Given {
    value: String,
    line: u64,
    used: Cell<bool>,
}

impl Definition {
    pub(crate) fn new(name: &str, group: String, command: &Command) -> Result<Self, TextError> {
        filectl_config::check_file_name(name)
            .map_err(|cause| TextError::new(command.line, format!("FILE({name}): {cause}")))?;
        Ok(Self { name: name.into(), group, line: command.line, given: BTreeMap::new() })
    }

    /// Takes the attributes of a DEFINE or an ALTER. An empty value gives the default back.
    pub(crate) fn set(&mut self, command: &Command) -> Result<(), TextError> {
        let mut seen = Vec::new();
        for Operand { keyword, value, line } in &command.operands {
            let fail = |cause| TextError::new(*line, format!("file {}: {cause}", self.name));
            let (name, takes) = attribute(keyword).map_err(fail)?;
            if seen.contains(name) {
                return Err(fail(format!("{name} is given twice")));
            }
            seen.push(name);
            let value = value.as_deref().unwrap_or_default();
            if value.is_empty() || matches!(takes, Bookkeeping) {
                self.given.remove(name);
                continue;
            }
            let wrong = |wanted| fail(format!("{name}({value}) must be {wanted}"));
            let value = takes.check(value).map_err(wrong)?;
            self.given.insert(name, Given { value, line: *line, used: Cell::new(false) });
        }
        Ok(())
    }

    /// The value that the deck gives, which then counts as used.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.given.get(name).inspect(|given| given.used.set(true)).map(|given| &*given.value)
    }

    /// The word that the deck gives for a choice, or CICS's default.
    pub(crate) fn choice(&self, name: &str) -> &str {
        self.get(name).unwrap_or_else(|| match attribute(name) {
            Ok((_, Choice(words))) => words.split(' ').next().unwrap_or_default(),
            _ => "",
        })
    }

    pub(crate) fn number(&self, name: &str) -> Option<i64> {
        self.get(name)?.parse().ok()
    }

    pub(crate) fn fail(&self, name: &str, cause: &str) -> TextError {
        let (line, value) = self.given.get(name).map_or((self.line, ""), |g| (g.line, &g.value));
        TextError::new(line, format!("file {}: {name}({value}): {cause}", self.name))
    }

    pub(crate) fn unused(&self) -> impl Iterator<Item = &'static str> {
        self.given.iter().filter(|(_, given)| !given.used.get()).map(|(name, _)| *name)
    }
}

/// The attribute that a keyword, or a prefix of just one, stands for.
fn attribute(keyword: &str) -> Result<&'static (&'static str, Takes), String> {
    let fitting = Vec::from_iter(ATTRIBUTES.iter().filter(|(name, _)| name.starts_with(keyword)));
    match fitting[..] {
        [only] => Ok(only),
        [first, ..] if first.0 == keyword || keyword == "DSN" => Ok(first),
        [] => {
            let hint = did_you_mean(keyword, ATTRIBUTES.iter().map(|(name, _)| *name));
            Err(format!("unknown attribute `{}`{hint}", keyword.escape_debug()))
        }
        _ => {
            let names = Vec::from_iter(fitting.iter().map(|(name, _)| *name));
            Err(format!("`{keyword}` could be {}", names.join(" or ")))
        }
    }
}

impl Takes {
    /// The value in full, or what it should have been.
    fn check(&self, value: &str) -> Result<String, String> {
        let upper = value.to_ascii_uppercase();
        match *self {
            Choice(words) => {
                match Vec::from_iter(words.split(' ').filter(|word| word.starts_with(&upper)))[..] {
                    [word] => Ok(word.into()),
                    _ => Err(format!("one of {}", words.replace(' ', ", "))),
                }
            }
            Number(_, _, word) if word.starts_with(&upper) => Ok(word.into()),
            Number(low, high, word) => match value.parse::<u32>() {
                Ok(number) if (low..=high).contains(&number) => Ok(number.to_string()),
                _ if word.is_empty() => Err(format!("from {low} to {high}")),
                _ => Err(format!("{word}, or from {low} to {high}")),
            },
            Name => Ok(upper),
            Text | Bookkeeping => Ok(value.into()),
        }
    }
}
