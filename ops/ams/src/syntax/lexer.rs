//! Margins, comments, continuation and literals.

use crate::deck::{At, Card, Failure};
use std::{fmt, iter::Peekable, ops::Range};

/// A value as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Literal {
    /// Folded to upper case.
    Word(String),
    Quoted(String),
    Hex(String),
    Binary(String),
}

impl Literal {
    pub(crate) fn number(&self) -> Option<u64> {
        let (digits, radix) = match self {
            Self::Word(digits) => (digits, 10),
            Self::Hex(digits) => (digits, 16),
            Self::Binary(digits) => (digits, 2),
            Self::Quoted(_) => return None,
        };
        u64::from_str_radix(digits, radix).ok()
    }

    /// What it says, without its quotes.
    pub(crate) fn text(&self) -> &str {
        let (Self::Word(text) | Self::Quoted(text) | Self::Hex(text) | Self::Binary(text)) = self;
        text
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(text) => f.write_str(text),
            Self::Quoted(text) => write!(f, "'{text}'"),
            Self::Hex(text) => write!(f, "X'{text}'"),
            Self::Binary(text) => write!(f, "B'{text}'"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Literal(Literal),
    Open,
    Close,
    /// Text that cannot be read, and why.
    Bad(&'static str),
    /// Text after a semicolon.
    Ignored,
    /// A line that holds only a comment.
    Comment,
    /// The end of a line that is not continued.
    End,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) at: At,
}

impl Token {
    pub(crate) fn word(&self) -> Option<&str> {
        match &self.kind {
            Kind::Literal(Literal::Word(word)) => Some(word),
            _ => None,
        }
    }

    /// The failure for a token that has no place where it stands.
    pub(crate) fn unexpected(&self) -> Failure {
        match self.kind {
            Kind::Bad(cause) => self.at.fail("IDC3205I", cause),
            Kind::Close => self.at.fail("IDC3209I", "this ) has no ( to match it"),
            _ => self.at.fail(
                "IDC3219I",
                "a command starts with its verb; does the line before lack its - at the end?",
            ),
        }
    }
}

pub(crate) struct Lexer<'a> {
    cards: &'a [Card],
    /// How many cards have been read.
    pub(crate) read: usize,
    /// PARM MARGINS: the columns, from 0, that hold text.
    pub(crate) margins: Option<Range<usize>>,
    /// The card on which the open comment is known to end.
    comment_end: usize,
}

/// A command's text being gathered from its cards.
#[derive(Default)]
struct Gathered<'a> {
    characters: Vec<(char, &'a At)>,
    quoted: bool,
    open_comment: Option<&'a At>,
    has_comment: bool,
    open_lists: isize,
    /// Tokens that are not made from `characters`.
    after: Vec<Token>,
}

impl<'a> Gathered<'a> {
    /// Adds a line without its comments, and says whether a semicolon ended it.
    fn add(&mut self, text: &str, at: &'a At) -> bool {
        let mut rest = text.chars().peekable();
        while let Some(c) = rest.next() {
            if self.open_comment.is_some() {
                self.open_comment.take_if(|_| c == '*' && rest.next_if_eq(&'/').is_some());
            } else if self.quoted || c == '\'' {
                self.quoted ^= c == '\'';
                self.characters.push((c, at));
            } else if c == '/' && rest.next_if_eq(&'*').is_some() {
                (self.open_comment, self.has_comment) = (Some(at), true);
                self.characters.push((' ', at));
            } else if c == ';' {
                let rest: String = rest.collect();
                if !rest.trim().is_empty() && !rest.trim().starts_with("/*") {
                    self.after.push(Token { kind: Kind::Ignored, at: at.clone() });
                }
                return true;
            } else {
                self.open_lists += isize::from(c == '(') - isize::from(c == ')');
                self.characters.push((c, at));
            }
        }
        false
    }

    /// Removes the continuation mark of the line that began at `start`.
    fn take_mark(&mut self, start: usize) -> Option<char> {
        let last =
            start + self.characters[start..].iter().rposition(|(c, _)| !c.is_whitespace())?;
        let (mark, at) = self.characters[last];
        if mark == '+' || (mark == '-' && !self.quoted) {
            self.characters.truncate(last);
            self.characters.extend((mark == '-').then_some((' ', at)));
            return Some(mark);
        }
        None
    }
}

impl<'a> Lexer<'a> {
    pub(crate) fn new(cards: &'a [Card]) -> Self {
        Self { cards, read: 0, margins: None, comment_end: 0 }
    }

    fn text(&self, card: &Card) -> String {
        match &self.margins {
            Some(margins) => card.text.chars().take(margins.end).skip(margins.start).collect(),
            None => card.unnumbered().into(),
        }
    }

    /// Whether the open comment ends before another starts, so that it needs no continuation mark.
    fn comment_ends(&mut self) -> bool {
        if self.comment_end < self.read {
            let delimiter = |(index, card): (usize, &Card)| {
                let (close, open) = (card.text.find("*/"), card.text.find("/*"));
                close.or(open).map(|_| {
                    close.is_some_and(|close| open.is_none_or(|open| close < open)).then_some(index)
                })
            };
            self.comment_end = self
                .cards
                .iter()
                .enumerate()
                .skip(self.read)
                .find_map(delimiter)
                .flatten()
                .unwrap_or(0);
        }
        self.comment_end >= self.read
    }

