//! The lines of a deck, and their sequence numbers.

use std::{fmt, rc::Rc};

/// The last column of text on a card.
pub(crate) const MARGIN: usize = 72;
pub(crate) const CARD_COLUMNS: usize = 80;
const TAB_COLUMNS: usize = 8;

/// A line of a deck, or of a member that it names.
#[derive(Clone, Debug, Default)]
pub(crate) struct At {
    file: Rc<str>,
    pub(crate) line: usize,
}

impl fmt::Display for At {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Why a command or a statement could not be done.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    /// The message's id. Empty for JCL.
    pub(crate) id: &'static str,
    /// Without it, the place is the command's first line.
    pub(crate) at: Option<At>,
    pub(crate) cause: String,
}

impl Failure {
    pub(crate) fn new(id: &'static str, cause: impl fmt::Display) -> Self {
        Self { id, at: None, cause: cause.to_string() }
    }
}

impl At {
    pub(crate) fn fail(&self, id: &'static str, cause: impl fmt::Display) -> Failure {
        Failure { at: Some(self.clone()), ..Failure::new(id, cause) }
    }
}

/// A line, without tabs or trailing blanks.
#[derive(Clone, Debug)]
pub(crate) struct Card {
    pub(crate) at: At,
    pub(crate) text: String,
}

impl Card {
    /// What columns 73 to 80 hold, if that is plainly a sequence number and not text.
    pub(crate) fn sequence_number(&self) -> Option<&str> {
        let (start, before) = self.text.char_indices().nth(MARGIN - 1)?;
        let tail = &self.text[start + before.len_utf8()..];
        let field = tail.trim_start();
        let digits = field.bytes().rev().take_while(u8::is_ascii_digit).count();
        let is_number = if field.len() == CARD_COLUMNS - MARGIN {
            // After a full stop, it is the last qualifier of a name.
            digits >= 3
                && before != '.'
                && field.bytes().all(|b| b.is_ascii_alphanumeric() || b"@#$".contains(&b))
        } else {
            digits >= 3 && digits == field.len() && (tail != field || " -+".contains(before))
        };
        (is_number && tail.len() <= CARD_COLUMNS - MARGIN).then_some(tail)
    }

    /// Its text without a sequence number.
    pub(crate) fn unnumbered(&self) -> &str {
        self.text[..self.text.len() - self.sequence_number().map_or(0, str::len)].trim_end()
    }
}

/// The cards of a file, however it was saved.
pub(crate) fn cards(file: &str, bytes: &[u8]) -> Result<Vec<Card>, Failure> {
    let file: Rc<str> = file.into();
    let at = |line| At { file: file.clone(), line };
    let text = filectl_text::decode_text(bytes)
        .map_err(|error| at(error.line as usize).fail("IDC3300I", error))?;
    let card = |(line, number): (&str, usize)| {
        let line = line.trim_end();
        // A tab is one blank, unless it is what brings a sequence number to its column.
        let expanded = Card { at: at(number), text: expand_tabs(line) };
        if expanded.sequence_number().is_some() {
            expanded
        } else {
            Card { text: line.replace('\t', " "), ..expanded }
        }
    };
    let mut cards: Vec<_> = text.lines().zip(1..).map(card).collect();
    cards.truncate(cards.iter().rposition(|card| !card.text.is_empty()).map_or(0, |last| last + 1));
    Ok(cards)
}

fn expand_tabs(line: &str) -> String {
    let mut pieces = line.split('\t');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    let mut columns = text.chars().count();
    for piece in pieces {
        let blanks = TAB_COLUMNS - columns % TAB_COLUMNS;
        text.extend(std::iter::repeat_n(' ', blanks).chain(piece.chars()));
        columns += blanks + piece.chars().count();
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(line: &str) -> String {
        cards("deck", line.as_bytes()).unwrap()[0].unnumbered().into()
    }

    #[test]
    fn sequence_numbers_are_cut() {
        for number in ["00010000", "JOB05067", "    0010", "000100"] {
            assert_eq!(kept(&format!("{:72}{number}", " LISTCAT")), " LISTCAT");
            assert_eq!(kept(&format!("{:>72}{number}", "é -")).trim(), "é -");
        }
        assert_eq!(kept(&format!("{:>72}00000100", "A.B")).trim(), "A.B");
        assert_eq!(kept(&format!(" LISTCAT{}00000100", "\t".repeat(8))), " LISTCAT");
    }

    #[test]
    fn text_beyond_the_margin_is_kept() {
        let ends = [
            ("DELETE A.", "D2024001"),
            ("DELETE A ", "CLUSTER"),
            ("DELETE A.D2", "024"),
            ("MAXCC = ", "0"),
        ];
        for (before, after) in
            ends.into_iter().chain([("KEYS(1 ", "1000) -"), ("FROMKEY(", "0000000001)")])
        {
            let line = format!("{before:>72}{after}");
            assert_eq!(kept(&line), line);
        }
    }
}
