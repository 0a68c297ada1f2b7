//! The catalog, and what utilities do to a sphere that they have claimed.

use super::Work;
use super::lock::timeout_ms;
use super::reserve::tail_of;
use crate::link::Sql;
use filectl_plugin::Result;
use filectl_plugin::facility::{Answer, Published, Refusal, Target};

/// How long a change to the catalog waits for a connection.
const ATTACH_MS: u64 = 10_000;

const PURGE: &str = "SELECT pg_terminate_backend(pid) FROM pg_locks
    WHERE locktype = 'advisory' AND classid = 1717764097 AND objid::bigint = $1 AND objsubid = 2
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
const SURVEY: &str = "SELECT tail,
        (SELECT id FROM filectl.records WHERE sphere = $1 ORDER BY id DESC LIMIT 1)
    FROM filectl.spheres WHERE sphere = $1";
const COUNT: &str = "SELECT CASE WHEN $2::bigint = 0 THEN r.count
            ELSE (SELECT count(*) FROM filectl.pointers WHERE alternate = $2) END,
        r.bytes, tail, EXISTS (SELECT FROM filectl.thinned WHERE sphere = $1)
    FROM filectl.spheres, (SELECT count(record), coalesce(sum(length(record)), 0) AS bytes
        FROM filectl.records WHERE sphere = $1) r
    WHERE sphere = $1";
const BUILD: &str = "WITH keyed AS (
        SELECT id, key, length(key) = $4 AS whole,
            $5 AND row_number() OVER (PARTITION BY key ORDER BY id) > 1 AS repeated
        FROM (SELECT id, substr(record, $3 + 1, $4) AS key FROM filectl.records
            WHERE sphere = $1 AND record IS NOT NULL) r
    ), made AS (
        INSERT INTO filectl.pointers SELECT $2, key || int8send(0) || id, id FROM keyed
        WHERE whole AND NOT repeated
    )
    SELECT count(*) FILTER (WHERE whole AND NOT repeated), count(*) FILTER (WHERE NOT whole),
        count(*) FILTER (WHERE whole AND repeated),
        ARRAY(SELECT DISTINCT key FROM keyed WHERE whole AND repeated ORDER BY key LIMIT 10)
    FROM keyed";

/// A sphere that the session has alone, so that it knows where its records end.
pub struct Claim {
    sphere: i64,
    highest: Vec<u8>,
    pub tail: Vec<i64>,
    /// Whether it has changed the records, and `spheres` does not show that yet.
    changed: bool,
}

impl Claim {
    pub fn is_beyond(&self, id: &[u8]) -> bool {
        id > &self.highest[..]
    }

    /// Notes a change to a record, and returns whether it is now the last.
    pub fn extend_to(&mut self, id: &[u8]) -> bool {
        let beyond = self.is_beyond(id);
        if beyond {
            id.clone_into(&mut self.highest);
        }
        self.changed = true;
        beyond
    }
}

impl Work {
    pub(super) fn catalog(&mut self) -> Result<Answer> {
        let read = "SELECT generation, catalog,
                ARRAY(SELECT sphere FROM filectl.spheres ORDER BY sphere),
                ARRAY(SELECT stamp FROM filectl.spheres ORDER BY sphere)
            FROM filectl.facility";
        let row = self.read(Sql::Prepared(read, &[]))?.remove(0);
        let pairs = row.get::<_, Vec<i64>>(2).into_iter().zip(row.get::<_, Vec<i64>>(3));
        let target = |(sphere, stamp)| Target { sphere: sphere as u64, stamp: stamp as u64 };
        Ok(Answer::Catalog(Published {
            generation: row.get::<_, i64>(0) as u64,
            text: String::from_utf8_lossy(row.get(1)).into(),
            stamps: pairs.map(target).collect(),
        }))
    }

