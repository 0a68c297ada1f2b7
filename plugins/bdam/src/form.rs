//! The form of a data set, and how its blocks lie on the tracks of a 3390.

use filectl_plugin::catalog::{Cluster, Organization};
use filectl_plugin::{BadOption, Error, ErrorKind, FileSpec, Result};

pub const TRACKS_PER_CYLINDER: u32 = 15;
/// A track is divided into cells of 34 bytes.
const TRACK_CELLS: u32 = 1729;
pub const LONGEST_BLOCK: u32 = 32760;
/// What a relative block number of three bytes can reach.
const MOST_BLOCKS: u32 = 1 << 24;
/// The length field that starts a variable block, and each record in it.
pub const DESCRIPTOR_BYTES: usize = 4;
/// Each byte of the physical key of a dummy block.
const DUMMY: u8 = 0xFF;

/// The numbers are stored in the catalog.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Fixed = 0,
    Variable = 1,
    Undefined = 2,
}

const FORMATS: [(&str, Format); 3] =
    [("fixed", Format::Fixed), ("variable", Format::Variable), ("undefined", Format::Undefined)];

/// Where a block is: its track from 0, and its number on that track from 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Address {
    pub track: u32,
    pub record: u8,
}

impl Address {
    /// How the kernel and the store name it.
    pub fn id(self) -> [u8; 8] {
        (u64::from(self.track) << 8 | u64::from(self.record)).to_be_bytes()
    }

    /// The address in the first 8 bytes, of which any that are missing count as zeros.
    pub fn of(id: &[u8]) -> Self {
        let number = u64::from_be_bytes(std::array::from_fn(|at| id.get(at).copied().unwrap_or(0)));
        Self { track: (number >> 8).try_into().unwrap_or(u32::MAX), record: number as u8 }
    }
}

#[derive(Clone, Copy)]
pub struct Form {
    pub format: Format,
    /// Without the physical key, and with a variable block's length field.
    pub block_size: u32,
    pub record_size: u32,
    /// How many blocks of `block_size` it has room for.
    pub blocks: u32,
    pub block_key_length: u32,
}

impl Form {
    pub fn from_options(file: &FileSpec) -> Result<Self, BadOption> {
        let needed = |option| BadOption::new(option, format!("a BDAM file needs `{option}`"));
        let format = file.choice("format", &FORMATS)?.unwrap_or(Format::Fixed);
        let shortest = if format == Format::Variable { DESCRIPTOR_BYTES as u32 + 1 } else { 1 };
        let block_size = file.number("block_size", shortest..=LONGEST_BLOCK)?;
        let record_size = file.number("record_size", 1..=block_size.unwrap_or(LONGEST_BLOCK))?;
        let block_size = block_size
            .or(record_size.filter(|&size| size >= shortest))
            .ok_or_else(|| needed("block_size"))?;
        let record_size = record_size.unwrap_or(block_size);
        if format == Format::Fixed && !block_size.is_multiple_of(record_size) {
            let message = format!("`block_size`, {block_size}, is no multiple of {record_size}");
            return Err(BadOption::new("record_size", message));
        }
        Ok(Self {
            format,
            block_size,
            record_size,
            blocks: file.number("blocks", 1..=MOST_BLOCKS)?.ok_or_else(|| needed("blocks"))?,
            block_key_length: file.number("block_key_length", 0..=255)?.unwrap_or(0),
        })
    }

    /// Its catalog entry. A record of that is a block's physical key, then its data without any
    /// length field.
    pub fn cluster(&self) -> Cluster {
        let longest = self.block_key_length + self.block_size - self.descriptor_bytes() as u32;
        let average = if self.format == Format::Fixed { longest } else { longest.div_ceil(2) };
        let mut cluster = Cluster::new("", Organization::Direct, average, longest);
        let parameters = [
            ("format", self.format as u32),
            ("block_size", self.block_size),
            ("record_size", self.record_size),
            ("blocks", self.blocks),
            ("block_key_length", self.block_key_length),
        ];
        cluster.parameters = parameters.map(|(name, value)| (name.to_owned(), value)).into();
        cluster
    }

