//! Joining cards into JCL statements, each with its in-stream data.

use super::fault;
use super::operands::{Operands, unquote};
use crate::deck::{At, Card, Failure, MARGIN};
use std::{iter::Peekable, vec};

/// The column, from 0, at which a quoted value goes on.
const RESUME_COLUMN: usize = 15;

#[derive(Clone, Debug)]
pub(super) struct Statement {
    pub(super) at: At,
    pub(super) name: String,
    /// Empty in the null statement, which ends a job.
    pub(super) operation: String,
    pub(super) operands: String,
    pub(super) data: Vec<Card>,
    /// The data's columns 73 to 80 go on with the statement's own numbering.
    pub(super) numbered: bool,
}

/// Whether the deck starts with JCL, after any statements for JES.
pub(crate) fn is_job(cards: &[Card]) -> bool {
    let mut texts = cards.iter().map(|card| card.unnumbered().trim_start());
    texts
        .find(|text| !text.is_empty() && !text.starts_with("/*"))
        .is_some_and(|text| text.starts_with("//"))
}

type Cards = Peekable<vec::IntoIter<Card>>;

pub(super) fn read(mut cards: Vec<Card>) -> Result<Vec<Statement>, Failure> {
    // A job that was pasted from a page may be indented throughout.
    let indent = cards.iter().find_map(|card| {
        card.text.split_once("//").filter(|(before, _)| before.bytes().all(|b| b == b' '))
    });
    let indent = indent.map_or(0, |(before, _)| before.len());
    for card in &mut cards {
        card.text.drain(..card.text.bytes().take(indent).take_while(|&b| b == b' ').count());
    }
    let (mut cards, mut statements) = (cards.into_iter().peekable(), Vec::new());
    while let Some(card) = cards.peek().cloned() {
        let text = card.unnumbered();
        if text.is_empty()
            || text.starts_with("//*")
            || (text.starts_with("/*") && !is_comment(text))
        {
            cards.next();
        } else if text.starts_with("//") {
            cards.next();
            statements.push(statement(&card, &mut cards)?);
        } else {
            // As on z/OS, data with no DD before it is SYSIN.
            let (name, operation, operands) = ("SYSIN".into(), "DD".into(), "*".into());
            let mut implied = Statement {
                at: card.at,
                name,
                operation,
                operands,
                data: Vec::new(),
                numbered: false,
            };
            implied.data = data(&implied, &mut cards)?;
            if implied
                .data
                .iter()
                .any(|card| !card.text.is_empty() && !is_comment(card.unnumbered()))
            {
                statements.push(implied);
            }
        }
    }
    Ok(statements)
}

fn is_comment(text: &str) -> bool {
    text.strip_prefix("/*").is_some_and(|rest| rest.contains("*/"))
}

fn next_word(text: &str) -> (String, &str) {
    let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
    (word.to_ascii_uppercase(), rest.trim_start())
}

fn statement(card: &Card, cards: &mut Cards) -> Result<Statement, Failure> {
    let (name, rest) = next_word(&card.unnumbered()[2..]);
    let (operation, rest) = next_word(rest);
    let operands = match operation.as_str() {
        "IF" => expression(card, rest, cards)?,
        "ELSE" | "ENDIF" | "PEND" => String::new(),
        _ => operands(card, rest, cards)?,
    };
    let mut statement = Statement {
        at: card.at.clone(),
        name,
        operation,
        operands,
        data: Vec::new(),
        numbered: false,
    };
    if statement.operation == "DD"
        && matches!(statement.operands.split(',').next(), Some("*" | "DATA"))
    {
        statement.data = data(&statement, cards)?;
        let numbers: Option<Vec<_>> =
            [card].into_iter().chain(&statement.data).map(Card::sequence_number).collect();
        statement.numbered = numbers.is_some_and(|numbers| numbers.is_sorted_by(|a, b| a < b));
    }
    Ok(statement)
}

/// The next card of a statement, passing over comments.
fn continuation(first: &Card, cards: &mut Cards) -> Result<Card, Failure> {
    while cards.next_if(|card| card.text.starts_with("//*")).is_some() {}
    let card = cards.next_if(|card| card.unnumbered().starts_with("// "));
    card.ok_or_else(|| {
        fault(
            &first.at,
            "the statement is not complete, and no line that starts with // and a blank follows",
        )
    })
}

fn expression(first: &Card, text: &str, cards: &mut Cards) -> Result<String, Failure> {
    let mut text = format!("{} ", text.to_ascii_uppercase());
    loop {
        if let Some(end) = [" THEN ", ")THEN "].iter().filter_map(|then| text.find(then)).min() {
            return Ok(text[..=end].into());
        }
        let next = continuation(first, cards).map_err(|_| fault(&first.at, "IF has no THEN"))?;
        text += &format!("{} ", next.unnumbered()[2..].to_ascii_uppercase());
    }
}

