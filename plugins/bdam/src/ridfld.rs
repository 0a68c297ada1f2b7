//! RIDFLD: a block reference, then the physical key if there is one, then the deblocking argument.

use crate::form::{Address, Form, Format, TRACKS_PER_CYLINDER};
use filectl_plugin::{BadOption, Command, Condition, Fault, FileSpec, IdKind, Locate};

const VERSION: u8 = 1;
const EBCDIC_ZERO: u8 = 0xF0;

/// RELTYPE.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reference {
    /// A relative block number in 3 bytes.
    Block = 0,
    /// TTR.
    Hex = 1,
    /// Zoned TTTTTTRR.
    Decimal = 2,
    /// MBBCCHHR.
    Actual = 3,
}

const REFERENCES: [(&str, Reference); 4] = [
    ("blk", Reference::Block),
    ("hex", Reference::Hex),
    ("dec", Reference::Decimal),
    ("actual", Reference::Actual),
];

/// How one file names blocks and records. Files on one data set may differ in this.
#[derive(Clone, Copy)]
pub struct Addressing {
    reference: Reference,
    /// Of the key within a record, or 0.
    pub key_length: usize,
    pub key_offset: usize,
    pub search_tracks: u32,
}

/// A RIDFLD, taken apart.
pub struct Named {
    pub address: Address,
    pub block_key: Vec<u8>,
    pub argument: Vec<u8>,
}

pub fn invalid(resp2: u32, message: String) -> Fault {
    Fault::new(Condition::InvalidRequest, resp2, message)
}

pub fn not_found(message: String) -> Fault {
    Fault::new(Condition::NotFound, 80, message)
}

fn binary(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte))
}

fn zoned(digits: &[u8], zero: u8) -> Option<u32> {
    digits.iter().try_fold(0, |number, &digit| {
        digit
            .checked_sub(zero)
            .filter(|digit| *digit < 10)
            .map(|digit| number * 10 + u32::from(digit))
    })
}

/// The zero of the digits that a zoned reference is written in: EBCDIC's or ASCII's.
fn zero_of(reference: &[u8]) -> u8 {
    if reference.first().is_some_and(u8::is_ascii) { b'0' } else { EBCDIC_ZERO }
}

impl Addressing {
    pub fn from_options(file: &FileSpec, form: &Form) -> Result<Self, BadOption> {
        let usual = if form.format == Format::Fixed { Reference::Block } else { Reference::Hex };
        let key_length = file.number("key_length", 0..=form.record_size.min(255))?.unwrap_or(0);
        let this = Self {
            reference: file.choice("addressing", &REFERENCES)?.unwrap_or(usual),
            key_length: key_length as usize,
            key_offset: file.number("key_offset", 0..=form.record_size - key_length)?.unwrap_or(0)
                as usize,
            search_tracks: file.number("search_tracks", 1..=u32::MAX)?.unwrap_or(u32::MAX),
        };
        this.check(form).map(|()| this).map_err(|message| BadOption::new("addressing", message))
    }

    /// Fails unless it can name every block of a data set of this form.
    pub fn check(&self, form: &Form) -> Result<(), String> {
        let (word, tracks) = (REFERENCES[self.reference as usize].0, form.tracks());
        let reach =
            match self.reference {
                Reference::Block if form.format == Format::Fixed => return Ok(()),
                Reference::Block => return Err(
                    "only fixed blocks have relative numbers; use \"hex\", \"dec\" or \"actual\""
                        .into(),
                ),
                Reference::Hex => 1 << 16,
                Reference::Decimal => 1_000_000,
                Reference::Actual => TRACKS_PER_CYLINDER << 16,
            };
        if tracks > reach {
            return Err(format!("\"{word}\" reaches {reach} tracks, and the blocks take {tracks}"));
        }
        Ok(())
    }

    pub fn encode(&self) -> Vec<u8> {
        let head = [VERSION, self.reference as u8, self.key_length as u8];
        [&head[..], &(self.key_offset as u16).to_be_bytes(), &self.search_tracks.to_be_bytes()]
            .concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let &[VERSION, reference, key_length, _, _, _, _, _, _] = bytes else { return None };
        Some(Self {
            reference: REFERENCES.get(usize::from(reference))?.1,
            key_length: key_length.into(),
            key_offset: binary(&bytes[3..5]) as usize,
            search_tracks: binary(&bytes[5..]),
        })
    }

