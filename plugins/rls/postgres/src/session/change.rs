//! Changes. The session's locks let it tell what each will come to, so most are sent later.

use super::Work;
use super::lock::{ADVISORY_LOCKS, lock_name};
use crate::link::{Failure, Sql};
use filectl_plugin::facility::{Answer, RecordEdit};
use filectl_plugin::{Error, ErrorKind, Result};
use tokio_postgres::types::ToSql;

pub const APPLY: &str = "SELECT filectl.apply($1, $2, $3, $4, $5)";
/// Unsent changes are sent once they come to this.
const UNSENT_BYTES: usize = 1 << 20;

/// The numbers are those of `filectl.apply`.
#[derive(Clone, Copy)]
enum Verb {
    Insert = 0,
    Update = 1,
    Delete = 2,
    Vacate = 3,
    Unpoint = 4,
    Point = 5,
}

/// Changes to rows, in order, as the arrays that `filectl.apply` takes.
#[derive(Default)]
pub struct Edits {
    verbs: Vec<i16>,
    /// A sphere, or an alternate index.
    spaces: Vec<i64>,
    ids: Vec<Vec<u8>>,
    /// A record, or an alternate key.
    values: Vec<Vec<u8>>,
    /// A load's new records, which go first and by COPY.
    loaded: Vec<(i64, Vec<u8>, Vec<u8>)>,
    bytes: usize,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn values<'a>(&'a self, vacancy: &'a Option<i64>) -> [&'a (dyn ToSql + Sync); 5] {
        [vacancy, &self.verbs, &self.spaces, &self.ids, &self.values]
    }

    fn push(&mut self, verb: Verb, space: u64, id: &[u8], value: &[u8]) {
        self.verbs.push(verb as i16);
        self.spaces.push(space as i64);
        self.ids.push(id.into());
        self.values.push(value.into());
        self.bytes += id.len() + value.len() + 64;
    }

    /// `stored` says whether the record has a row, and `loading` that its id is beyond all others.
    fn add(&mut self, edit: &RecordEdit<'_>, stored: bool, loading: bool) {
        let (sphere, id) = (edit.target.sphere, edit.id);
        match edit.after {
            Some(record) if loading => {
                self.loaded.push((sphere as i64, id.into(), record.into()));
                self.bytes += id.len() + record.len() + 64;
            }
            Some(record) if stored => self.push(Verb::Update, sphere, id, record),
            Some(record) => self.push(Verb::Insert, sphere, id, record),
            None => self.push(Verb::Delete, sphere, id, &[]),
        }
        if edit.after.is_none() && edit.limit.is_some() {
            self.push(Verb::Vacate, sphere, &[], &[]);
        }
        for index in &edit.indexes {
            for (verb, key) in [(Verb::Unpoint, index.old), (Verb::Point, index.new)] {
                key.into_iter().for_each(|key| self.push(verb, index.index.into(), id, key));
            }
        }
    }
}

fn duplicate(cause: &'static str) -> Error {
    Error::new(ErrorKind::Duplicate, cause)
}

impl Work {
    /// Its unsent changes, but for a load's records, which this sends.
    pub(super) fn take_unsent(&mut self) -> Result<Edits, Failure> {
        let edits = std::mem::take(&mut self.state.unsent);
        if !edits.loaded.is_empty() {
            let begin = self.begin();
            let link = self.link()?;
            link.run(&begin, None)?;
            link.copy(edits.loaded.iter().map(|(sphere, id, record)| (*sphere, &**id, &**record)))?;
        }
        Ok(edits)
    }

