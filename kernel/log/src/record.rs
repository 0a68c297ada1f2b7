//! The frame around each record.
//!
//! ```text
//! checksum:u32  lsn_low:u32  length:u32  epoch:u32  durable:u64  payload  zeros to a multiple of 8
//! ```
//!
//! The checksum covers the payload, the rest of the header and the whole LSN, so a record left in a
//! recycled segment is never valid at its new place.

use crc32fast::Hasher;

pub(crate) const HEADER_BYTES: usize = 24;
pub(crate) const ALIGNMENT: u64 = 8;
/// Above two images of the longest record.
const PAYLOAD_LIMIT_BYTES: usize = 128 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub length: u32,
    pub epoch: u32,
    /// How far the log was durable when the record was added.
    pub durable: u64,
}

/// The room that a payload of this length takes in the log.
pub const fn stored_length(payload_bytes: usize) -> u64 {
    ((HEADER_BYTES + payload_bytes) as u64).next_multiple_of(ALIGNMENT)
}

/// The costly part of the checksum, which needs no LSN and so no lock.
pub(crate) fn payload_checksum(payload: &[u8]) -> u32 {
    crc32fast::hash(payload)
}

fn checksum(payload_checksum: u32, lsn: u64, header: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(payload_checksum);
    hasher.update(&header[4..HEADER_BYTES]);
    hasher.update(&lsn.to_le_bytes());
    hasher.finalize()
}

pub(crate) fn write(out: &mut Vec<u8>, lsn: u64, header: Header, payload: &[u8], partial: u32) {
    let mut bytes = [0; HEADER_BYTES];
    bytes[4..8].copy_from_slice(&(lsn as u32).to_le_bytes());
    bytes[8..12].copy_from_slice(&header.length.to_le_bytes());
    bytes[12..16].copy_from_slice(&header.epoch.to_le_bytes());
    bytes[16..].copy_from_slice(&header.durable.to_le_bytes());
    let sum = checksum(partial, lsn, &bytes);
    bytes[..4].copy_from_slice(&sum.to_le_bytes());
    let end = out.len() + stored_length(payload.len()) as usize;
    out.extend_from_slice(&bytes);
    out.extend_from_slice(payload);
    out.resize(end, 0);
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The stored length of the record that these bytes start, if they could start one at `lsn`.
pub(crate) fn claimed_length(lsn: u64, bytes: &[u8]) -> Option<usize> {
    let length = word(bytes, 8)? as usize;
    (word(bytes, 4)? == lsn as u32 && length <= PAYLOAD_LIMIT_BYTES)
        .then_some(stored_length(length) as usize)
}

/// The record that these bytes start, if it is whole and was written at `lsn`.
pub(crate) fn parse(lsn: u64, bytes: &[u8]) -> Option<(Header, &[u8])> {
    claimed_length(lsn, bytes)?;
    let durable = u64::from_le_bytes(*bytes.get(16..)?.first_chunk()?);
    let header = Header { length: word(bytes, 8)?, epoch: word(bytes, 12)?, durable };
    let payload = bytes.get(HEADER_BYTES..HEADER_BYTES + header.length as usize)?;
    (word(bytes, 0)? == checksum(payload_checksum(payload), lsn, bytes))
        .then_some((header, payload))
}
