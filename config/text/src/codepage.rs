//! Single-byte code pages.

use crate::tables::{self, Changes};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, str::FromStr};

const EURO: char = '€';
/// The character that the euro pages gave up for the euro.
const CURRENCY: char = '¤';

struct Table {
    name: &'static str,
    ccsid: u16,
    euro: bool,
    characters: [char; 256],
    /// The byte of each Latin-1 character.
    bytes: [u8; 256],
}

impl Table {
    const fn new(name: &'static str, ccsid: u16, changes: Option<Changes>) -> Self {
        let euro = matches!(ccsid, 1140..=1149);
        let (mut characters, mut bytes) = (['\0'; 256], [0; 256]);
        let mut byte = 0;
        while byte < 256 {
            let character = match changes {
                Some(changes) => ebcdic_character(byte as u8, changes),
                None => byte as u8 as char,
            };
            bytes[character as usize] = byte as u8;
            characters[byte] = if euro && character == CURRENCY { EURO } else { character };
            byte += 1;
        }
        Self { name, ccsid, euro, characters, bytes }
    }
}

const fn ebcdic_character(byte: u8, mut changes: Changes) -> char {
    while let [(changed, character), rest @ ..] = changes {
        if *changed == byte {
            return *character;
        }
        changes = rest;
    }
    tables::IBM_037[byte as usize] as char
}

static TABLES: [Table; 22] = [
    Table::new("latin1", 819, None),
    Table::new("ibm-037", 37, Some(&[])),
    Table::new("ibm-500", 500, Some(tables::IBM_500)),
    Table::new("ibm-1047", 1047, Some(tables::IBM_1047)),
    Table::new("ibm-273", 273, Some(tables::IBM_273)),
    Table::new("ibm-277", 277, Some(tables::IBM_277)),
    Table::new("ibm-278", 278, Some(tables::IBM_278)),
    Table::new("ibm-280", 280, Some(tables::IBM_280)),
    Table::new("ibm-284", 284, Some(tables::IBM_284)),
    Table::new("ibm-285", 285, Some(tables::IBM_285)),
    Table::new("ibm-297", 297, Some(tables::IBM_297)),
    Table::new("ibm-871", 871, Some(tables::IBM_871)),
    Table::new("ibm-1140", 1140, Some(&[])),
    Table::new("ibm-1141", 1141, Some(tables::IBM_273)),
    Table::new("ibm-1142", 1142, Some(tables::IBM_277)),
    Table::new("ibm-1143", 1143, Some(tables::IBM_278)),
    Table::new("ibm-1144", 1144, Some(tables::IBM_280)),
    Table::new("ibm-1145", 1145, Some(tables::IBM_284)),
    Table::new("ibm-1146", 1146, Some(tables::IBM_285)),
    Table::new("ibm-1147", 1147, Some(tables::IBM_297)),
    Table::new("ibm-1148", 1148, Some(tables::IBM_500)),
    Table::new("ibm-1149", 1149, Some(tables::IBM_871)),
];

/// A single-byte code page: Latin-1, which is the default, or one of the EBCDIC pages.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct CodePage(u8);

/// A character that a code page lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("code page {page} has no {character:?} (U+{:04X})", u32::from(*.character))]
#[non_exhaustive]
pub struct Unmappable {
    /// The character.
    pub character: char,
    /// How many characters come before it.
    pub index: usize,
    /// The code page.
    pub page: CodePage,
}

/// A name that is no code page's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown code page `{0}`; use latin1, or ibm- and one of 037, 273, 277, 278, 280, 284, 285, \
     297, 500, 871, 1047 and 1140 to 1149"
)]
pub struct UnknownCodePage(String);

impl CodePage {
    /// ISO 8859-1, of which ASCII is the first half.
    pub const LATIN1: Self = Self(0);
    /// EBCDIC for the United States and Canada.
    pub const IBM_037: Self = Self(1);
    /// International EBCDIC.
    pub const IBM_500: Self = Self(2);
    /// The EBCDIC of z/OS UNIX.
    pub const IBM_1047: Self = Self(3);

