//! The lines that DFHCSDUP would read: without JCL, comments and sequence numbers.

use filectl_text::{MARGIN, MAX_SYMBOL_BYTES, Symbols, TextError};
use filectl_text::{sequence_number, substitute, without_tabs};

pub(crate) struct Card {
    pub(crate) line: u64,
    pub(crate) text: String,
    /// It had `*` in column 72, so a value goes on in column 1 of the next.
    pub(crate) continued: bool,
}

pub(crate) fn read(text: &str) -> Result<Vec<Card>, TextError> {
    let runs_utility = |line: &str| line.to_ascii_uppercase().contains("DFHCSDUP");
    let is_step = |line: &str| statement(line).is_some_and(|(verb, _)| verb == "EXEC");
    // A job may reach the utility through a procedure, and then any step could be the one.
    let names_utility = text.lines().any(|line| is_step(line) && runs_utility(line));
    let (mut cards, mut symbols, mut wanted) = (Vec::<Card>::new(), Symbols::new(), true);
    for (text, line) in text.lines().zip(1..) {
        // Notes and errors quote the deck.
        let text = filectl_text::harmless(&without_tabs(text));
        let text = text[..text.len() - sequence_number(&text).map_or(0, str::len)].trim_end();
        if cards.last().is_none_or(|last| !last.continued) {
            match statement(text) {
                Some((verb, _)) if verb == "EXEC" => wanted = !names_utility || runs_utility(text),
                Some((verb, operands)) if verb == "SET" => assign(&mut symbols, operands, line)?,
                _ => {}
            }
            if !wanted || ["//", "/*", "*"].iter().any(|mark| text.starts_with(mark)) {
                continue;
            }
        }
        let continued = text.chars().count() == MARGIN && text.ends_with('*');
        let text = substitute(&text[..text.len() - usize::from(continued)], &symbols);
        cards.push(Card { line, text, continued });
    }
    Ok(cards)
}

/// The operation and the operands of a JCL statement.
fn statement(line: &str) -> Option<(String, &str)> {
    let rest = line.strip_prefix("//").filter(|rest| !rest.starts_with('*'))?;
    let mut fields = rest.split_once(char::is_whitespace)?.1.split_whitespace();
    Some((fields.next()?.to_ascii_uppercase(), fields.next().unwrap_or_default()))
}

fn assign(symbols: &mut Symbols, operands: &str, line: u64) -> Result<(), TextError> {
    for (name, value) in operands.split(',').filter_map(|operand| operand.split_once('=')) {
        let value = substitute(value.trim_matches('\''), symbols);
        if value.len() > MAX_SYMBOL_BYTES {
            let cause = format!("the value of {name} is longer than {MAX_SYMBOL_BYTES} characters");
            return Err(TextError::new(line, cause));
        }
        symbols.insert(name.to_ascii_uppercase(), value);
    }
    Ok(())
}
