//! What a command does differently on a data table.

use super::faults::{self, invalid};
use super::find::{Found, Seek, is_direct};
use super::identify::Naming;
use super::step::Step;
use crate::Key;
use crate::sphere::Sphere;
use crate::tables::{Kind, Table};
use filectl_plugin::{Index, Verdict};
use filectl_types::{Command, Condition, Fault, IdKind, Options};
use std::sync::atomic::Ordering;

impl<'a> Step<'a, '_> {
    /// Whether the file is on a coupling facility data table.
    pub fn on_named_table(&self) -> bool {
        self.open.table.as_ref().is_some_and(|table| table.is_named())
    }

    /// The file's table, if it has the contention model.
    pub fn contended_table(&self) -> Option<&'a Table> {
        self.open.table.as_deref().filter(|table| table.has_contention())
    }

    /// Refuses a command that the table does not take, or does not take yet.
    #[inline]
    pub fn check_table(&mut self, table: &Table) -> Result<(), Fault> {
        if table.kind != Kind::Cache {
            self.check_table_options()?;
        }
        if table.is_whole() { Ok(()) } else { self.check_load(table) }
    }

    fn check_table_options(&self) -> Result<(), Fault> {
        // XRBA, and a browse that changes its kind of RIDFLD, have RESP2 values of their own.
        let keyless = !matches!(self.request.id_kind, IdKind::Key | IdKind::Xrba);
        let what = if keyless && !super::sequence::continues(self.request) {
            "identifier but a key"
        } else if self.has(Options::MASSINSERT) {
            "MASSINSERT"
        } else if self.request.command == Command::Read && self.is_for_update() && self.is_inexact()
        {
            "READ UPDATE with GENERIC or GTEQ"
        } else {
            return Ok(());
        };
        Err(invalid(44, format!("access `{}` takes no {what}", self.open.config.access)))
    }

    fn is_inexact(&self) -> bool {
        self.request.options.intersects(Options::GENERIC | Options::GTEQ)
    }

    fn check_load(&mut self, table: &Table) -> Result<(), Fault> {
        if table.is_awaited() && self.has(Options::AWAIT_LOAD) {
            table.await_load(self.locker.cancelled);
            if self.locker.cancelled.load(Ordering::SeqCst) {
                return Err(Fault::abend(b"AFCY", "purged while waiting for a table's load"));
            } else if !self.open.is_serving() {
                let message = format!("{} was closed at the end of its load", self.file.name);
                return Err(Fault::new(Condition::NotOpen, 60, message));
            }
        }
        let command = self.request.command;
        let exact = self.request.ridfld.is_some() && !self.is_inexact();
        let served = match table.kind {
            Kind::Cache => true,
            _ if !table.is_loading() => true,
            Kind::Private => command == Command::Read && exact && !self.is_for_update(),
            _ if command == Command::StartBrowse => false,
            // It only goes on with an update, whose record has been loaded.
            _ if self.request.ridfld.is_none() => true,
            _ => exact && table.load_has_passed(&self.ridfld(self.naming()?)?),
        };
        if served {
            return Ok(());
        }
        Err(Fault::new(
            Condition::Loading,
            104,
            format!("{} is still being loaded", self.file.name),
        ))
    }

    /// The file's cache, if it may answer this command's reads of this index.
    #[inline]
    pub fn cache(&self, naming: Naming) -> Option<&'a Table> {
        let table = self.open.valid_cache()?;
        let changes =
            matches!(self.request.command, Command::Write | Command::Rewrite | Command::Delete);
        (naming.index == Index::BASE && !changes && !self.is_for_update()).then_some(table)
    }

    /// The sphere that a browse reads ahead from.
    pub fn browsed_sphere(&self, naming: Naming) -> &'a Sphere {
        match self.cache(naming) {
            Some(table) if table.is_whole() && !table.sphere.is_broken() => &table.sphere,
            _ => &self.open.sphere,
        }
    }

    /// Finds a record in the table, or else in its source if that may have it.
    #[inline]
    pub fn find_in_table(
        &self,
        table: &Table,
        naming: Naming,
        seek: Seek<'_>,
        mut record: Option<&mut Vec<u8>>,
    ) -> Result<Option<Found>, Fault> {
        let whole = table.is_whole();
        let exact = match seek {
            Seek::Equal(key) if is_direct(naming, key) => Some(key),
            _ => None,
        };
        if self.cache(naming).is_some() && (whole || exact.is_some()) {
            match self.search(&table.sphere, naming, seek, record.as_deref_mut()) {
                Ok(found) if whole || found.is_some() => return Ok(found),
                _ => {}
            }
        }
        let ahead = exact.filter(|_| !whole && table.kind == Kind::Private);
        let ahead = ahead.and_then(|key| Some((key, table.source_of(key)?)));
        let found = self.search(&self.open.sphere, naming, seek, record.as_deref_mut())?;
        let Some((key, source)) = ahead.filter(|_| found.is_none()) else { return Ok(found) };
        let fetched = table.fetch_ahead(self.locker.region, &source, key);
        Ok(fetched.map_err(faults::from_error)?.map(|fetched| {
            record.into_iter().for_each(|record| record.clone_from(&fetched));
            Found { position: Key::from_slice(key), id: Key::from_slice(key), ..Found::default() }
        }))
    }

    /// XDTAD, for a table that is the file's own store.
    pub fn check_admitted(&self, table: &Table, key: &[u8], record: &[u8]) -> Result<(), Fault> {
        if table.kind == Kind::Cache {
            return Ok(());
        }
        Err(match table.admits(self.locker.region, &self.file.name, key, record) {
            Ok(Verdict::Continue) => return Ok(()),
            Ok(Verdict::Purge) => Fault::abend(b"AFCY", "exit XDTAD purged the task"),
            Ok(_) => Fault::new(Condition::Suppressed, 105, "exit XDTAD refused the record"),
            Err(error) => Fault::abend(b"ASRA", error.to_string()),
        })
    }
}
