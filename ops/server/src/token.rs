//! Tokens. Each has 256 random bits, so a fast hash is enough to keep it secret.

use filectl_types::{Error, ErrorKind, Result};
use ring::rand::{SecureRandom, SystemRandom};

/// A new token. It has no `Debug`, so that it cannot reach a log.
pub struct Token(String);

impl Token {
    /// Makes one.
    pub fn generate() -> Result<Self> {
        let mut bytes = [0; 32];
        (SystemRandom::new().fill(&mut bytes))
            .map_err(|_| Error::new(ErrorKind::Io, "the system has no random numbers to give"))?;
        Ok(Self(format!("filectl_{}", hex::encode(bytes))))
    }

    /// What the caller presents.
    pub fn secret(&self) -> &str {
        &self.0
    }

    /// The value of `token_hash` that admits it.
    pub fn hash(&self) -> String {
        format!("sha256:{}", hex::encode(hash(&self.0)))
    }
}

pub(crate) fn hash(token: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, token.as_bytes()).as_ref());
    hash
}
