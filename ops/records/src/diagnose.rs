//! Telling from a file's first bytes what format it is likely to be in.

use crate::descriptor::{self, WORD_BYTES, Word};
use crate::{Format, Layout};
use filectl_text::CodePage;

/// The start of a file.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) bytes: &'a [u8],
    /// Whether that is all of it.
    pub(crate) whole: bool,
}

/// What a file looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Look {
    Bdw,
    Rdw,
    /// Lengths before the records, but not as z/OS writes them.
    OtherLengths(&'static str),
    Text {
        crlf: bool,
    },
    EbcdicLines,
    /// Characters without line ends.
    Unbroken {
        ebcdic: bool,
    },
    Unknown,
}

type Measure = fn(Word) -> Option<usize>;

/// Each gives the bytes of data after a word.
const OTHER_LENGTHS: [(&str, Measure); 5] = [
    ("leave out their own 4 bytes", |w| {
        (w[2..] == [0, 0]).then(|| u16::from_be_bytes([w[0], w[1]]).into())
    }),
    ("are little-endian", |w| (u32::from_le_bytes(w) as usize).checked_sub(WORD_BYTES)),
    ("are little-endian and leave out their own 4 bytes", |w| Some(u32::from_le_bytes(w) as usize)),
    ("are 32-bit numbers", |w| (u32::from_be_bytes(w) as usize).checked_sub(WORD_BYTES)),
    ("are 32-bit numbers that leave out their own 4 bytes", |w| {
        Some(u32::from_be_bytes(w) as usize)
    }),
];

fn segment_bytes(word: Word) -> Option<usize> {
    descriptor::segment(word).map(|(_, bytes)| bytes)
}

impl<'a> Sample<'a> {
    /// The pieces that length words mark off, if they lead right through the sample.
    fn pieces(self, measure: Measure) -> Option<Vec<Sample<'a>>> {
        let (mut rest, mut pieces) = (self.bytes, Vec::new());
        while let Some((word, after)) = rest.split_first_chunk() {
            let length = measure(*word).filter(|&length| length <= Layout::MAX_RECORD_BYTES)?;
            let (bytes, after) = after.split_at(length.min(after.len()));
            pieces.push(Sample { bytes, whole: bytes.len() == length });
            rest = after;
        }
        let ends_well = rest.is_empty() && pieces.last()?.whole;
        let has_data = pieces.iter().any(|piece| !piece.bytes.is_empty());
        (has_data && (ends_well || !self.whole)).then_some(pieces)
    }

    pub(crate) fn look(self) -> Look {
        let holds_segments = |block: &Sample| block.pieces(segment_bytes).is_some();
        let is_blocked = |blocks: Vec<Sample>| {
            holds_segments(&blocks[0])
                && blocks.iter().filter(|block| block.whole).all(holds_segments)
        };
        let fits = |measure| self.pieces(measure).is_some_and(|pieces| pieces[0].whole);
        if self.pieces(descriptor::block).is_some_and(is_blocked) {
            Look::Bdw
        } else if fits(segment_bytes) {
            Look::Rdw
        } else if let Some((how, _)) = OTHER_LENGTHS.iter().find(|(_, measure)| fits(*measure)) {
            Look::OtherLengths(how)
        } else {
            self.look_as_characters()
        }
    }

    fn look_as_characters(self) -> Look {
        let bytes = self.bytes;
        let words = |page: CodePage| {
            bytes
                .iter()
                .map(|&byte| page.character(byte))
                .filter(|&c| c == ' ' || c.is_ascii_alphanumeric())
                .count()
        };
        if bytes.starts_with(&[0xFF, 0xFE]) || bytes.starts_with(&[0xFE, 0xFF]) {
            return Look::Unknown;
        }
        let is_plain = bytes.iter().all(|byte| *byte >= b' ' || b"\t\n\r\x0C\x1A".contains(byte));
        let has_lines = bytes.iter().any(|byte| b"\n\r".contains(byte));
        if is_plain && has_lines {
            Look::Text { crlf: bytes.windows(2).any(|pair| pair == b"\r\n") }
        } else if words(CodePage::IBM_037) > words(CodePage::LATIN1)
            && str::from_utf8(bytes).is_err()
        {
            let is_end = |byte: &u8| [0x15, 0x25].contains(byte);
            let only_lines =
                bytes.iter().all(|byte| *byte >= 0x40 || *byte == 0x0D || is_end(byte));
            if only_lines && bytes.iter().any(is_end) {
                Look::EbcdicLines
            } else {
                Look::Unbroken { ebcdic: true }
            }
        } else if is_plain && !bytes.is_empty() {
            Look::Unbroken { ebcdic: false }
        } else {
            Look::Unknown
        }
    }

    /// Whether the look is reason enough to refuse a file that `layout` might well read through.
    pub(crate) fn contradicts(self, look: Look, layout: Layout) -> bool {
        // Records that start with their own length, or end with a line end, are no contradiction.
        let cuts_across = |pieces: &[usize], length: usize| {
            pieces.len() > 1 && pieces.iter().any(|piece| !length.is_multiple_of(*piece))
        };
        match (layout.format, look, layout.length) {
            (Format::Rdw, Look::Bdw, _) => true,
            (Format::Text, Look::Bdw | Look::Rdw | Look::Unbroken { ebcdic: true }, _) => true,
            (Format::Fixed, Look::Bdw, Some(_)) => true,
            (Format::Fixed, Look::Rdw, Some(length)) => {
                let pieces = self.pieces(segment_bytes).unwrap_or_default();
                let whole = pieces.iter().filter(|piece| piece.whole);
                cuts_across(
                    &whole.map(|piece| piece.bytes.len() + WORD_BYTES).collect::<Vec<_>>(),
                    length,
                )
            }
            (Format::Fixed, Look::Text { .. }, Some(length)) => {
                let lines = self
                    .bytes
                    .split_inclusive(|&byte| byte == b'\n')
                    .filter(|line| line.ends_with(b"\n"));
                let lines: Vec<_> = lines.map(<[u8]>::len).collect();
                let ends_a_line = !self.whole || self.bytes.ends_with(b"\n");
                ends_a_line
                    && lines.iter().all(|&line| line <= length + 2)
                    && cuts_across(&lines, length)
            }
            _ => false,
        }
    }
}

