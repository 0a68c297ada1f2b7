//! The functional commands.

mod alter;
mod attributes;
mod define;
mod delete;
mod listcat;
mod print;
mod range;
mod repro;
mod upkeep;

pub(crate) use delete::{delete_entry, delete_file};
pub(crate) use repro::{Copy, copy};

use crate::deck::Failure;
use crate::session::{NOT_DONE, Session};
use crate::syntax::keywords::{self, Table};
use crate::syntax::{Params, Token};
use filectl_client::{Error, ErrorKind, catalog::Entry};

/// A command's condition code, or why it was not done.
type Outcome = Result<u8, Failure>;

/// Its spellings, the most names that come before its keywords, those keywords, and what it does.
struct Verb(&'static [&'static str], usize, Table, fn(&mut Session, &Params) -> Outcome);

const VERBS: &[Verb] = &[
    Verb(&["ALTER"], 1, keywords::ALTER, alter::run),
    Verb(&["BLDINDEX", "BIX"], 0, keywords::BLDINDEX, upkeep::build_index),
    Verb(&["DEFINE", "DEF"], 0, keywords::DEFINE, define::run),
    Verb(&["DELETE", "DEL"], 100, keywords::DELETE, delete::run),
    Verb(&["EXAMINE"], 0, keywords::EXAMINE, upkeep::examine),
    Verb(&["LISTCAT", "LISTC"], 0, keywords::LISTCAT, listcat::run),
    Verb(&["PARM"], 0, keywords::PARM, parm),
    Verb(&["PRINT"], 0, keywords::PRINT, print::run),
    Verb(&["REPRO"], 0, keywords::REPRO, repro::run),
    Verb(&["VERIFY", "VFY"], 0, keywords::VERIFY, upkeep::verify),
];

/// Runs one command, and returns its condition code.
pub(crate) fn run(session: &mut Session, tokens: &[Token]) -> u8 {
    let Some((first, rest)) = tokens.split_first() else { return 0 };
    session.at = first.at.clone();
    let parsed = verb(first).and_then(|Verb(spellings, names, table, run)| {
        Ok((run, Params::parse(rest, spellings[0], *names, table)?))
    });
    let (failure, id, text) = match parsed {
        Err(failure) => (failure, "IDC3202I", "the command is skipped"),
        Ok((run, params)) => {
            session.report_idle(params.idle());
            match run(session, &params) {
                Ok(code) => return code,
                Err(failure) => (failure, "IDC3003I", "the command was not done"),
            }
        }
    };
    session.complain(&failure);
    session.listing.message(id, text);
    NOT_DONE
}

fn verb(token: &Token) -> Result<&'static Verb, Failure> {
    let word = token.word().ok_or_else(|| token.unexpected())?;
    VERBS.iter().find(|verb| verb.0.contains(&word)).ok_or_else(|| {
        let mut hint = filectl_text::did_you_mean(word, VERBS.iter().map(|verb| verb.0[0]));
        if hint.is_empty() {
            hint = "; if it goes on from the line before, that line must end with -".into();
        }
        Failure::new("IDC3219I", format!("`{word}` is not a command that filectl has{hint}"))
    })
}

fn parm(session: &mut Session, params: &Params) -> Outcome {
    if let Some(margins) = params.get("MARGINS") {
        let (left, right) = (margins.size(0)? as usize, margins.size(1)? as usize);
        if left == 0 || left >= right {
            return Err(margins.invalid("needs a left column from 1, and a right one above it"));
        }
        session.margins = Some(left - 1..right);
    }
    Ok(0)
}

impl Session<'_> {
    /// The failure for the catalog's refusal. A missing entry or a name in use is first announced.
    fn refused(&mut self, error: &Error) -> Failure {
        let (id, reason) = match error.kind() {
            ErrorKind::NotFound => ("IDC3012I", "42: no such entry"),
            ErrorKind::Duplicate => ("IDC3013I", "38: the name is in use"),
            _ => return Failure::new("IDC3009I", error),
        };
        self.warn(id, error);
        Failure::new("IDC3009I", format!("catalog return code 8, reason {reason}"))
    }

    fn not_found(&mut self, cause: String) -> Failure {
        self.refused(&Error::new(ErrorKind::NotFound, cause))
    }
}

/// The keyword for an entry's type.
fn type_of(entry: &Entry) -> &'static str {
    match entry {
        Entry::Cluster(_) => "CLUSTER",
        Entry::AlternateIndex(_) => "ALTERNATEINDEX",
        Entry::GenerationGroup(_) => "GENERATIONDATAGROUP",
        _ => "PATH",
    }
}

/// Whether a command that may name types of entry takes this one.
fn takes_type(params: &Params, entry_type: &str) -> bool {
    const TYPES: [&str; 7] =
        ["CLUSTER", "ALTERNATEINDEX", "PATH", "NONVSAM", "GENERATIONDATAGROUP", "DATA", "INDEX"];
    params.get(entry_type).is_some() || TYPES.iter().all(|other| params.get(other).is_none())
}
