//! The records that every engine stores: a key, a balance, and filler that depends on the key.

use anyhow::{Result, ensure};
pub use filectl_driver::{KEY_BYTES, Key};
use std::sync::LazyLock;

pub const RECORD_BYTES: usize = 300;
/// What follows the key. A peer stores this as the value, so that none holds a key twice.
pub const BODY_BYTES: usize = RECORD_BYTES - KEY_BYTES;
const BALANCE_BYTES: usize = 8;

pub type Record = [u8; RECORD_BYTES];
pub type Body = [u8; BODY_BYTES];

/// Keys have gaps, as account numbers do.
#[inline]
pub fn key(number: u64) -> Key {
    filectl_driver::key(4_000_000_000_000_000 + number * 37)
}

#[inline]
fn filler(number: u64) -> &'static [u8] {
    const PLACES: usize = 4093;
    static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut random = fastrand::Rng::with_seed(1);
        (0..PLACES + BODY_BYTES).map(|_| random.u8(..)).collect()
    });
    &NOISE[number as usize % PLACES..][..BODY_BYTES - BALANCE_BYTES]
}

/// The record as it is loaded, with a balance of 0.
#[inline]
pub fn record(number: u64) -> Record {
    let mut record = [0; RECORD_BYTES];
    record[..KEY_BYTES].copy_from_slice(&key(number));
    record[KEY_BYTES + BALANCE_BYTES..].copy_from_slice(filler(number));
    record
}

pub fn balance(body: &[u8]) -> u64 {
    body.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

/// A copy with 1 added to the balance.
pub fn credited(body: &[u8]) -> Result<Body> {
    let mut new = Body::try_from(body)?;
    new[..BALANCE_BYTES].copy_from_slice(&(balance(body) + 1).to_be_bytes());
    Ok(new)
}

/// Checks the length and the last bytes, which is cheap enough for a timed read.
#[inline]
pub fn looks_right(number: u64, body: &[u8]) -> bool {
    body.len() == BODY_BYTES && body.last_chunk::<8>() == filler(number).last_chunk()
}

pub fn check(number: u64, stored_key: &[u8], body: &[u8]) -> Result<()> {
    let sound = stored_key == key(number) && body.get(BALANCE_BYTES..) == Some(filler(number));
    ensure!(sound, "record {number} is not what was stored");
    Ok(())
}

/// The caller's area. Every engine copies each record that it reads once.
pub struct Area(Record);

impl Area {
    pub fn new() -> Self {
        Self([0; RECORD_BYTES])
    }

    #[inline]
    pub fn fill(&mut self, key: &[u8], body: &[u8]) -> &Record {
        self.0[..KEY_BYTES].copy_from_slice(key);
        self.0[KEY_BYTES..].copy_from_slice(body);
        std::hint::black_box(&self.0)
    }
}