    /// The tokens of the next line and its continuations, of which the last is `End`.
    pub(crate) fn next_line(&mut self) -> Option<Vec<Token>> {
        let first = self.cards.get(self.read)?;
        let (mut gathered, mut mark) = (Gathered::default(), None);
        while let Some(card) = self.cards.get(self.read) {
            self.read += 1;
            let text = self.text(card);
            let (start, in_comment) = (gathered.characters.len(), gathered.open_comment.is_some());
            // JCL's delimiter is often left in a deck that was cut from a job.
            if !in_comment && text.trim() == "/*" && !self.comment_ends() {
                break;
            }
            if gathered.add(if mark == Some('+') { text.trim_start() } else { &text }, &card.at) {
                break;
            }
            let only_comment =
                in_comment && gathered.characters[start..].iter().all(|(c, _)| *c == ' ');
            mark = gathered.take_mark(start).or(mark.filter(|_| only_comment));
            let goes_on = if gathered.open_comment.is_some() {
                text.trim_end().ends_with(['-', '+']) || self.comment_ends()
            } else {
                let closes = |next: &Card| self.text(next).trim_start().starts_with(')');
                mark.is_some()
                    || (gathered.open_lists > 0 && self.cards.get(self.read).is_some_and(closes))
            };
            if !goes_on {
                break;
            }
        }
        let mut tokens = tokens(&gathered.characters);
        if let Some(at) = gathered.open_comment {
            tokens.push(Token {
                kind: Kind::Bad("this comment has no */ to end it"),
                at: at.clone(),
            });
        }
        if tokens.is_empty() && gathered.has_comment {
            tokens.push(Token { kind: Kind::Comment, at: first.at.clone() });
        }
        tokens.append(&mut gathered.after);
        tokens.push(Token { kind: Kind::End, at: first.at.clone() });
        Some(tokens)
    }
}

fn tokens(characters: &[(char, &At)]) -> Vec<Token> {
    let is_separator = |c: char| c.is_whitespace() || c == ',';
    let (mut rest, mut tokens) = (characters.iter().copied().peekable(), Vec::new());
    while let Some((first, at)) = rest.next() {
        let kind = match first {
            '(' => Kind::Open,
            ')' => Kind::Close,
            '\'' => quoted(&mut rest, Literal::Quoted),
            _ if is_separator(first) => continue,
            _ => {
                let mut word = String::from(first);
                word.extend(std::iter::from_fn(|| {
                    rest.next_if(|&(c, _)| !is_separator(c) && !"()'".contains(c)).map(|(c, _)| c)
                }));
                word.make_ascii_uppercase();
                // In `MAXCC=X'04'`, the prefix follows an operator.
                let prefix = word
                    .rsplit(['=', '<', '>'])
                    .next()
                    .filter(|prefix| ["X", "B"].contains(prefix));
                if prefix.is_some() && rest.next_if(|&(c, _)| c == '\'').is_some() {
                    let literal =
                        if word.pop() == Some('X') { Literal::Hex } else { Literal::Binary };
                    let before = Token { kind: Kind::Literal(Literal::Word(word)), at: at.clone() };
                    tokens.extend(Some(before).filter(|token| token.word() != Some("")));
                    quoted(&mut rest, literal)
                } else {
                    Kind::Literal(Literal::Word(word))
                }
            }
        };
        tokens.push(Token { kind, at: at.clone() });
    }
    tokens
}

fn quoted<T>(
    rest: &mut Peekable<impl Iterator<Item = (char, T)>>,
    literal: fn(String) -> Literal,
) -> Kind {
    let mut text = String::new();
    while let Some((c, _)) = rest.next() {
        if c == '\'' && rest.next_if(|(c, _)| *c == '\'').is_none() {
            return Kind::Literal(literal(text));
        }
        text.push(c);
    }
    Kind::Bad("this quote is not closed; to split a value, end the line with +")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(deck: &str, want: &str) {
        let cards = crate::deck::cards("deck", deck.as_bytes()).unwrap();
        let mut lexer = Lexer::new(&cards);
        let show = |token: Token| match token.kind {
            Kind::Literal(literal) => literal.to_string(),
            Kind::End => "|".into(),
            Kind::Bad(_) => format!("Bad@{}", token.at.line),
            other => format!("{other:?}"),
        };
        assert_eq!(
            std::iter::from_fn(|| lexer.next_line())
                .flatten()
                .map(show)
                .collect::<Vec<_>>()
                .join(" "),
            want
        );
    }

    #[test]
    fn continuation() {
        check("a -\nb-\n -\n c\nd", "A B C | D |");
        check(" A.B+\n    C 'x +\n  y'", "A.BC 'x y' |");
        check(" A -\n\n B -\n /* end */\n C -", "A | B | C |");
        check(" A(B\n )\n )", "A Open B Close | Close |");
        check(" A; B\n C; /* fine */", "A Ignored | C |");
    }

    #[test]
    fn comments() {
        check(" A/**/B /* x */ -\n C - /* y */\n D", "A B C D |");
        check(" A /* x -\n /* y */ -\n B", "A B |");
        check(" A - /* x\n y */\n B", "A B |");
        check(" A -\n /* x\n y */\n B", "A | B |");
        check("/*\n DELETE A\n*/\n B\n/*\n/*", "Comment | B | | |");
        check(" A /* open\n B /* shut */", "A Bad@1 | B |");
    }

    #[test]
    fn literals() {
        check(
            " k(1,x'1f')b'10' 'it''s /*;' MAXCC=X'04'",
            "K Open 1 X'1f' Close B'10' 'it's /*;' MAXCC= X'04' |",
        );
        check(" A -\n 'open -\n B", "A Bad@2 | B |");
        assert_eq!(
            [Literal::Hex("1f".into()), Literal::Binary("101".into())].map(|l| l.number()),
            [Some(31), Some(5)]
        );
    }
}
