//! What a file's automatic journal asks of a command. Changes are copied from the system log, so
//! only reads, JNLADD(BEFORE) and changes at a facility log anything more.

use super::faults;
use super::step::Step;
use crate::journals;
use crate::recovery::Edit;
use filectl_config::FileJournal;
use filectl_journal::{Entry, Event};
use filectl_plugin::Change;
use filectl_types::Fault;
use filectl_types::catalog::Organization;

impl Step<'_, '_> {
    fn note(&self, event: Event, sync: bool) -> Result<(), Fault> {
        let layout = &self.open.view.layout;
        let entry = Entry::new(&self.file.name, &layout.cluster.name, layout.id, event);
        journals::note(self.locker.region, entry, sync).map_err(faults::from_error)
    }

    /// Journals the record in the response. One that cannot be journaled is not delivered.
    #[cold]
    pub fn journal_read(&mut self) -> Result<(), Fault> {
        let for_update = self.is_for_update();
        let wanted = |j: &&FileJournal| if for_update { j.update_reads } else { j.plain_reads };
        let Some(journal) = self.open.journal().filter(wanted) else { return Ok(()) };
        let (cluster, record) = (&self.open.view.layout.cluster, &self.response.data);
        let key = cluster.key.of(record).filter(|_| cluster.organization == Organization::Ksds);
        let id = key.unwrap_or(&self.response.ridfld).to_vec().into();
        let read = Event::Read { for_update, id, record: record.clone().into() };
        self.note(read, journal.sync_read).inspect_err(|_| self.response.data.clear())
    }

    #[cold]
    pub fn journal_before_add(&self, id: &[u8], record: &[u8]) -> Result<(), Fault> {
        let Some(journal) = self.open.journal().filter(|journal| journal.before_adds) else {
            return Ok(());
        };
        let adding = Event::Adding { id: id.to_vec().into(), record: record.to_vec().into() };
        self.note(adding, journal.sync_write)
    }

    /// Has a facility `make` a change, and logs it here too if the file's journal wants it.
    pub fn journaling(
        &mut self,
        change: Change<'_>,
        make: impl FnOnce(&Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if let (None, Some(record)) = (change.before, change.after) {
            self.journal_before_add(change.id, record)?;
        }
        if !self.open.journal().is_some_and(|journal| wants(journal, change.before.is_none())) {
            return make(self);
        }
        let (region, open, file) = (self.locker.region, self.open, &self.file.name);
        let edit =
            Edit { sphere: &open.sphere, file, change, keys: &[], recoverable: open.recoverable };
        self.work.unit.prepare_to_witness(region, &edit).map_err(faults::from_error)?;
        make(self)?;
        self.work.unit.witness(region, &edit).map_err(faults::from_error)
    }

    /// JNLSYNCWRITE: waits until the change that was just logged is durable.
    #[cold]
    pub fn await_journal(&self, added: bool) -> Result<(), Fault> {
        let waits = |journal: &FileJournal| journal.sync_write && wants(journal, added);
        let log = &self.locker.region.log;
        match self.open.journal().is_some_and(waits) {
            true => log.flush(log.end()).map_err(faults::from_error),
            false => Ok(()),
        }
    }
}

fn wants(journal: &FileJournal, added: bool) -> bool {
    if added { journal.after_adds } else { journal.updates }
}