    pub(super) fn change(&mut self, edit: &RecordEdit<'_>) -> Result<Answer> {
        let (sphere, adds) = (edit.target.sphere, edit.before.is_none());
        let counted = edit.limit.filter(|_| adds);
        let reserved =
            self.state.reservation.as_ref().is_some_and(|r| r.is_for(sphere, edit.id) && adds);
        if let Err(error) = self.check_new_keys(edit) {
            if reserved && error.kind() == ErrorKind::Duplicate {
                self.cancel_reservation()?;
            }
            return Err(error);
        }
        self.state.reservation = None;
        if edit.recoverable && counted.is_none() {
            if self.state.unsent.bytes >= UNSENT_BYTES {
                self.send(true, &[])?;
            }
            let loading = self.state.claim.as_mut().is_some_and(|claim| claim.extend_to(edit.id));
            self.state.unsent.add(edit, reserved || !adds, loading);
        } else if !self.apply_now(edit, reserved || !adds, counted)? {
            return Ok(Answer::Full);
        }
        if self.state.claim.is_none() {
            self.remember(edit);
        }
        // A long MASSINSERT would fill PostgreSQL's lock table, and the record is safely written.
        let name = lock_name(sphere, 0, edit.id);
        if !edit.recoverable
            && self.state.held.len() >= ADVISORY_LOCKS
            && self.state.held.get(&name).is_some_and(|held| held.counts[0] == 0)
        {
            self.state.held.remove(&name);
            self.state.known.remove(&(sphere, 0, edit.id.into()));
            self.send(false, &[Sql::Prepared("SELECT pg_advisory_unlock($1)", &[&name])])?;
        }
        Ok(Answer::Done)
    }

    fn look_up(&mut self, sphere: u64, index: u32, key: &[u8]) -> Result<Option<Vec<u8>>> {
        if let Some(known) = self.recall(sphere, index, key) {
            return Ok(known);
        }
        let (sphere, index) = (sphere as i64, i64::from(index));
        let look_up = Sql::Prepared("SELECT filectl.look_up($1, $2, $3)", &[&sphere, &index, &key]);
        Ok(self.send(true, &[look_up])?[0].get(0))
    }

    fn check_new_keys(&mut self, edit: &RecordEdit<'_>) -> Result<()> {
        let sphere = edit.target.sphere;
        if edit.before.is_none() && self.look_up(sphere, 0, edit.id)?.is_some() {
            return Err(duplicate("there is a record with this id"));
        }
        for index in edit.indexes.iter().filter(|index| index.unique) {
            if let Some(key) = index.new
                && self.look_up(sphere, index.index, key)?.is_some_and(|id| id != edit.id)
            {
                return Err(duplicate("another record has this unique alternate key"));
            }
        }
        Ok(())
    }

    fn remember(&mut self, edit: &RecordEdit<'_>) {
        let (known, sphere) = (&mut self.state.known, edit.target.sphere);
        known.insert((sphere, 0, edit.id.into()), edit.after.map(Into::into));
        for index in edit.indexes.iter().filter(|index| index.unique) {
            let name = |key: &[u8]| (sphere, index.index, key.to_vec());
            // In a stale index the old key may be another record's.
            if let Some(owner) = index.old.and_then(|key| known.get_mut(&name(key))) {
                owner.take_if(|id| id == edit.id);
            }
            known.extend(index.new.map(|key| (name(key), Some(edit.id.into()))));
        }
    }

    /// Returns false if the record needs a place in a table that has none.
    fn apply_now(
        &mut self,
        edit: &RecordEdit<'_>,
        stored: bool,
        limit: Option<u32>,
    ) -> Result<bool> {
        let (mut edits, sphere) = (Edits::default(), edit.target.sphere as i64);
        edits.add(edit, stored, false);
        let (vacancy, mut widened) = (limit.map(|_| sphere), true);
        let apply = Sql::Prepared(APPLY, &edits.values(&vacancy));
        loop {
            let rows = if edit.recoverable { self.transact(apply) } else { self.outside(apply) }?;
            // The last places may have been made by another session, just after the first try.
            if rows[0].get(0) || !widened {
                return Ok(rows[0].get(0));
            }
            let limit = limit.map(i64::from);
            let widen = Sql::Prepared("SELECT filectl.widen($1, $2)", &[&sphere, &limit]);
            widened = self.outside(widen)?[0].get(0);
        }
    }
}
