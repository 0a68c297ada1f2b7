//! Turns the FILE definitions of a DFHCSDUP deck into `[files.*]` tables for region.toml.
//!
//! ```
//! let import = filectl_csd::import(b"DEFINE FILE(acct) GROUP(BANK) DSNAME(BANK.ACCOUNTS)")?;
//! assert!(import.tables.starts_with("[files.ACCT]\ndsname = \"BANK.ACCOUNTS\"\n"));
//! # Ok::<(), filectl_text::TextError>(())
//! ```

mod attributes;
mod cards;
mod commands;
mod table;

use attributes::Definition;
use commands::Command;
use filectl_text::TextError;
use std::collections::{BTreeMap, BTreeSet};

/// What a deck comes to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Import {
    /// The tables, as TOML, in the order of the deck.
    pub tables: String,
    /// What was left out, and what remains to be done, a sentence each.
    pub notes: Vec<String>,
}

/// Imports a deck, a job that holds one, or a LIST report, however it was saved.
///
/// # Errors
/// The first line that is wrong.
pub fn import(bytes: &[u8]) -> Result<Import, TextError> {
    let text = filectl_text::decode_text(bytes)?;
    let commands = commands::parse(&cards::read(&text)?)?;
    if commands.is_empty() {
        return Err(TextError::new(1, "there is no DFHCSDUP command, such as DEFINE FILE".into()));
    }
    let mut deck = Deck::default();
    commands.iter().try_for_each(|command| deck.apply(command))?;
    deck.finish()
}

#[derive(Default)]
struct Deck {
    files: Vec<Definition>,
    /// How often each command that does not bear on a file occurs.
    others: BTreeMap<String, usize>,
    notes: Vec<String>,
}

impl Deck {
    fn apply(&mut self, command: &Command) -> Result<(), TextError> {
        let (file, group) = (command.file(), command.value("GROUP"));
        let fits = |pattern: &Option<String>, name: &str| {
            pattern.as_ref().is_none_or(|pattern| filectl_text::matches_pattern(pattern, name))
        };
        let named = |old: &Definition| fits(&file, &old.name) && fits(&group, &old.group);
        match (command.verb, &file) {
            ("DEFINE" | "USERDEFINE", Some(name)) => {
                let mut definition = Definition::new(name, group.unwrap_or_default(), command)?;
                definition.set(command)?;
                self.files.push(definition);
            }
            ("ALTER", Some(name)) => {
                if !self.files.iter().any(named) {
                    let line = command.line;
                    self.notes.push(format!(
                        "left out the ALTER on line {line}: the deck does not define {name}"
                    ));
                }
                self.files
                    .iter_mut()
                    .filter(|old| named(old))
                    .try_for_each(|old| old.set(command))?;
            }
            ("DELETE", Some(_)) => self.files.retain(|old| !named(old)),
            ("DELETE", None) if command.kind() == "GROUP" => self.files.retain(|old| !named(old)),
            (verb, _) => {
                let name = format!("{verb} {}", command.kind());
                *self.others.entry(name.trim_end().into()).or_default() += 1;
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<Import, TextError> {
        let (mut tables, mut notes, mut unused) = (Vec::new(), self.notes, BTreeSet::new());
        for (at, file) in self.files.iter().enumerate() {
            if let Some(later) = self.files[at + 1..].iter().find(|later| later.name == file.name) {
                notes.push(format!(
                    "left out {} of line {}: line {} defines it again",
                    file.name, file.line, later.line
                ));
                continue;
            }
            tables.push(table::write(file, &mut notes)?);
            unused.extend(file.unused());
        }
        if !unused.is_empty() {
            let names = Vec::from_iter(unused).join(", ");
            notes.push(format!("left out attributes that have no effect here: {names}"));
        }
        if !self.others.is_empty() {
            let counts = self.others.iter().map(|(name, count)| format!("{name} ({count})"));
            let counts = Vec::from_iter(counts).join(", ");
            notes.push(format!("left out commands that define no file: {counts}"));
        }
        if tables.is_empty() {
            notes.push("the deck defines no file".into());
        }
        Ok(Import { tables: tables.join("\n"), notes })
    }
}

#[cfg(test)]
mod tests;
