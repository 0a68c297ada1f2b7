//! A sphere's file: checksummed blocks, the space between them, and the header that roots them.

mod codec;
mod header;
mod space;
mod store;

pub(crate) use codec::{Reader, put_number};
pub(crate) use header::{Header, Slots};
pub(crate) use space::Space;
pub(crate) use store::{Batch, Purpose, Store};

/// The unit of allocation, in bytes.
pub(crate) const SECTOR: u64 = 512;

/// The size of every block that is not a control interval of the base.
pub(crate) const BLOCK: usize = 4096;

/// Where a block is stored, and its checksum. Whatever points to a block holds this, so a lost or
/// misdirected write fails the check like any other damage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    /// The first sector in the high 40 bits, and the number of sectors in the low 24.
    extent: u64,
    checksum: u32,
    /// How many checkpoints had begun, in this opening, when eviction wrote the block; otherwise
    /// 0. It is not stored.
    pub epoch: u32,
}

impl Place {
    pub const NONE: Self = Self { extent: 0, checksum: 0, epoch: 0 };
    pub const STORED_LENGTH: usize = 12;

    fn new(sector: u64, sectors: u64, checksum: u32) -> Self {
        Self { extent: sector << 24 | sectors, checksum, epoch: 0 }
    }

    pub fn is_none(self) -> bool {
        self.extent == 0
    }

    fn sector(self) -> u64 {
        self.extent >> 24
    }

    fn sectors(self) -> u64 {
        self.extent & 0xFF_FFFF
    }

    pub fn offset(self) -> u64 {
        self.sector() * SECTOR
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.extent.to_le_bytes());
        out.extend_from_slice(&self.checksum.to_le_bytes());
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let extent = u64::from_le_bytes(reader.array()?);
        Some(Self { extent, checksum: u32::from_le_bytes(reader.array()?), epoch: 0 })
    }
}