    pub(super) fn claim(
        &mut self,
        target: Target,
        alone: bool,
        purge: bool,
        wait_ms: u64,
    ) -> Result<Answer> {
        if let refused @ Answer::Refused(_) = self.attach(wait_ms)? {
            return Ok(refused);
        }
        let (sphere, stamp, limit) =
            (target.sphere as i64, target.stamp as i64, timeout_ms(wait_ms));
        if purge {
            self.send(false, &[Sql::Prepared(PURGE, &[&sphere])])?;
        }
        let join = "SELECT filectl.join($1, $2, $3, $4)";
        let joined =
            self.wait_for(Sql::Prepared(join, &[&sphere, &stamp, &alone, &limit]), wait_ms)?;
        match joined.map(|row| row.get(0)) {
            Ok(0) => self.state.joined.push(target.sphere),
            Ok(3) => return Ok(Answer::Stale),
            refused => return Ok(Answer::Refused(refused.err().unwrap_or(Refusal::Busy))),
        }
        if alone {
            let row = self.send(false, &[Sql::Prepared(SURVEY, &[&sphere])])?.remove(0);
            let highest = row.get::<_, Option<_>>(1).unwrap_or_default();
            self.state.claim = Some(Claim { sphere, highest, tail: row.get(0), changed: false });
        }
        Ok(Answer::Done)
    }

    /// Stores what a load has done to its sphere, as part of its commit.
    pub(super) fn settle_claim(&mut self) -> Result<()> {
        let Some(Claim { sphere, tail, changed: true, .. }) = self.state.claim.take() else {
            return Ok(());
        };
        let store = "WITH v AS (DELETE FROM filectl.vacancies WHERE sphere = $1)
            UPDATE filectl.spheres SET tail = $2, places = NULL WHERE sphere = $1";
        self.transact(Sql::Prepared(store, &[&sphere, &tail])).map(drop)
    }

    pub(super) fn publish(&mut self, catalog: &Published, indexes: &[u32]) -> Result<Answer> {
        if let refused @ Answer::Refused(_) = self.attach(ATTACH_MS)? {
            return Ok(refused);
        }
        let pairs = catalog.stamps.iter().map(|each| (each.sphere as i64, each.stamp as i64));
        let (spheres, stamps): (Vec<_>, Vec<_>) = pairs.unzip();
        let indexes: Vec<_> = indexes.iter().copied().map(i64::from).collect();
        let (generation, text) = (catalog.generation as i64, catalog.text.as_bytes());
        let publish = Sql::Prepared(
            "SELECT filectl.publish($1, $2, $3, $4, $5)",
            &[&generation, &text, &spheres, &stamps, &indexes],
        );
        if self.transact(publish)?[0].get(0) { self.commit(ATTACH_MS) } else { Ok(Answer::Stale) }
    }

    pub(super) fn empty(&mut self, target: Target) -> Result<Answer> {
        let sphere = target.sphere as i64;
        self.transact(Sql::Prepared("SELECT filectl.empty($1)", &[&sphere]))?;
        let (highest, tail) = Default::default();
        self.state.claim = Some(Claim { sphere, highest, tail, changed: true });
        Ok(Answer::Done)
    }

    pub(super) fn count(&mut self, target: Target, index: u32, ci_size: u32) -> Result<Answer> {
        let rows =
            self.read(Sql::Prepared(COUNT, &[&(target.sphere as i64), &i64::from(index)]))?;
        let Some(row) = rows.first() else { return Ok(Answer::Stale) };
        let [records, bytes] = [0, 1].map(|at| row.get::<_, i64>(at) as u64);
        let intervals = tail_of(&row.get::<_, Vec<i64>>(2)).used_intervals();
        let intervals = intervals.max(bytes.div_ceil(ci_size.max(1).into()));
        let ever_loaded = records > 0 || intervals > 0 || row.get(3);
        Ok(Answer::Counted {
            records,
            bytes,
            high_used_rba: intervals * u64::from(ci_size),
            ever_loaded,
        })
    }

    pub(super) fn build(
        &mut self,
        target: Target,
        index: u32,
        offset: u32,
        length: u32,
        unique: bool,
    ) -> Result<Answer> {
        let (sphere, index) = (target.sphere as i64, i64::from(index));
        self.transact(Sql::Prepared(
            "DELETE FROM filectl.pointers WHERE alternate = $1",
            &[&index],
        ))?;
        let (offset, length) = (offset as i32, length as i32);
        let build = Sql::Prepared(BUILD, &[&sphere, &index, &offset, &length, &unique]);
        let row = self.transact(build)?.remove(0);
        let [indexed, too_short, repeated] = [0, 1, 2].map(|at| row.get::<_, i64>(at) as u64);
        Ok(Answer::Built { indexed, too_short, repeated, repeated_keys: row.get(3) })
    }
}
