//! Code pages, and the decoding of text files that people type.
//!
//! ```
//! use filectl_text::CodePage;
//!
//! let page: CodePage = "cp037".parse()?;
//! assert_eq!(page.encode("A1")?, [0xC1, 0xF1]);
//! assert_eq!(page.printable(&[0xC1, 0x00, 0xF1]), "A.1");
//! assert_eq!(filectl_text::decode_text(b"\xEF\xBB\xBFone\r\ntwo\x1A")?, "one\ntwo\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cards;
mod codepage;
mod encoding;
mod lines;
mod symbols;
mod tables;
mod words;

pub use cards::{CARD_COLUMNS, MARGIN, sequence_number, without_tabs};
pub use codepage::{CodePage, UnknownCodePage, Unmappable};
pub use lines::{Lines, TextError, decode_text, read_whole};
pub use symbols::{MAX_SYMBOL_BYTES, Symbols, substitute};
pub use words::{closest, did_you_mean, fits_stars, harmless, matches_pattern};
