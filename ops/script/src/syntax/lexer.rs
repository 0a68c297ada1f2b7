//! Splitting a line into keywords and their values.

use super::SyntaxError;

/// `NAME` or `NAME(value)`.
#[derive(Debug)]
pub(super) struct Word<'a> {
    pub name: &'a str,
    /// Its byte offset in the line.
    pub at: usize,
    pub value: Option<Value<'a>>,
}

#[derive(Debug)]
pub(super) struct Value<'a> {
    pub kind: Kind<'a>,
    pub at: usize,
}

#[derive(Debug)]
pub(super) enum Kind<'a> {
    /// What lies between the quotes, with each quote inside still doubled.
    Text {
        raw: &'a str,
        quote: char,
    },
    Hex(Vec<u8>),
    /// `&NAME`, with its ampersand.
    Variable(&'a str),
    Bare(&'a str),
}

pub(super) struct Lexer<'a> {
    line: &'a str,
    at: usize,
}

pub(super) fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_@#$".contains(c)
}

const CURLY_QUOTES: [char; 4] = ['‘', '’', '“', '”'];

impl<'a> Lexer<'a> {
    pub(super) fn new(line: &'a str) -> Self {
        Self { line, at: 0 }
    }

    fn rest(&self) -> &'a str {
        &self.line[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Skips blanks, then takes `expected` if it is next.
    fn take(&mut self, expected: char) -> bool {
        self.take_while(char::is_whitespace);
        let found = self.rest().starts_with(expected);
        self.at += usize::from(found);
        found
    }

    /// Takes `NAME:`, if the line starts so.
    pub(super) fn label(&mut self) -> Option<&'a str> {
        self.take_while(char::is_whitespace);
        let start = self.at;
        let name = self.take_while(is_name_character);
        if !name.is_empty() && self.take(':') {
            return Some(name);
        }
        self.at = start;
        None
    }

    /// The rest of the line, which may close with a full stop or a semicolon, and a comment.
    pub(super) fn words(&mut self) -> Result<Vec<Word<'a>>, SyntaxError> {
        let mut words = Vec::with_capacity(8);
        loop {
            self.take_while(|c| c.is_whitespace() || c == ',');
            let rest = self.rest();
            let rest = rest.strip_prefix(['.', ';']).unwrap_or(rest).trim_start();
            if rest.is_empty() || rest.starts_with('#') {
                return Ok(words);
            }
            let at = self.at;
            let name = self.take_while(is_name_character);
            if name.is_empty() {
                return Err(self.unexpected("a keyword"));
            }
            let value = if self.take('(') { Some(self.value()?) } else { None };
            if value.is_some() && !self.take(')') {
                return Err(self.unexpected(&format!("`)` to close {}(", name.to_uppercase())));
            }
            words.push(Word { name, at, value });
        }
    }

    fn unexpected(&self, wanted: &str) -> SyntaxError {
        let found = match self.rest().chars().next() {
            None => "the end of the line".into(),
            Some(c) if CURLY_QUOTES.contains(&c) => format!("`{c}`; use straight quotes"),
            Some(c) if c.is_control() => format!("the control code X'{:02X}'", u32::from(c)),
            Some(c) => format!("`{c}`"),
        };
        SyntaxError::new(self.at, format!("expected {wanted}, found {found}"))
    }

    fn value(&mut self) -> Result<Value<'a>, SyntaxError> {
        self.take_while(char::is_whitespace);
        let at = self.at;
        let kind = match *self.rest().as_bytes() {
            [quote @ (b'\'' | b'"'), ..] => Kind::Text { raw: self.quoted()?, quote: quote.into() },
            [b'X' | b'x', b'\'' | b'"', ..] => {
                self.at += 1;
                Kind::Hex(hex_bytes(self.quoted()?, at + 2)?)
            }
            _ => match self.take_while(is_bare_character) {
                "" => return Err(self.unexpected("a value")),
                "&" => return Err(self.unexpected("a variable's name")),
                name if name.starts_with('&') => Kind::Variable(name),
                bare => Kind::Bare(bare),
            },
        };
        Ok(Value { kind, at })
    }

    fn quoted(&mut self) -> Result<&'a str, SyntaxError> {
        let (quote, body) = self.rest().split_at(1);
        let mut end = 0;
        while let Some(found) = body[end..].find(char::from(quote.as_bytes()[0])) {
            end += found;
            if !body[end + 1..].starts_with(quote) {
                self.at += end + 2;
                return Ok(&body[..end]);
            }
            end += 2;
        }
        Err(SyntaxError::new(self.at, "this quote is never closed; a command takes one line"))
    }
}

fn is_bare_character(c: char) -> bool {
    !(c.is_whitespace() || c.is_control() || "()'\"".contains(c) || CURLY_QUOTES.contains(&c))
}

fn hex_bytes(digits: &str, at: usize) -> Result<Vec<u8>, SyntaxError> {
    if let Some((index, c)) =
        digits.char_indices().find(|&(_, c)| !c.is_ascii_hexdigit() && c != ' ')
    {
        return Err(SyntaxError::new(at + index, format!("{c:?} is not a hexadecimal digit")));
    }
    hex::decode(digits.replace(' ', ""))
        .map_err(|_| SyntaxError::new(at, "a hexadecimal literal needs an even number of digits"))
}
