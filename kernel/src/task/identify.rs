//! From RIDFLD and its options to a place in an index, and back.

use super::faults::{self, invalid};
use super::step::Step;
use crate::Key;
use filectl_plugin::Index;
use filectl_types::catalog::Organization;
use filectl_types::{Fault, IdKind};

/// How a command, or a whole browse, names records.
#[derive(Clone, Copy)]
pub struct Naming {
    pub kind: IdKind,
    pub index: Index,
    /// The length of a full RIDFLD.
    pub width: usize,
    /// GENERIC's KEYLENGTH.
    pub generic: Option<usize>,
    /// Whether several records may have one name.
    pub duplicates: bool,
}

impl Naming {
    pub fn is_address(self) -> bool {
        matches!(self.kind, IdKind::Rba | IdKind::Xrba)
    }

    /// The length of the part of a position that a name stands for.
    #[inline]
    pub fn key_length(self) -> usize {
        if self.kind == IdKind::Key { self.width } else { 8 }
    }

    /// The key, prefix or number that a full RIDFLD looks for.
    #[inline]
    pub fn key(self, ridfld: &[u8]) -> Key {
        let mut key = Key::from_slice(&[0; 8][..self.key_length().saturating_sub(self.width)]);
        key.extend_from_slice(&ridfld[..self.generic.unwrap_or(self.width)]);
        key
    }

    /// The RIDFLD of the record at a position.
    #[inline]
    pub fn ridfld(self, position: &[u8]) -> Result<&[u8], Fault> {
        let key = position.get(..self.key_length()).unwrap_or(position);
        let (high, low) = key.split_at(key.len().saturating_sub(self.width));
        if high.iter().any(|&byte| byte != 0) {
            return Err(Fault::illogic(
                faults::BAD_ADDRESS,
                "the record lies beyond 4 GB; use XRBA",
            ));
        }
        Ok(low)
    }
}

impl Step<'_, '_> {
    /// How the command names records, if the file can be used in that way.
    #[inline(always)]
    pub fn naming(&self) -> Result<Naming, Fault> {
        let (view, kind) = (&self.open.view, self.request.id_kind);
        if kind == IdKind::Key && view.key.is_some() {
            let (index, width, duplicates) = (view.index, view.key_length(), view.duplicates);
            return Ok(Naming { kind, index, width, generic: None, duplicates });
        }
        self.naming_by_number()
    }

    fn naming_by_number(&self) -> Result<Naming, Fault> {
        let (view, can, kind) = (&self.open.view, &self.open.can, self.request.id_kind);
        let (organization, base) = (view.layout.cluster.organization, view.index == Index::BASE);
        let (index, width) = match (kind, organization) {
            (IdKind::Rba, Organization::Esds) | (IdKind::Rrn, Organization::Rrds) if base => {
                (Index::BASE, 4)
            }
            (IdKind::Xrba, Organization::Esds) if base => (Index::BASE, 8),
            (IdKind::Rba, Organization::Ksds) if can.record_level_sharing => {
                return Err(invalid(51, "RLS does not read a KSDS by RBA"));
            }
            (IdKind::Rba, Organization::Ksds) if base && !can.ksds_addresses => {
                return Err(invalid(44, format!("access `{}` has no RBAs", can.name)));
            }
            (IdKind::Rba, Organization::Ksds) if base => (Index::ADDRESS, 4),
            (IdKind::Xrba, _) => return Err(invalid(59, "XRBA is only for an ESDS")),
            _ => return Err(self.wrong_access()),
        };
        Ok(Naming { kind, index, width, generic: None, duplicates: false })
    }

    pub fn wrong_access(&self) -> Fault {
        let view = &self.open.view;
        let message = match view.layout.cluster.organization {
            _ if view.key.is_some() => "this file's records are named by key",
            Organization::Esds => "an ESDS's records are named by RBA or XRBA",
            _ => "an RRDS's records are named by RRN",
        };
        Fault::illogic(faults::WRONG_ACCESS, message)
    }

    /// Checks KEYLENGTH, and returns it if the search is generic.
    #[inline]
    pub fn key_length(&self, naming: Naming, generic: bool) -> Result<Option<usize>, Fault> {
        let (given, full) = (self.request.key_length.map(i64::from), naming.width as i64);
        if !generic {
            return match given {
                None => Ok(None),
                Some(_) if naming.kind != IdKind::Key => {
                    Err(invalid(26, "KEYLENGTH is only for keys"))
                }
                Some(length) if length == full => Ok(None),
                Some(length) => {
                    let message = format!(
                        "KEYLENGTH({length}) is not the key's length, {full}, and there is no GENERIC"
                    );
                    Err(invalid(26, message))
                }
            };
        }
        match given.unwrap_or(self.request.ridfld.map_or(0, |ridfld| ridfld.len() as i64)) {
            _ if naming.kind != IdKind::Key => Err(invalid(25, "GENERIC is only for keys")),
            ..0 => Err(invalid(42, "KEYLENGTH is negative")),
            length if length < full => Ok(Some(length as usize)),
            length => Err(invalid(
                25,
                format!("with GENERIC, KEYLENGTH({length}) must be below the key's length, {full}"),
            )),
        }
    }

    /// The command's RIDFLD at its full length. It is also put in the response.
    #[inline]
    pub fn ridfld(&mut self, naming: Naming) -> Result<Key, Fault> {
        let Some(given) = self.request.ridfld else {
            return Err(invalid(0, format!("{} needs RIDFLD", self.request.command.name())));
        };
        let mut ridfld = Key::from_slice(given);
        if given.len() != naming.width {
            self.check_ridfld_length(naming, given.len())?;
            ridfld.resize(naming.width, self.locker.region.config.region.codepage.blank());
        }
        self.response.ridfld.clear();
        self.response.ridfld.extend_from_slice(if naming.generic.is_some() {
            given
        } else {
            &ridfld
        });
        Ok(ridfld)
    }

    /// A short key is padded, and a long one is cut if KEYLENGTH says where. Nothing else is guessed.
    fn check_ridfld_length(&self, naming: Naming, given: usize) -> Result<(), Fault> {
        let fits = match self.request.key_length.map(|length| length as usize) {
            _ if naming.kind != IdKind::Key => false,
            Some(length) => given >= length,
            None => given < naming.width || naming.generic.is_some(),
        };
        let wanted = self.request.key_length.map_or(naming.width, |length| length as usize);
        if fits {
            Ok(())
        } else {
            Err(invalid(26, format!("RIDFLD has {given} bytes, and {wanted} are needed")))
        }
    }
}