    pub fn from_cluster(cluster: &Cluster) -> Result<Self> {
        let get = |name: &str, low, high| {
            cluster
                .parameters
                .get(name)
                .copied()
                .filter(|value| (low..=high).contains(value))
                .ok_or_else(|| {
                    Error::new(
                        ErrorKind::Unsupported,
                        format!("its catalog entry has no valid `{name}`"),
                    )
                })
        };
        let format = FORMATS[get("format", 0, 2)? as usize].1;
        let block_size = get("block_size", 1, LONGEST_BLOCK)?;
        Ok(Self {
            format,
            block_size,
            record_size: get("record_size", 1, block_size)?,
            blocks: get("blocks", 1, MOST_BLOCKS)?,
            block_key_length: get("block_key_length", 0, 255)?,
        })
    }

    pub fn key_bytes(&self) -> usize {
        self.block_key_length as usize
    }

    pub fn descriptor_bytes(&self) -> usize {
        if self.format == Format::Variable { DESCRIPTOR_BYTES } else { 0 }
    }

    /// The cells that a block with this much data takes: its count area, key area and data area.
    pub fn cells(&self, data_bytes: usize) -> u32 {
        let area = |bytes: u32| 9 + (bytes + 6 + 6 * (bytes + 6).div_ceil(232)).div_ceil(34);
        let key = if self.block_key_length > 0 { area(self.block_key_length) } else { 0 };
        10 + key + area(data_bytes as u32)
    }

    /// How many blocks of the full size a track holds.
    pub fn per_track(&self) -> u32 {
        TRACK_CELLS / self.cells(self.block_size as usize)
    }

    pub fn tracks(&self) -> u32 {
        self.blocks.div_ceil(self.per_track())
    }

    /// How many of `blocks` fall on this track.
    pub fn blocks_on(&self, track: u32) -> u32 {
        self.blocks.saturating_sub(track.saturating_mul(self.per_track())).min(self.per_track())
    }

    /// The cells of a track that belong to the data set, which may end within its last.
    pub fn cells_on(&self, track: u32) -> u32 {
        match self.blocks_on(track) {
            full if full == self.per_track() => TRACK_CELLS,
            blocks => blocks * self.cells(self.block_size as usize),
        }
    }

    /// Whether the address is within the data set. Record 0 stands for the track.
    pub fn contains(&self, Address { track, record }: Address) -> bool {
        track < self.tracks()
            && (self.format != Format::Fixed || u32::from(record) <= self.blocks_on(track))
    }

    /// The address of a fixed block, by its relative number.
    pub fn address(&self, number: u32) -> Address {
        Address { track: number / self.per_track(), record: (number % self.per_track()) as u8 + 1 }
    }

    /// The fixed block after this address.
    pub fn after(&self, Address { track, record }: Address) -> Option<Address> {
        let next = match u32::from(record) < self.blocks_on(track) {
            true => Address { track, record: record + 1 },
            false => Address { track: track.checked_add(1)?, record: 1 },
        };
        self.contains(next).then_some(next)
    }

    /// What formatting leaves at an address: in a fixed data set, zeros or a dummy.
    pub fn formatted(&self, address: Address) -> Option<Vec<u8>> {
        (self.format == Format::Fixed && address.record > 0 && self.contains(address)).then(|| {
            let mut block = vec![DUMMY; self.key_bytes()];
            block.push(if block.is_empty() { 0 } else { address.record });
            block.resize(self.key_bytes() + self.block_size as usize, 0);
            block
        })
    }

    /// Whether this key, or the block that starts with it, is a dummy's.
    pub fn is_dummy(&self, block: &[u8]) -> bool {
        self.format == Format::Fixed
            && self.key_bytes() > 0
            && block.iter().take(self.key_bytes()).all(|&byte| byte == DUMMY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_track_holds_what_a_3390_does() {
        let per_track = |block_size| {
            Form {
                format: Format::Fixed,
                block_size,
                record_size: 1,
                blocks: 1,
                block_key_length: 0,
            }
            .per_track()
        };
        let sizes = [1, 80, 4096, 27998, 27999, 56664, 56665];
        assert_eq!(sizes.map(per_track), [86, 78, 12, 2, 1, 1, 0]);
    }
}
