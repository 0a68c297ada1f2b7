//! Understanding a line.

mod arguments;
mod assist;
mod file_commands;
mod lexer;
mod operator;
mod resources;
mod verbs;

pub use assist::{complete, help};

use crate::statement::{DEFAULT_TASK, Statement};
use arguments::Arguments;
use filectl_text::{CodePage, did_you_mean};
use lexer::{Lexer, Word};

/// Words that may come before the verb, and mean nothing.
const PREAMBLES: &[&[&str]] = &[&["EXEC", "CICS"], &["EXECUTE", "CICS"], &["CECI"], &["CEMT"]];

#[derive(Debug, PartialEq)]
pub(crate) struct SyntaxError {
    /// The byte offset in the line.
    at: usize,
    pub cause: String,
}

impl SyntaxError {
    fn new(at: usize, cause: impl Into<String>) -> Self {
        Self { at, cause: cause.into() }
    }

    /// The column in `line`, from 1.
    pub(crate) fn column(&self, line: &str) -> usize {
        line.char_indices().take_while(|&(at, _)| at < self.at).count() + 1
    }
}

/// The line's task and statement, unless it is blank or a comment.
pub(crate) fn parse(
    line: &str,
    page: CodePage,
) -> Result<Option<(String, Statement)>, SyntaxError> {
    if line.trim_start().chars().next().is_none_or(|first| first == '#') {
        return Ok(None);
    }
    let mut lexer = Lexer::new(line);
    let task = lexer.label().unwrap_or(DEFAULT_TASK).to_ascii_uppercase();
    let words = lexer.words()?;
    let Some((first, options)) = command_words(&words).split_first() else {
        return Err(SyntaxError::new(line.len(), "expected a command"));
    };
    let verb = verbs::find(first.name, options).ok_or_else(|| {
        let advice = did_you_mean(first.name, verbs::VERBS.iter().map(|verb| verb.name));
        SyntaxError::new(first.at, format!("unknown command `{}`{advice}", first.name))
    })?;
    if let Some(value) = &first.value {
        return Err(SyntaxError::new(value.at, format!("{} takes no value", verb.name)));
    }
    let arguments = Arguments::check(verb, first.at, options, page)?;
    Ok(Some((task, (verb.build)(&arguments)?)))
}

/// The words without EXEC CICS and END-EXEC.
fn command_words<'w, 'a>(words: &'w [Word<'a>]) -> &'w [Word<'a>] {
    let is =
        |word: &Word<'_>, name: &str| word.value.is_none() && word.name.eq_ignore_ascii_case(name);
    let preamble = PREAMBLES.iter().find(|names| {
        names.len() <= words.len() && words.iter().zip(**names).all(|(word, name)| is(word, name))
    });
    match &words[preamble.map_or(0, |names| names.len())..] {
        [command @ .., last] if is(last, "END-EXEC") => command,
        command => command,
    }
}

#[cfg(test)]
mod tests;
