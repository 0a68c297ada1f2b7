//! WRITE, REWRITE and DELETE.

use super::Statement;
use super::file::{OpenFile, run};
use super::status::{self, Outcome};
use filectl_client::{Command, Condition, IdKind, Options, Task};

impl OpenFile {
    /// The record to store. The kernel would cut one that is too long, where COBOL refuses it.
    #[inline]
    fn record<'a>(&self, area: &'a [u8], length: usize) -> Outcome<&'a [u8]> {
        let room =
            self.allocated.as_ref().map_or(0, |it| it.cluster.attributes.maximum_length as usize);
        let key_end = self.select.keys.first().map_or(0, |key| key.field.end());
        let fits = self.select.lengths.contains(&length) && (key_end..=room).contains(&length);
        Ok(area.get(..length).filter(|_| fits).ok_or(status::BAD_LENGTH)?)
    }

    /// The position next to `from` in the order of the primary key, if there is one.
    fn neighbour(
        &self,
        task: &mut Task,
        from: &[u8],
        direction: Options,
    ) -> Outcome<Option<Vec<u8>>> {
        match run(task, &self.request(Command::Read, 0, from, direction)?) {
            Ok(found) => Ok(Some(self.key_of(0, &found.data, &found.ridfld).to_vec())),
            Err(failure) if failure.status == status::NO_RECORD => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    /// Deletes every record within the unit of work, so that a backout brings them back.
    pub(super) fn empty(&mut self, task: &mut Task) -> Outcome<()> {
        let mut last = Vec::new();
        while let Some(next) = self.neighbour(task, &last, Options::empty())? {
            run(task, &self.request(Command::Delete, 0, &next, Options::empty())?)?;
            (last, self.changed) = (next, true);
        }
        Ok(())
    }

    #[inline]
    pub(super) fn write(&mut self, task: &mut Task, statement: &mut Statement<'_>) -> Outcome {
        let (record, relative) =
            (self.record(statement.record, *statement.length)?, self.select.keys.is_empty());
        let mut number = *statement.number;
        if self.select.sequential {
            if self.highest_unknown {
                self.highest = self.neighbour(task, &[], Options::BACKWARD)?.unwrap_or_default();
                self.highest_unknown = false;
            }
            number = self.highest[..].try_into().map_or(0, u64::from_be_bytes).wrapping_add(1);
        }
        let number_bytes = number.to_be_bytes();
        let id = self.key_of(0, record, &number_bytes);
        let mut request = self.request(Command::Write, 0, id, Options::empty())?;
        (request.id_kind, request.from) = (IdKind::Key, Some(record));
        if relative {
            let limit =
                if self.select.sequential { self.select.highest_number } else { i32::MAX as u64 };
            if !(1..=limit).contains(&number) {
                return Err(status::OUT_OF_BOUNDS.into());
            }
            (request.id_kind, request.ridfld) = (IdKind::Rrn, Some(&id[4..]));
        } else if self.select.sequential && *id < self.highest[..] {
            return Err(status::OUT_OF_SEQUENCE.into());
        }
        run(task, &request)?;
        (self.changed, *statement.number) = (true, number);
        self.highest.clear();
        self.highest.extend_from_slice(id);
        self.status_after_store(task, record, self.watched_keys())
    }

    /// The keys that could give status 02, if the program would see it.
    fn watched_keys(&self) -> impl Iterator<Item = usize> {
        let keys = if self.select.has_status { 1..self.select.keys.len() } else { 0..0 };
        keys.filter(|&key| self.select.keys[key].duplicates)
    }

    fn status_after_store(
        &self,
        task: &mut Task,
        record: &[u8],
        keys: impl Iterator<Item = usize>,
    ) -> Outcome {
        for key in keys {
            let Some(value) = self.select.keys[key].field.of(record) else { continue };
            let options = Options::EQUAL | Options::UNCOMMITTED;
            let found = task.execute(&self.request(Command::Read, key, value, options)?);
            match &found.fault {
                Some(fault) if fault.condition() == Condition::DuplicateKey => {
                    return Ok(status::DONE_WITH_DUPLICATE);
                }
                // The record is stored, so only the loss of the unit of work changes the status.
                Some(fault)
                    if matches!(fault.condition(), Condition::Abend | Condition::SysIdError) =>
                {
                    return Err(fault.into());
                }
                _ => {}
            }
        }
        Ok(status::DONE)
    }

    #[inline]
    pub(super) fn rewrite(&mut self, task: &mut Task, statement: &Statement<'_>) -> Outcome {
        let record = self.record(statement.record, *statement.length)?;
        let number = statement.number.to_be_bytes();
        let id =
            self.key_of(0, record, if self.select.sequential { &self.current } else { &number });
        if self.select.sequential && id != self.current {
            return Err(status::OUT_OF_SEQUENCE.into());
        }
        let mut request = self.request(Command::Rewrite, 0, id, Options::empty())?;
        request.from = Some(record);
        let before = &run(task, &request)?.data;
        self.changed = true;
        let differs = |&key: &usize| self.key_of(key, before, &[]) != self.key_of(key, record, &[]);
        let altered = Vec::from_iter(self.watched_keys().filter(differs));
        self.status_after_store(task, record, altered.into_iter())
    }

    pub(super) fn delete(&mut self, task: &mut Task, statement: &Statement<'_>) -> Outcome {
        let number = statement.number.to_be_bytes();
        let id = if self.select.sequential {
            &self.current
        } else {
            self.key_of(0, statement.record, &number)
        };
        run(task, &self.request(Command::Delete, 0, id, Options::empty())?)?;
        self.changed = true;
        Ok(status::DONE)
    }
}
