//! Translates EXEC CICS in COBOL to calls on libfilectl.
//!
//! It works on the output of `cobc -E`, so GnuCOBOL has dealt with source formats, continuations,
//! COPY and REPLACE, and commands in copybooks are translated too. What it adds carries `#line`
//! marks, so that the compiler's errors name the user's own lines.
//!
//! A command becomes `CALL "DFHEI1" USING DFHEIBLK BY CONTENT "READ FILE# INTO= UPDATE"` and then
//! the values of the options that have one: `#` marks a constant and `=` a data item. `A~B`
//! shares the item of option B, and `A:2` names a label. The call returns the label to go to, or 0.

mod command;
mod conditions;
mod output;
mod program;
mod source;
mod syntax;
mod tokens;

pub use source::clean_source;

use output::Output;
use program::Program;
use std::fmt;

/// What to do about a command that filectl does not offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsupported {
    /// It is an error.
    Refuse,
    /// It is a warning, and abends if it is reached.
    Abend,
}

/// Something wrong in the user's source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// The source file or copybook.
    pub file: String,
    /// The line in it.
    pub line: u32,
    /// What is wrong.
    pub cause: String,
    /// Whether the source cannot be compiled.
    pub is_error: bool,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.is_error { "error" } else { "warning" };
        let message = format!("{}:{}: {severity}: {}", self.file, self.line, self.cause);
        f.write_str(&filectl_text::harmless(&message))
    }
}

/// How a file's first program starts, when it is the main one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Start {
    /// As GnuCOBOL starts any.
    Plain,
    /// The program of this name is a batch one with one parameter, which is a step's PARM.
    Parm(String),
    /// The program of this name is the first of a CICS task.
    Task(String),
}

/// One source file, translated.
#[derive(Debug)]
pub struct Translation {
    /// What to compile, as a `.i` file.
    pub text: Vec<u8>,
    /// How its first program starts.
    pub start: Start,
    /// Whether it has a COMMIT or a ROLLBACK.
    pub commits: bool,
    /// What is wrong with it.
    pub diagnostics: Vec<Diagnostic>,
}

/// Translates preprocessed source. A program that neither uses CICS nor has a DFHCOMMAREA in its
/// linkage is left as it is.
pub fn translate(preprocessed: &[u8], unsupported: Unsupported) -> Translation {
    let tokens = tokens::scan(preprocessed);
    let (mut output, mut start) = (Output::default(), Start::Plain);
    let starts_program =
        |token: &tokens::Token<'_>| token.is("PROGRAM-ID") || token.is("FUNCTION-ID");
    let programs = tokens.chunk_by(|_, next| !starts_program(next));
    for (number, tokens) in programs.filter(|tokens| starts_program(&tokens[0])).enumerate() {
        let program = Program::new(tokens);
        match (number, program.translate(unsupported, &mut output)) {
            (0, true) => start = Start::Task(program.name()),
            (0, false) if program.parameters().len() == 1 => start = Start::Parm(program.name()),
            _ => {}
        }
    }
    let (text, diagnostics) = output.finish(preprocessed);
    let commits = tokens.iter().any(|token| token.is("COMMIT") || token.is("ROLLBACK"));
    Translation { text, start, commits, diagnostics }
}

#[cfg(test)]
mod tests;