/// The operand field, which ends at a blank outside quotes, and goes on after a comma.
fn operands(first: &Card, text: &str, cards: &mut Cards) -> Result<String, Failure> {
    let (mut card, mut text, mut joined, mut quoted) =
        (first.clone(), text.to_owned(), String::new(), false);
    loop {
        let width = card.unnumbered().chars().count();
        // A mark in column 72 is no part of a field that reaches column 71.
        let marked = width == MARGIN;
        let mut taken = 0;
        for c in text.chars() {
            if c == ' ' && !quoted {
                break;
            }
            quoted ^= c == '\'';
            joined.push(if quoted { c } else { c.to_ascii_uppercase() });
            taken += c.len_utf8();
        }
        let goes_on = cards.peek().is_some_and(|next| next.unnumbered().starts_with("// "));
        if marked
            && taken == text.len()
            && goes_on
            && (quoted || joined.chars().rev().nth(1) == Some(','))
        {
            joined.pop();
        }
        if quoted {
            joined.extend(std::iter::repeat_n(' ', (MARGIN - 1).saturating_sub(width)));
        } else if !joined.ends_with(',') {
            if marked
                && taken < text.len()
                && goes_on
                && text.chars().rev().nth(1) == Some(' ')
                && !starts_statement(cards)
            {
                cards.next();
            }
            return Ok(joined);
        }
        card = continuation(first, cards)?;
        let rest = &card.unnumbered()[2..];
        let blanks = rest.bytes().take_while(|&b| b == b' ').count();
        text = rest[if quoted { blanks.min(RESUME_COLUMN - 2) } else { blanks }..].into();
    }
}

/// Whether the next card is a statement without a name, rather than more of a comment.
fn starts_statement(cards: &mut Cards) -> bool {
    let operations =
        ["DD", "EXEC", "SET", "IF", "ELSE", "ENDIF", "PEND", "INCLUDE", "JCLLIB", "EXPORT"];
    cards
        .peek()
        .is_some_and(|next| operations.contains(&next_word(next.text[2..].trim_start()).0.as_str()))
}

fn data(dd: &Statement, cards: &mut Cards) -> Result<Vec<Card>, Failure> {
    let operands = Operands::parse(&dd.operands).map_err(|cause| fault(&dd.at, cause))?;
    let delimiter = operands.get("DLM").map(unquote);
    let ends_at_jcl = operands.first.as_deref() == Some("*") && delimiter.is_none();
    let is_delimiter = |card: &Card| match &delimiter {
        Some(delimiter) => card.text.starts_with(delimiter),
        // Among commands, a whole comment in column 1 is taken for what its author meant.
        None => {
            card.text.starts_with("/*") && !(dd.name.ends_with("SYSIN") && is_comment(&card.text))
        }
    };
    let mut data = Vec::new();
    while let Some(card) = cards.next_if(|card| !(ends_at_jcl && card.text.starts_with("//")))
        && !is_delimiter(&card)
    {
        data.push(card);
    }
    data.truncate(data.iter().rposition(|card| !card.text.is_empty()).map_or(0, |last| last + 1));
    Ok(data)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(deck: &str, want: &str) {
        let show = |s: &Statement| {
            let data: String = s.data.iter().map(|card| format!("<{}>", card.text)).collect();
            format!("{}:{}:{}{data}", s.name, s.operation, s.operands)
        };
        let statements = read(crate::deck::cards("job", deck.as_bytes()).unwrap());
        let found = statements.map(|all| all.iter().map(show).collect::<Vec<_>>().join(" "));
        assert_eq!(found.unwrap_or_else(|bad| format!("line {}", bad.at.unwrap().line)), want);
    }

    #[test]
    fn continuations() {
        check("//a dd dsn=x, it's a remark\n//* c\n//  disp='a b' more", "A:DD:DSN=X,DISP='a b'");
        check(
            &format!("//A DD {:>64}X00000100\n// B=1", format!("A={},", "Z".repeat(61))),
            &format!("A:DD:A={},B=1", "Z".repeat(61)),
        );
        check(
            &format!("//A EXEC PARM='{}\n//             B'", "A".repeat(56)),
            &format!("A:EXEC:PARM='{}B'", "A".repeat(56)),
        );
        check(&format!("{:71}X\n// more remark", "//A DD DUMMY remark"), "A:DD:DUMMY");
        check(
            "// IF (RC = 0 |\n//  RC = 4) THEN remark\n// ENDIF it's over",
            ":IF:(RC = 0 |   RC = 4)  :ENDIF:",
        );
        check("//A DD DUMMY\n//B DD DSN=X,\n//C DD DUMMY", "line 2");
    }

    #[test]
    fn in_stream_data() {
        check(
            "//A DD *\none\n\ntwo\n\n/*\n/*\n//B DD *\nthree\n//",
            "A:DD:*<one><><two> B:DD:*<three> ::",
        );
        check(
            "//A DD DATA\n//one\n/*\n//B DD *,DLM='$$'\n/*\n$$",
            "A:DD:DATA<//one> B:DD:*,DLM='$$'</*>",
        );
        check("//SYSIN DD *\n/* c */\n LISTCAT\n/* end", "SYSIN:DD:*</* c */>< LISTCAT>");
        check("  //S EXEC X\n   LISTCAT\n  /*", "S:EXEC:X SYSIN:DD:*< LISTCAT>");
    }
}