impl Look {
    /// What to tell someone who named `format`, unless the file looks like that.
    pub(crate) fn advice(self, format: Format) -> Option<String> {
        let (evidence, likely) = match self {
            Self::Bdw => {
                ("the file has a block descriptor word (BDW) before its RDWs", Format::Bdw)
            }
            Self::Rdw => ("the file has an RDW before each record, and no BDWs", Format::Rdw),
            Self::Text { crlf: true } => ("the file is text with CRLF line ends", Format::Text),
            Self::Text { crlf: false } => ("the file is text with LF line ends", Format::Text),
            Self::EbcdicLines if format != Format::Fixed => {
                ("the file is EBCDIC text with line ends", Format::Text)
            }
            Self::Unbroken { ebcdic: true } => {
                ("the file is EBCDIC with no descriptors or line ends", Format::Fixed)
            }
            Self::Unbroken { ebcdic: false } => {
                ("the file has no descriptors or line ends", Format::Fixed)
            }
            Self::OtherLengths(how) => {
                return Some(format!(
                    "the file's record lengths {how}; export it again with standard RDWs"
                ));
            }
            Self::Unknown | Self::EbcdicLines => return None,
        };
        (likely != format).then(|| format!("{evidence}; try --format {likely}"))
    }
}

/// What a word that is no descriptor is instead.
pub(crate) fn describe(word: Word) -> &'static str {
    let all = |page: CodePage, test: fn(char) -> bool| {
        word.iter().all(|&byte| test(page.character(byte)))
    };
    let is_text = |c: char| c == ' ' || c.is_ascii_graphic();
    if all(CodePage::IBM_037, |c| c.is_ascii_digit()) {
        "looks like EBCDIC digits"
    } else if all(CodePage::IBM_037, |c| c == ' ' || c.is_ascii_alphanumeric()) {
        "looks like EBCDIC text"
    } else if all(CodePage::LATIN1, is_text) {
        "looks like ASCII text"
    } else if word[2] > 3 || word[3] != 0 {
        "should end in two zero bytes"
    } else {
        "gives an impossible length"
    }
}
