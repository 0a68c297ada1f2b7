//! Reading text a line at a time, however it was saved.

use crate::CodePage;
use crate::encoding::{self, END_MARK, Encoding};
use std::io::{self, ErrorKind, Read};

const CHUNK_BYTES: usize = 64 << 10;
/// Room for the longest spanned record, in hexadecimal.
const MAX_LINE_BYTES: usize = 64 << 20;
/// Room for three million cards.
const MAX_TEXT_BYTES: usize = 256 << 20;

/// Text that could not be read. It displays as the cause alone, for the caller to put a place to.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct TextError {
    /// The line, from 1.
    pub line: u64,
    /// The cause in plain words.
    pub cause: String,
}

impl TextError {
    /// A failure at this line.
    pub fn new(line: u64, cause: String) -> Self {
        Self { line, cause }
    }
}

/// The bytes of a deck or a configuration, for [`decode_text`].
///
/// # Errors
/// The input failed, or is longer than any such text, as a data file or a device may be.
pub fn read_whole(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if input.take(MAX_TEXT_BYTES as u64 + 1).read_to_end(&mut bytes)? > MAX_TEXT_BYTES {
        let most = MAX_TEXT_BYTES >> 20;
        return Err(io::Error::other(format!("it is longer than {most} MiB; is this text?")));
    }
    Ok(bytes)
}

/// The whole of a deck, script or configuration, with a line feed after each line.
///
/// # Errors
/// The bytes are UTF-32 or damaged UTF-16.
pub fn decode_text(bytes: &[u8]) -> Result<String, TextError> {
    let mut lines = Lines::new(bytes).or_ebcdic(CodePage::LATIN1);
    let mut text = String::with_capacity(bytes.len());
    while let Some(line) = lines.next_line()? {
        text.push_str(line);
        text.push('\n');
    }
    Ok(text)
}

/// The lines of a text, each yielded as soon as its end has arrived.
///
/// The text is UTF-8 or UTF-16, with or without a byte-order mark. A line that is not valid UTF-8
/// is Latin-1. Lines end with LF, CR LF or CR, in any mixture, and a final X'1A' is dropped.
#[derive(Debug)]
pub struct Lines<R> {
    input: R,
    ebcdic: Option<CodePage>,
    encoding: Option<Encoding>,
    chunk: Vec<u8>,
    /// Bytes read and not yet converted.
    raw: Vec<u8>,
    /// Converted bytes, of which those before `start` have been yielded.
    text: Vec<u8>,
    start: usize,
    /// The last line ended with CR, so an LF that follows belongs to it.
    after_return: bool,
    at_end: bool,
    /// Reported once the sound lines before it have been yielded.
    failure: Option<String>,
    latin1: String,
    number: u64,
}

impl<R: Read> Lines<R> {
    /// The lines of `input`, which needs no buffering.
    pub fn new(input: R) -> Self {
        Self {
            input,
            ebcdic: None,
            encoding: None,
            chunk: vec![0; CHUNK_BYTES],
            raw: Vec::new(),
            text: Vec::new(),
            start: 0,
            after_return: false,
            at_end: false,
            failure: None,
            latin1: String::new(),
            number: 0,
        }
    }

    /// Also recognizes EBCDIC, with NL or LF line ends or as 80-byte cards. It is read as `page`
    /// if that is an EBCDIC page, else as 037, 500 or 1047, whichever its brackets suggest.
    #[must_use]
    pub fn or_ebcdic(self, page: CodePage) -> Self {
        Self { ebcdic: Some(page), ..self }
    }

    /// The number of the line last yielded, from 1.
    pub fn line_number(&self) -> u64 {
        self.number
    }

    /// The next line without its end, or `None` after the last.
    ///
    /// # Errors
    /// The input failed, is UTF-32 or damaged UTF-16, or has a line above 64 MiB. No line follows.
    pub fn next_line(&mut self) -> Result<Option<&str>, TextError> {
        let Some((start, end)) = self.find_line()? else { return Ok(None) };
        self.number += 1;
        let line = &self.text[start..end];
        Ok(Some(match str::from_utf8(line) {
            // Joining files leaves byte-order marks at the starts of lines.
            Ok(line) => line.trim_start_matches('\u{FEFF}'),
            Err(_) => {
                self.latin1 = CodePage::LATIN1.decode(line);
                &self.latin1
            }
        }))
    }

