//! Reads, which see what has committed and what the session has changed.

use super::Work;
use crate::link::Sql;
use filectl_plugin::facility::{Answer, Found, Target};
use filectl_plugin::{Error, ErrorKind, Result};

/// Above every position: an alternate key, an arrival number and an id have 518 bytes at most.
const ABOVE_ALL: &[u8] = &[0xFF; 520];

/// A scan's rows are those of the sphere `$1` while it has the stamp `$2`, or one row of NULLs if
/// there are none. No row at all means that the stamp is stale.
macro_rules! scan {
    ($($entries:literal),*) => {
        concat!(
            "SELECT e.* FROM filectl.spheres s LEFT JOIN LATERAL (", $($entries,)* " LIMIT $4) e
            ON true WHERE s.sphere = $1 AND s.stamp = coalesce($2, s.stamp)"
        )
    };
}

macro_rules! scans {
    ($($condition:literal),*) => {
        [$([
            scan!(
                "SELECT NULL::bytea, id AS place, record FROM filectl.records
                WHERE sphere = $1 AND $5::bigint = 0 AND record IS NOT NULL AND id ",
                $condition
            ),
            scan!(
                "SELECT p.id, place, record FROM filectl.pointers p, LATERAL (SELECT record
                    FROM filectl.records r WHERE r.sphere = $1 AND r.id = p.id LIMIT 1) r
                WHERE alternate = $5 AND record IS NOT NULL AND place ",
                $condition
            ),
        ]),*]
    };
}

/// By direction, then by whether the start is included, then for the base and for an index.
const SCANS: [[&str; 2]; 4] = scans!(
    "> $3 ORDER BY place",
    ">= $3 ORDER BY place",
    "< $3 ORDER BY place DESC",
    "<= $3 ORDER BY place DESC"
);

fn entry(id: &[u8], record: Option<Vec<u8>>) -> Answer {
    let found = record.map(|record| Found { position: id.into(), id: id.into(), record });
    Answer::Entries { entries: found.into_iter().collect(), more: false }
}

impl Work {
    /// The stamp that it has yet to show for a sphere.
    pub(super) fn stamp(&self, target: Target) -> Option<i64> {
        (!self.state.joined.contains(&target.sphere)).then_some(target.stamp as i64)
    }

    /// What is under a key, if that is known without asking.
    pub(super) fn recall(&self, sphere: u64, index: u32, key: &[u8]) -> Option<Option<Vec<u8>>> {
        if index == 0 && self.state.claim.as_ref().is_some_and(|claim| claim.is_beyond(key)) {
            return Some(None);
        }
        self.state.known.get(&(sphere, index, key.into())).cloned()
    }

    pub(super) fn get(&mut self, target: Target, id: &[u8], address: bool) -> Result<Answer> {
        if let Some(record) = self.recall(target.sphere, 0, id).filter(|r| r.is_some() || !address)
        {
            return Ok(entry(id, record));
        }
        let get = "SELECT record, r.id IS NULL AND s.tail <> '{}' FROM filectl.spheres s
            LEFT JOIN filectl.records r ON r.sphere = $1 AND r.id = $3
            WHERE s.sphere = $1 AND s.stamp = coalesce($2, s.stamp)";
        let (sphere, stamp) = (target.sphere as i64, self.stamp(target));
        match self.read(Sql::Prepared(get, &[&sphere, &stamp, &id]))?.first() {
            None => Ok(Answer::Stale),
            Some(row) if address && row.get(1) => {
                Err(Error::new(ErrorKind::BadAddress, "no record starts at this RBA"))
            }
            Some(row) => Ok(entry(id, row.get(0))),
        }
    }

    pub(super) fn scan(
        &mut self,
        target: Target,
        index: u32,
        start: Option<&[u8]>,
        included: bool,
        backward: bool,
        limit: u32,
    ) -> Result<Answer> {
        let text =
            SCANS[2 * usize::from(backward) + usize::from(included)][usize::from(index != 0)];
        let start = start.unwrap_or(if backward { ABOVE_ALL } else { &[] });
        let (sphere, stamp) = (target.sphere as i64, self.stamp(target));
        let (most, index) = (i64::from(limit), i64::from(index));
        let rows = self.read(Sql::Prepared(text, &[&sphere, &stamp, &start, &most, &index]))?;
        if rows.is_empty() {
            return Ok(Answer::Stale);
        }
        let entries = rows.iter().filter_map(|row| {
            let position: Vec<u8> = row.get::<_, Option<_>>(1)?;
            let id = row.get::<_, Option<_>>(0).unwrap_or_else(|| position.clone());
            Some(Found { position, id, record: row.get(2) })
        });
        let entries: Vec<_> = entries.collect();
        Ok(Answer::Entries { more: entries.len() == limit as usize, entries })
    }
}
