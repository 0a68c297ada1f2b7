//! Telling a text file's encoding from its first bytes, and turning it into UTF-8.

use crate::CodePage;

/// DOS's end-of-file mark.
pub(crate) const END_MARK: u8 = 0x1A;
/// The most bytes that detection asks for.
const SAMPLE_BYTES: usize = 4096;
const CARD_BYTES: usize = 80;
const EBCDIC_LINE_ENDS: [u8; 2] = [0x15, 0x25];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Encoding {
    /// UTF-8 or Latin-1, which each line settles for itself.
    Bytes,
    Utf16 {
        big_endian: bool,
    },
    Ebcdic {
        page: CodePage,
        cards: bool,
    },
}

/// Whether detection has enough. One line must do, since its writer may be waiting for an answer.
pub(crate) fn is_enough(sample: &[u8]) -> bool {
    sample.len() >= SAMPLE_BYTES
        || sample.iter().any(|byte| b"\n\r".contains(byte))
        || (sample.iter().any(|byte| EBCDIC_LINE_ENDS.contains(byte)) && is_ebcdic(sample))
}

/// The encoding, and the length of its byte-order mark. EBCDIC is considered if `page` is given.
pub(crate) fn detect(bytes: &[u8], page: Option<CodePage>) -> Result<(Encoding, usize), String> {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    Ok(match (sample, page) {
        ([0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..], _) => {
            return Err("the text is in UTF-32; save it as UTF-8".into());
        }
        ([0xEF, 0xBB, 0xBF, ..], _) => (Encoding::Bytes, 3),
        ([0xFF, 0xFE, ..], _) => (Encoding::Utf16 { big_endian: false }, 2),
        ([0xFE, 0xFF, ..], _) => (Encoding::Utf16 { big_endian: true }, 2),
        _ if is_utf16(sample, 1) => (Encoding::Utf16 { big_endian: false }, 0),
        _ if is_utf16(sample, 0) => (Encoding::Utf16 { big_endian: true }, 0),
        (_, Some(page)) if is_ebcdic(sample) => {
            let page = if page.is_ebcdic() { page } else { page_by_brackets(sample) };
            let whole_cards =
                sample.len() == SAMPLE_BYTES || sample.len().is_multiple_of(CARD_BYTES);
            let cards = whole_cards && !sample.iter().any(|byte| EBCDIC_LINE_ENDS.contains(byte));
            (Encoding::Ebcdic { page, cards }, 0)
        }
        _ => (Encoding::Bytes, 0),
    })
}

/// Whether most pairs of bytes are a Latin-1 character, with its zero at `high`.
fn is_utf16(sample: &[u8], high: usize) -> bool {
    let latin = sample.chunks_exact(2).filter(|pair| pair[high] == 0 && pair[1 - high] != 0);
    latin.count() * 4 > sample.len()
}

fn is_ebcdic(sample: &[u8]) -> bool {
    let words = |page: CodePage| {
        let characters = sample.iter().map(|&byte| page.character(byte));
        characters.filter(|&c| c == ' ' || c.is_ascii_alphanumeric()).count()
    };
    // An ASCII blank or line feed is a control code in EBCDIC that text never holds.
    !sample.iter().any(|byte| b" \n".contains(byte))
        && words(CodePage::IBM_037) > words(CodePage::LATIN1)
}

/// The English pages differ in little but their brackets.
fn page_by_brackets(sample: &[u8]) -> CodePage {
    let pairs = |page: &CodePage| {
        let count = |c| sample.iter().filter(|&&byte| page.character(byte) == c).count();
        count('[').min(count(']'))
    };
    // The last of equals wins.
    let pages = [CodePage::IBM_500, CodePage::IBM_1047, CodePage::IBM_037];
    pages.into_iter().max_by_key(pairs).unwrap_or_default()
}

impl Encoding {
    /// Moves all that it can from `raw` to `text`, and leaves a character or card cut short.
    pub(crate) fn convert(
        self,
        raw: &mut Vec<u8>,
        at_end: bool,
        text: &mut Vec<u8>,
    ) -> Result<(), String> {
        let used = match self {
            Self::Bytes => {
                text.extend_from_slice(raw);
                raw.len()
            }
            Self::Utf16 { big_endian } => convert_utf16(raw, big_endian, at_end, text)?,
            Self::Ebcdic { page, cards: false } => {
                text.extend(page.decode(raw).replace('\u{85}', "\n").bytes());
                raw.len()
            }
            Self::Ebcdic { page, cards: true } => {
                let used = raw.len() - if at_end { 0 } else { raw.len() % CARD_BYTES };
                for card in raw[..used].chunks(CARD_BYTES) {
                    text.extend(page.decode(card).trim_end_matches(' ').bytes().chain([b'\n']));
                }
                used
            }
        };
        raw.drain(..used);
        Ok(())
    }
}

fn convert_utf16(
    raw: &[u8],
    big_endian: bool,
    at_end: bool,
    text: &mut Vec<u8>,
) -> Result<usize, String> {
    let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
    let mut used = 0;
    for decoded in char::decode_utf16(raw.as_chunks().0.iter().copied().map(unit)) {
        match decoded {
            Ok(character) => {
                text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
                used += 2 * character.len_utf16();
            }
            Err(_) if raw.len() - used < 4 => break,
            Err(error) => return Err(format!("the text is damaged UTF-16: {error}")),
        }
    }
    if at_end && !matches!(raw[used..], [] | [END_MARK]) {
        return Err("the UTF-16 text ends in the middle of a character".into());
    }
    Ok(used)
}
