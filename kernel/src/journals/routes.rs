//! Which entries a log record makes, and in which streams.
//!
//! This depends on nothing but [`Routes`] and the record, so a second pass from saved routes gives
//! every entry the position that it had in the first.

use crate::catalog::{Layout, SphereId};
use crate::recovery::{Logged, Record, Role};
use filectl_config::FileJournal;
use filectl_journal::{Change, DataSetKey, Entry, Event, Place, Unit};
use filectl_types::Result;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// Where a file's changes go from now on, and its sphere's. It is a record of the system log.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Tie {
    pub(super) unix_microseconds: u64,
    /// Empty if no file is opening.
    pub(super) file: String,
    pub(super) opened_as: String,
    pub(super) dsname: String,
    pub(super) data_set: SphereId,
    pub(super) journal: Option<Journal>,
    pub(super) forward: Forward,
    /// Set-aside units of work with changes in the sphere, whose ends the forward log needs.
    pub(super) units: Vec<Unit>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Journal {
    name: String,
    adds: bool,
    updates: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Forward {
    Keep,
    Off,
    To(String),
}

impl From<&FileJournal> for Journal {
    fn from(journal: &FileJournal) -> Self {
        Self { name: journal.name.clone(), adds: journal.after_adds, updates: journal.updates }
    }
}

impl Tie {
    pub(super) fn new(layout: &Layout) -> Self {
        let (file, opened_as, journal, units) = Default::default();
        let (dsname, data_set) = (layout.cluster.name.clone(), layout.id);
        let (unix_microseconds, forward) = (filectl_journal::now(), Forward::Keep);
        Self { unix_microseconds, file, opened_as, dsname, data_set, journal, forward, units }
    }

    pub(super) fn streams(&self) -> impl Iterator<Item = &String> {
        let forward = if let Forward::To(stream) = &self.forward { Some(stream) } else { None };
        self.journal.iter().map(|journal| &journal.name).chain(forward)
    }
}

/// The copier's state, as of `cursor`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Routes {
    /// The next record of the system log. 0 while nothing is tied.
    pub cursor: u64,
    /// A sphere is here, and a stream in `streams`, before any tie of it is logged.
    pub tied: BTreeSet<SphereId>,
    pub streams: BTreeMap<String, Place>,
    pub origins: BTreeMap<SphereId, DataSetKey>,
    files: Vec<FileRoute>,
    /// Each sphere's forward recovery log, and its name.
    forward: BTreeMap<SphereId, (String, String)>,
    units: Vec<OpenUnit>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct FileRoute {
    file: String,
    opened_as: String,
    dsname: String,
    data_set: SphereId,
    journal: Journal,
    /// The file has moved on, but a failed backout may yet be retried here.
    former: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct OpenUnit {
    unit: Unit,
    spheres: BTreeSet<SphereId>,
    /// Its first position in each stream.
    streams: BTreeMap<String, u64>,
}

/// Takes a stream's name, a position and an entry.
pub(super) type Sink<'a> = dyn FnMut(&str, u64, &Entry) -> Result<()> + 'a;

impl Routes {
    pub fn forward_of(&self, id: SphereId) -> Option<&str> {
        self.forward.get(&id).map(|(stream, _)| stream.as_str())
    }

    fn file(&self, file: &str, id: SphereId) -> Option<&FileRoute> {
        self.files.iter().find(|route| route.data_set == id && route.file == file)
    }

    fn streams_of(&self, id: SphereId) -> impl Iterator<Item = &str> {
        let files = self.files.iter().filter(move |route| route.data_set == id && !route.former);
        files.map(|route| route.journal.name.as_str()).chain(self.forward_of(id))
    }

    /// Whether logging a tie would change anything.
    pub fn is_news(&self, tie: &Tie) -> bool {
        let mut after = self.clone();
        after.tie(0, tie, &mut |_, _, _| Ok(())).is_err() || after != *self
    }

    pub fn copy(&mut self, lsn: u64, record: Record<'_>, sink: &mut Sink<'_>) -> Result<()> {
        match record {
            Record::Change(logged) => self.change(lsn, &logged, sink),
            Record::Committed { unit, unix_microseconds, .. } => {
                self.end(lsn, unit, Some(unix_microseconds), sink)
            }
            Record::BackedOut { unit } => self.end(lsn, unit, None, sink),
            Record::Tied(tie) => self.tie(lsn, &tie, sink),
            Record::Noted(entry) => {
                let id = entry.data_set;
                let streams: Vec<_> = match entry.event {
                    Event::Read { .. } | Event::Adding { .. } => self
                        .file(&entry.file, id)
                        .map(|route| &*route.journal.name)
                        .into_iter()
                        .collect(),
                    Event::Restored { replaces: Some(old), .. } => {
                        self.streams_of(id).chain(self.streams_of(old)).collect()
                    }
                    _ => self.streams_of(id).collect(),
                };
                self.emit(&names(streams), &Entry { lsn, ..entry }, sink)
            }
            _ => Ok(()),
        }
    }

    fn emit(
        &mut self,
        streams: &BTreeSet<String>,
        entry: &Entry,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        for name in streams {
            if let Some(place) = self.streams.get_mut(name) {
                sink(name, place.next, entry)?;
                place.next += 1;
            }
        }
        Ok(())
    }

    /// Notes that the next entry of each stream is, or may stand for, a change of this unit of work.
    fn involve(&mut self, unit: Unit, id: SphereId, streams: &BTreeSet<String>) {
        let at = self.units.iter().position(|open| open.unit == unit).unwrap_or_else(|| {
            self.units.push(OpenUnit { unit, spheres: BTreeSet::new(), streams: BTreeMap::new() });
            self.units.len() - 1
        });
        self.units[at].spheres.insert(id);
        for (name, place) in self.streams.iter().filter(|(name, _)| streams.contains(*name)) {
            self.units[at].streams.entry(name.clone()).or_insert(place.next);
        }
    }

    fn change(&mut self, lsn: u64, logged: &Logged<'_>, sink: &mut Sink<'_>) -> Result<()> {
        use filectl_journal::Role as Is;
        let (file, forward) =
            (self.file(logged.file, logged.sphere), self.forward.get(&logged.sphere));
        let dsname = forward.map(|(_, dsname)| dsname).or(file.map(|route| &route.dsname));
        let Some(dsname) = dsname else { return Ok(()) };
        let mut image = Vec::new();
        let made = logged.change(&mut image)?;
        // A reversal goes wherever the change that it reverses went.
        let (role, of_add) = match logged.role {
            Role::Recoverable => (Is::Recoverable, made.before.is_none()),
            Role::Unrecoverable => (Is::Unrecoverable, made.before.is_none()),
            Role::Compensation => (Is::Undo, made.after.is_none()),
            Role::Marking => (Is::Marking, true),
            Role::Carried => return Ok(()),
        };
        let journal = file.map(|route| &route.journal);
        let journal = journal.filter(|journal| if of_add { journal.adds } else { journal.updates });
        let streams =
            names(journal.map(|j| &*j.name).into_iter().chain(self.forward_of(logged.sphere)));
        let event = Event::Change(Change::new(role, logged.unit, &made));
        let entry = Entry { lsn, ..Entry::new(logged.file, dsname, logged.sphere, event) };
        if role != Is::Unrecoverable && !streams.is_empty() {
            self.involve(logged.unit, logged.sphere, &streams);
        }
        self.emit(&streams, &entry, sink)
    }

    fn end(
        &mut self,
        lsn: u64,
        unit: Unit,
        commit: Option<u64>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let Some(at) = self.units.iter().position(|open| open.unit == unit) else { return Ok(()) };
        for (stream, first) in self.units.swap_remove(at).streams {
            let mut entry =
                Entry::new("", "", 0, Event::End { unit, committed: commit.is_some(), first });
            (entry.lsn, entry.unix_microseconds) = (lsn, commit.unwrap_or(entry.unix_microseconds));
            self.emit(&[stream].into(), &entry, sink)?;
        }
        Ok(())
    }

    fn tie(&mut self, lsn: u64, tie: &Tie, sink: &mut Sink<'_>) -> Result<()> {
        let Tie { unix_microseconds, data_set, .. } = *tie;
        let entry = |event| Entry {
            lsn,
            unix_microseconds,
            ..Entry::new(&tie.file, &tie.dsname, data_set, event)
        };
        let mut told = self.tie_file(tie);
        let new = match &tie.forward {
            Forward::Keep => self.forward.get(&data_set).cloned(),
            Forward::Off => None,
            Forward::To(stream) => Some((stream.clone(), tie.dsname.clone())),
        };
        let old = self.forward.remove(&data_set);
        let [was, is] = [&old, &new].map(|route| names(route.iter().map(|(stream, _)| &**stream)));
        if was != is {
            let cause = "its forward recovery was turned off, or moved to another stream".into();
            self.emit(&was, &entry(Event::Gap { cause }), sink)?;
            tie.units.iter().for_each(|&unit| self.involve(unit, data_set, &is));
        }
        if old != new {
            told.extend(is);
        }
        self.forward.extend(new.map(|route| (data_set, route)));
        self.emit(&told, &entry(Event::TieUp { opened_as: tie.opened_as.clone() }), sink)
    }

    /// Returns the file's journal, if the tie is news to that.
    fn tie_file(&mut self, tie: &Tie) -> BTreeSet<String> {
        let Tie { file, opened_as, dsname, data_set, journal, .. } = tie.clone();
        let new = journal.map(|journal| FileRoute {
            file,
            opened_as,
            dsname,
            data_set,
            journal,
            former: false,
        });
        if new.as_ref().is_some_and(|new| self.files.contains(new)) {
            return BTreeSet::new();
        }
        self.files.retain(|route| route.file != tie.file || route.data_set != data_set);
        self.files.iter_mut().for_each(|route| route.former |= route.file == tie.file);
        let told = names(new.iter().map(|route| &*route.journal.name));
        self.files.extend(new);
        told
    }

    /// Forgets what no later record can need. Every tie that has been logged must have been copied.
    pub fn prune(&mut self, exists: impl Fn(SphereId) -> bool) {
        let Self { files, forward, units, .. } = self;
        let in_use = |id: &SphereId| units.iter().any(|open| open.spheres.contains(id));
        files.retain(|route| in_use(&route.data_set) || (!route.former && exists(route.data_set)));
        forward.retain(|id, _| in_use(id) || exists(*id));
        self.origins.retain(|id, _| exists(*id));
        self.tied =
            files.iter().map(|route| route.data_set).chain(forward.keys().copied()).collect();
        self.streams.retain(|name, _| {
            files.iter().any(|route| route.journal.name == *name)
                || forward.values().any(|(stream, _)| stream == name)
                || units.iter().any(|open| open.streams.contains_key(name))
        });
        if self.streams.is_empty() {
            self.cursor = 0;
        }
    }
}

fn names<'a>(streams: impl IntoIterator<Item = &'a str>) -> BTreeSet<String> {
    streams.into_iter().map(Into::into).collect()
}
