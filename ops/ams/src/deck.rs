//! The lines of a deck, and their sequence numbers.

use std::{fmt, rc::Rc};

pub(crate) use filectl_text::{CARD_COLUMNS, MARGIN};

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
        filectl_text::sequence_number(&self.text)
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
    let card = |(line, number)| Card { at: at(number), text: filectl_text::without_tabs(line) };
    let mut cards: Vec<_> = text.lines().zip(1..).map(card).collect();
    cards.truncate(cards.iter().rposition(|card| !card.text.is_empty()).map_or(0, |last| last + 1));
    Ok(cards)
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
