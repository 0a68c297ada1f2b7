//! The lines that DFHCSDUP would read: without JCL, comments and sequence numbers.

use filectl_text::{MARGIN, sequence_number, without_tabs};

pub(crate) struct Card {
    pub(crate) line: u64,
    pub(crate) text: String,
    /// It had `*` in column 72, so a value goes on in column 1 of the next.
    pub(crate) continued: bool,
}

pub(crate) fn read(text: &str) -> Vec<Card> {
    let runs_utility = |line: &str| line.to_ascii_uppercase().contains("DFHCSDUP");
    let is_step = |line: &str| statement(line).is_some_and(|(verb, _)| verb == "EXEC");
    // A job may reach the utility through a procedure, and then any step could be the one.
    let names_utility = text.lines().any(|line| is_step(line) && runs_utility(line));
    let (mut cards, mut symbols, mut wanted) = (Vec::<Card>::new(), Vec::new(), true);
    for (text, line) in text.lines().zip(1..) {
        let text = without_tabs(text);
        let text = text[..text.len() - sequence_number(&text).map_or(0, str::len)].trim_end();
        if cards.last().is_none_or(|last| !last.continued) {
            match statement(text) {
                Some((verb, _)) if verb == "EXEC" => wanted = !names_utility || runs_utility(text),
                Some((verb, operands)) if verb == "SET" => symbols.extend(assignments(operands)),
                _ => {}
            }
            if !wanted || ["//", "/*", "*"].iter().any(|mark| text.starts_with(mark)) {
                continue;
            }
        }
        let continued = text.chars().count() == MARGIN && text.ends_with('*');
        let mut text = text[..text.len() - usize::from(continued)].to_owned();
        for (name, value) in symbols.iter().rev() {
            text = substitute(&text, name, value);
        }
        cards.push(Card { line, text, continued });
    }
    cards
}

/// The operation and the operands of a JCL statement.
fn statement(line: &str) -> Option<(String, &str)> {
    let rest = line.strip_prefix("//").filter(|rest| !rest.starts_with('*'))?;
    let mut fields = rest.split_once(char::is_whitespace)?.1.split_whitespace();
    Some((fields.next()?.to_ascii_uppercase(), fields.next().unwrap_or_default()))
}

fn assignments(operands: &str) -> impl Iterator<Item = (String, String)> {
    let pairs = operands.split(',').filter_map(|operand| operand.split_once('='));
    pairs.map(|(name, value)| (format!("&{name}"), value.trim_matches('\'').into()))
}

/// A full stop after a symbol only ends it.
fn substitute(text: &str, symbol: &str, value: &str) -> String {
    let mut pieces = text.split(symbol);
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if piece.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            result.extend([symbol, piece]);
        } else {
            result.extend([value, piece.strip_prefix('.').unwrap_or(piece)]);
        }
    }
    result
}