    fn reference_bytes(&self) -> usize {
        if matches!(self.reference, Reference::Block | Reference::Hex) { 3 } else { 8 }
    }

    /// Takes a command's RIDFLD apart. Keys are padded with blanks, and what is left over is ignored.
    pub fn parse(&self, form: &Form, command: &Locate<'_>) -> Result<Named, Fault> {
        let (reference, given) = (self.reference_bytes(), command.ridfld.len());
        let keyed = reference + form.key_bytes();
        let full = keyed
            + match command.kind {
                IdKind::DeblockRecord => 1,
                IdKind::DeblockKey if self.key_length == 0 => {
                    return Err(invalid(26, "DEBKEY needs the file's option `key_length`".into()));
                }
                IdKind::DeblockKey => self.key_length,
                _ => 0,
            };
        let positions = command.command == Command::StartBrowse;
        let needed = match command.key_length.map(|length| length as usize) {
            Some(length) if length == full || (positions && length == reference) => length,
            Some(_) => {
                return Err(invalid(
                    26,
                    format!("KEYLENGTH is not the length of the whole RIDFLD, {full}"),
                ));
            }
            None if positions => reference,
            None if command.kind == IdKind::DeblockRecord => full,
            None if full == reference => reference,
            None => {
                if full == keyed {
                    reference + 1
                } else {
                    keyed + 1
                }
            }
        };
        if given < needed {
            return Err(invalid(26, format!("RIDFLD has {given} bytes, and {full} are needed")));
        }
        let mut ridfld = command.ridfld.to_vec();
        ridfld.resize(full, command.blank);
        Ok(Named {
            address: self.address(form, &ridfld[..reference])?,
            block_key: ridfld[reference..keyed].to_vec(),
            argument: ridfld[keyed..].to_vec(),
        })
    }

    fn address(&self, form: &Form, reference: &[u8]) -> Result<Address, Fault> {
        let record = reference[reference.len() - 1];
        let address = match self.reference {
            Reference::Block => Some(form.address(binary(reference))),
            Reference::Hex => Some(Address { track: binary(&reference[..2]), record }),
            Reference::Decimal => {
                let malformed =
                    || invalid(40, "the block reference is not 8 zoned digits, TTTTTTRR".into());
                let number = zoned(reference, zero_of(reference)).ok_or_else(malformed)?;
                Some(Address { track: number / 100, record: (number % 100) as u8 })
            }
            Reference::Actual => {
                let (cylinder, head) = (binary(&reference[3..5]), binary(&reference[5..7]));
                let real = binary(&reference[..3]) == 0 && head < TRACKS_PER_CYLINDER;
                real.then_some(Address { track: cylinder * TRACKS_PER_CYLINDER + head, record })
            }
        };
        address.filter(|&address| form.contains(address)).ok_or_else(|| {
            let (blocks, per_track) = (form.blocks, form.per_track());
            not_found(format!(
                "the address is outside the data set: {blocks} full blocks, {per_track} to a track"
            ))
        })
    }

    /// The reference of a block, in the same digits as `like`.
    pub fn reference(
        &self,
        form: &Form,
        Address { track, record }: Address,
        like: &[u8],
    ) -> Vec<u8> {
        let (cylinder, head) = (track / TRACKS_PER_CYLINDER, track % TRACKS_PER_CYLINDER);
        let [track, record, cylinder, head] = [track, record.into(), cylinder, head].map(u64::from);
        let number = match self.reference {
            Reference::Block => track * u64::from(form.per_track()) + record - 1,
            Reference::Hex => track << 8 | record,
            Reference::Actual => cylinder << 24 | head << 8 | record,
            Reference::Decimal => {
                let digits = format!("{track:06}{record:02}");
                return digits.bytes().map(|digit| digit - b'0' + zero_of(like)).collect();
            }
        };
        number.to_be_bytes()[8 - self.reference_bytes()..].to_vec()
    }
}
