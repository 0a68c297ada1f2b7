//! What commands give back.

use crate::{Condition, Response, Token};
use std::{borrow::Cow, ops::Deref};

/// A record that was read. It dereferences to its bytes.
///
/// It borrows the buffer of the [`File`](crate::File) or [`Browse`](crate::Browse) that read it, as
/// with SET in CICS, until [`into_owned`](Self::into_owned) copies it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    data: Cow<'a, [u8]>,
    ridfld: Cow<'a, [u8]>,
    length: usize,
    token: Option<Token>,
    more_duplicates: bool,
}

impl<'a> Record<'a> {
    #[inline]
    pub(crate) fn of(response: &'a Response) -> Self {
        Self {
            data: Cow::Borrowed(if response.length.is_some() { &response.data } else { &[] }),
            ridfld: Cow::Borrowed(&response.ridfld),
            length: response.length.unwrap_or(0),
            token: response.token,
            more_duplicates: response.condition() == Condition::DuplicateKey,
        }
    }

    /// RIDFLD after the command. In a browse it is the record's own key, RBA or RRN.
    pub fn ridfld(&self) -> &[u8] {
        &self.ridfld
    }

    /// RIDFLD as a number, for a command by RBA, XRBA or RRN.
    pub fn number(&self) -> u64 {
        self.ridfld.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    /// The length of the stored record, which is above `len()` if it was cut to fit an area.
    pub fn stored_length(&self) -> usize {
        self.length
    }

    /// The token of the pending update, if the read asked for one.
    pub fn token(&self) -> Option<Token> {
        self.token
    }

    /// DUPKEY: more records share this alternate key.
    pub fn more_duplicates(&self) -> bool {
        self.more_duplicates
    }

    /// A copy that borrows nothing.
    pub fn into_owned(self) -> Record<'static> {
        let Self { data, ridfld, length, token, more_duplicates } = self;
        let (data, ridfld) = (data.into_owned().into(), ridfld.into_owned().into());
        Record { data, ridfld, length, token, more_duplicates }
    }
}

impl Deref for Record<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.data
    }
}

impl AsRef<[u8]> for Record<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl From<Record<'_>> for Vec<u8> {
    fn from(record: Record<'_>) -> Self {
        record.data.into_owned()
    }
}

/// What a DELETE did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deleted {
    /// NUMREC: how many records went.
    pub count: u64,
    /// DUPKEY: more records share the alternate key.
    pub more_duplicates: bool,
}