    /// Every code page.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..TABLES.len() as u8).map(Self)
    }

    fn table(self) -> &'static Table {
        &TABLES[usize::from(self.0)]
    }

    /// Its name, such as `ibm-037`.
    pub fn name(self) -> &'static str {
        self.table().name
    }

    /// Whether it is an EBCDIC page.
    pub fn is_ebcdic(self) -> bool {
        self != Self::LATIN1
    }

    /// The byte of a blank.
    pub fn blank(self) -> u8 {
        self.table().bytes[usize::from(b' ')]
    }

    /// The bytes of `text`.
    ///
    /// # Errors
    /// The first character that the page lacks.
    pub fn encode(self, text: &str) -> Result<Vec<u8>, Unmappable> {
        let mut bytes = Vec::with_capacity(text.len());
        self.encode_into(text, &mut bytes).map(|()| bytes)
    }

    /// Appends the bytes of `text` to `bytes`.
    ///
    /// # Errors
    /// The first character that the page lacks. Those before it have been appended.
    pub fn encode_into(self, text: &str, bytes: &mut Vec<u8>) -> Result<(), Unmappable> {
        let table = self.table();
        if text.is_ascii() {
            bytes.extend(text.bytes().map(|code| table.bytes[usize::from(code)]));
            return Ok(());
        }
        for (index, character) in text.chars().enumerate() {
            let code = match character {
                EURO if table.euro => Some(CURRENCY as u8),
                CURRENCY if table.euro => None,
                other => u8::try_from(other).ok(),
            };
            let code = code.ok_or(Unmappable { character, index, page: self })?;
            bytes.push(table.bytes[usize::from(code)]);
        }
        Ok(())
    }

    /// The character of one byte.
    pub fn character(self, byte: u8) -> char {
        self.table().characters[usize::from(byte)]
    }

    /// The text of `bytes`. Every byte has a character, so nothing is lost.
    pub fn decode(self, bytes: &[u8]) -> String {
        bytes.iter().map(|&byte| self.character(byte)).collect()
    }

    /// The text of `bytes` for display, with a full stop for each control code.
    pub fn printable(self, bytes: &[u8]) -> String {
        // A soft hyphen would take no column.
        let visible = |c: char| if c.is_control() || c == '\u{AD}' { '.' } else { c };
        bytes.iter().map(|&byte| visible(self.character(byte))).collect()
    }
}

impl FromStr for CodePage {
    type Err = UnknownCodePage;

    /// Takes `ibm-037`, `IBM037`, `cp37`, `037` and the like.
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut plain = name.to_lowercase();
        plain.retain(|c| !"-_ ".contains(c));
        match plain.as_str() {
            "latin1" | "l1" | "iso88591" | "88591" | "ascii" | "usascii" => Some(Self::LATIN1),
            "ebcdic" | "ebcdiccpus" => Some(Self::IBM_037),
            other => {
                let prefixes = ["ibm", "cp", "ccsid", "ebcdic", ""];
                let ccsid = prefixes.iter().find_map(|p| other.strip_prefix(p)?.parse().ok());
                Self::all().find(|page| Some(page.table().ccsid) == ccsid)
            }
        }
        .ok_or_else(|| UnknownCodePage(name.escape_debug().to_string()))
    }
}

impl fmt::Display for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CodePage").field(&self.name()).finish()
    }
}

impl Serialize for CodePage {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for CodePage {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_every_page_survives_a_round_trip() {
        let bytes: Vec<u8> = (0..=255).collect();
        for page in CodePage::all() {
            assert_eq!(page.encode(&page.decode(&bytes)).unwrap(), bytes, "{page}");
            assert_eq!(page.name().parse(), Ok(page));
            assert_eq!(page.blank(), if page.is_ebcdic() { 0x40 } else { 0x20 });
            assert!(!page.printable(&bytes).contains(char::is_control));
        }
    }

    #[test]
    fn national_characters_are_where_iconv_has_them() {
        let encode = |page: &str, text| page.parse::<CodePage>().unwrap().encode(text);
        assert_eq!(encode("IBM037", "Az9[]").unwrap(), [0xC1, 0xA9, 0xF9, 0xBA, 0xBB]);
        assert_eq!(encode("1047", "[]").unwrap(), [0xAD, 0xBD]);
        assert_eq!(encode("cp273", "Äß").unwrap(), [0x4A, 0xA1]);
        assert_eq!(encode("ibm01142", "€").unwrap(), [0x5A]);
        assert_eq!(encode("1140", "a¤").unwrap_err().index, 1);
        let lacking = encode("ISO-8859-1", "€").unwrap_err();
        assert_eq!(lacking.to_string(), "code page latin1 has no '€' (U+20AC)");
        assert!("utf-8".parse::<CodePage>().is_err());
    }
}
