//! Naming a record.

use crate::{IdKind, Options, Request};

/// A relative byte address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rba(pub u32);

/// A relative byte address in an ESDS, which may be above 4 GiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Xrba(pub u64);

/// A relative record number: a slot of an RRDS, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rrn(pub u32);

/// RIDFLD, with the options that say how to search for it.
///
/// Methods take anything that converts to one: the bytes of a key, an [`Rba`], an [`Xrba`] or an
/// [`Rrn`]. A key shorter than the file's is padded with blanks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id<'a> {
    value: Value<'a>,
    options: Options,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Value<'a> {
    Key(&'a [u8]),
    Rba([u8; 4]),
    Xrba([u8; 8]),
    Rrn([u8; 4]),
}

impl<'a> Id<'a> {
    fn new(value: Value<'a>) -> Self {
        Self { value, options: Options::empty() }
    }

    /// GENERIC: the keys that start with `prefix`, which is shorter than a key.
    pub fn generic(prefix: &'a [u8]) -> Self {
        Self { value: Value::Key(prefix), options: Options::GENERIC }
    }

    /// GTEQ: this record, or else the next. A browse by key or RRN starts so by default.
    #[must_use]
    pub fn or_next(self) -> Self {
        Self { options: self.options.difference(Options::EQUAL) | Options::GTEQ, ..self }
    }

    /// EQUAL: this record and no other. That is the default, but for a browse.
    #[must_use]
    pub fn exact(self) -> Self {
        Self { options: self.options.difference(Options::GTEQ) | Options::EQUAL, ..self }
    }

    /// The request, with this as its RIDFLD.
    #[inline]
    pub(crate) fn apply<'r>(&'r self, mut request: Request<'r>) -> Request<'r> {
        let (kind, bytes): (_, &[u8]) = match &self.value {
            Value::Key(key) => (IdKind::Key, key),
            Value::Rba(bytes) => (IdKind::Rba, bytes),
            Value::Xrba(bytes) => (IdKind::Xrba, bytes),
            Value::Rrn(bytes) => (IdKind::Rrn, bytes),
        };
        (request.id_kind, request.ridfld) = (kind, Some(bytes));
        request.options |= self.options;
        if self.options.contains(Options::GENERIC) {
            request.key_length = Some(bytes.len().try_into().unwrap_or(i32::MAX));
        }
        request
    }
}

impl<'a, K: AsRef<[u8]> + ?Sized> From<&'a K> for Id<'a> {
    /// A key, byte for byte: a string is not converted to the region's code page.
    fn from(key: &'a K) -> Self {
        Self::new(Value::Key(key.as_ref()))
    }
}

impl From<Rba> for Id<'_> {
    fn from(rba: Rba) -> Self {
        Self::new(Value::Rba(rba.0.to_be_bytes()))
    }
}

impl From<Xrba> for Id<'_> {
    fn from(xrba: Xrba) -> Self {
        Self::new(Value::Xrba(xrba.0.to_be_bytes()))
    }
}

impl From<Rrn> for Id<'_> {
    fn from(rrn: Rrn) -> Self {
        Self::new(Value::Rrn(rrn.0.to_be_bytes()))
    }
}