    fn find_line(&mut self) -> Result<Option<(usize, usize)>, TextError> {
        let mut searched = 0;
        loop {
            if self.after_return && self.start < self.text.len() {
                self.after_return = false;
                self.start += usize::from(self.text[self.start] == b'\n');
            }
            let (start, rest) = (self.start, &self.text[self.start..]);
            if let Some(found) = memchr::memchr2(b'\n', b'\r', &rest[searched..]) {
                let end = start + searched + found;
                (self.start, self.after_return) = (end + 1, self.text[end] == b'\r');
                return Ok(Some((start, end)));
            }
            searched = rest.len();
            if searched > MAX_LINE_BYTES {
                self.failure = Some("the line is longer than 64 MiB; is this text?".into());
            }
            if let Some(cause) = self.failure.take() {
                (self.start, self.at_end) = (self.text.len(), true);
                return Err(TextError { line: self.number + 1, cause });
            }
            if self.at_end {
                self.start = self.text.len();
                let last = rest.iter().rposition(|&byte| byte != END_MARK);
                return Ok(last.map(|last| (start, start + last + 1)));
            }
            self.failure = self.fill().err();
        }
    }

    fn fill(&mut self) -> Result<(), String> {
        self.text.drain(..self.start);
        self.start = 0;
        let count = match self.input.read(&mut self.chunk) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            other => other.map_err(|error| error.to_string())?,
        };
        self.raw.extend_from_slice(&self.chunk[..count]);
        self.at_end = count == 0;
        if self.encoding.is_none() && (self.at_end || encoding::is_enough(&self.raw)) {
            let (encoding, mark_bytes) = encoding::detect(&self.raw, self.ebcdic)?;
            self.raw.drain(..mark_bytes);
            self.encoding = Some(encoding);
        }
        self.encoding.map_or(Ok(()), |e| e.convert(&mut self.raw, self.at_end, &mut self.text))
    }
}

impl<R: Read> Iterator for Lines<R> {
    type Item = Result<String, TextError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_line().map(|line| line.map(str::to_owned)).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "[region] café\n\n  READ FILE(A)\n";

    /// Hands over one byte at a time.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    fn check(bytes: &[u8], want: &str) {
        assert_eq!(decode_text(bytes).unwrap(), want, "{bytes:02X?}");
        let lines = Lines::new(Trickle(bytes)).or_ebcdic(CodePage::LATIN1);
        assert_eq!(lines.map(|line| line.unwrap() + "\n").collect::<String>(), want);
    }

    #[test]
    fn every_way_of_saving_gives_the_same_lines() {
        for end in ["\n", "\r\n", "\r"] {
            let text = TEXT.replace('\n', end);
            check(&CodePage::LATIN1.encode(&text).unwrap(), TEXT);
            for text in [format!("\u{FEFF}{text}"), format!("{text}\x1A"), text] {
                check(text.as_bytes(), TEXT);
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    check(&text.encode_utf16().flat_map(order).collect::<Vec<_>>(), TEXT);
                }
            }
        }
        check(b"a\r\nb\rc\n\rd\x1A", "a\nb\nc\n\nd\n");
        check(b"\xFF\xFE\n\0\x3D\xD8\x00\xDE", "\n😀\n");
        check(b"", "");
    }

    #[test]
    fn ebcdic_comes_as_lines_or_cards() {
        let cards: String = TEXT.lines().map(|line| format!("{line:80}")).collect();
        for page in [CodePage::IBM_037, CodePage::IBM_500, CodePage::IBM_1047] {
            for text in [TEXT, &TEXT.replace('\n', "\u{85}"), &cards] {
                check(&page.encode(text).unwrap(), TEXT);
            }
            check(&page.encode(&cards.repeat(40)).unwrap(), &TEXT.repeat(40));
        }
    }

    #[test]
    fn a_line_is_yielded_without_reading_past_it() {
        let mut input = Trickle(b"one\rtwo\n");
        assert_eq!(Lines::new(&mut input).next_line(), Ok(Some("one")));
        assert_eq!(input.0, b"two\n");
    }

    #[test]
    fn damage_is_reported_with_its_line() {
        assert_eq!(decode_text(b"\xFF\xFEa\0\n\0\x00\xDCb\0c\0").unwrap_err().line, 2);
        assert!(decode_text(b"\xFF\xFEa\0b").unwrap_err().cause.contains("middle"));
        assert!(decode_text(b"\xFF\xFE\0\0a\0\0\0").unwrap_err().cause.contains("UTF-32"));
    }
}
