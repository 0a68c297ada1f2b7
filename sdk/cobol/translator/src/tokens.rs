//! The words of preprocessed COBOL. It is bytes, since literals may be in any code page.

use std::borrow::Cow;

#[derive(Clone, Copy)]
pub(crate) struct Token<'a> {
    pub(crate) text: &'a [u8],
    /// Where it starts in the preprocessed text.
    pub(crate) start: usize,
    pub(crate) file: &'a [u8],
    pub(crate) line: u32,
}

impl Token<'_> {
    pub(crate) fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word.as_bytes())
    }

    pub(crate) fn end(&self) -> usize {
        self.start + self.text.len()
    }

    pub(crate) fn word(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.text)
    }

    pub(crate) fn upper(&self) -> String {
        self.word().to_ascii_uppercase()
    }

    pub(crate) fn is_string(&self) -> bool {
        matches!(self.text.last(), Some(b'"' | b'\''))
    }

    pub(crate) fn is_number(&self) -> bool {
        self.word().parse::<i64>().is_ok()
    }
}

/// Where these words first occur in a row.
pub(crate) fn find(tokens: &[Token<'_>], words: &[&str]) -> Option<usize> {
    tokens.windows(words.len()).position(|row| row.iter().zip(words).all(|(t, word)| t.is(word)))
}

pub(crate) fn scan(text: &[u8]) -> Vec<Token<'_>> {
    let (mut tokens, mut file, mut line, mut offset) = (Vec::new(), &b""[..], 1, 0);
    for row in text.split_inclusive(|&byte| byte == b'\n') {
        if let Some(mark) = line_mark(row) {
            (line, file) = mark;
        } else {
            let mut at = if row.starts_with(b"#") { row.len() } else { 0 };
            while at < row.len() {
                let length = token_length(&row[at..]);
                if !is_separator(row[at]) {
                    tokens.push(Token {
                        text: &row[at..at + length],
                        start: offset + at,
                        file,
                        line,
                    });
                }
                at += length;
            }
            line = u32::saturating_add(line, 1);
        }
        offset += row.len();
    }
    tokens
}

fn line_mark(row: &[u8]) -> Option<(u32, &[u8])> {
    let rest = row.strip_prefix(b"#line ")?.trim_ascii_end();
    let (number, name) = rest.split_at(rest.iter().position(|&byte| byte == b' ')?);
    Some((
        str::from_utf8(number).ok()?.parse().ok()?,
        name.strip_prefix(b" \"")?.strip_suffix(b"\"")?,
    ))
}

fn is_separator(byte: u8) -> bool {
    byte.is_ascii_whitespace() || b",;".contains(&byte)
}

fn token_length(text: &[u8]) -> usize {
    let mut quote = None;
    let ends = |(at, &byte): (usize, &u8)| {
        match quote {
            Some(open) if byte == open => quote = None,
            Some(_) => {}
            None if b"\"'".contains(&byte) => quote = Some(byte),
            None if byte == b'.' => return text.get(at + 1).is_none_or(u8::is_ascii_whitespace),
            None => return is_separator(byte) || b"()".contains(&byte),
        }
        false
    };
    text.iter().enumerate().position(ends).unwrap_or(text.len()).max(1)
}
