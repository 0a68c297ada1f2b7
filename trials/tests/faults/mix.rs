//! A seeded mix of interleaved units of work and utilities, checked against the model as it goes.

use crate::model::{
    CLUSTERS, ESDS, INDEXES, KSDS, LOOSE, Oracle, RRDS, Records, SPANNED, Stored, World, observe,
};
use crate::site::{Link, Site};
use crate::workload::{End, Length, Workload};
use fastrand::Rng;
use filectl_client::catalog::{
    AlternateIndex, Cluster, DeleteOptions, Entry, KeyField, LoadOptions, Organization,
};
use filectl_client::{Condition, FileResult, Id, Region, Rrn, Task, Xrba};
use filectl_kernel::Kernel;
use filectl_testkit::sim::SimDisk;
use filectl_types::service::RegionService;
use std::collections::BTreeMap;

/// What a mix spends much of its time on.
#[derive(Clone, Copy, PartialEq)]
pub enum Focus {
    Commands,
    Catalog,
    Load,
    BuildIndex,
    Swap,
}

#[derive(Clone)]
pub struct Mix {
    pub oracle: Oracle,
    /// The files' access method. Only the KSDS can have `cmt`.
    access: &'static str,
    focus: Focus,
    pub steps: usize,
    /// How many keys each task has in each cluster.
    pub keys: u16,
}

impl Mix {
    pub fn new(access: &'static str, focus: Focus) -> Self {
        let (steps, keys) = match focus {
            Focus::Load | Focus::BuildIndex => (30, 400),
            Focus::Catalog => (40, 3),
            Focus::Commands | Focus::Swap => (130, 8),
        };
        Self { oracle: Oracle::default(), access, focus, steps, keys }
    }

    fn files(&self) -> String {
        let file = |cluster: &str| {
            let access = if self.access == "cmt" && cluster != KSDS { "vsam" } else { self.access };
            let recovery = if cluster == LOOSE { "none" } else { "backout" };
            let settings = format!("access = '{access}', recovery = '{recovery}'");
            format!("{} = {{ dsname = '{cluster}', {settings} }}\n", &cluster[2..])
        };
        format!("[files]\n{}", CLUSTERS.map(file).concat())
    }
}

impl Workload for Mix {
    fn live(&mut self, disk: &SimDisk, seed: u64, length: Length) -> Result<(), End> {
        let Site { kernel, region, .. } =
            Site::start(disk.clone(), &self.files(), &Link::default())?;
        self.oracle.settle(&observe(&region)?).map_err(End::Wrong)?;
        let stored = self.oracle.certain.clusters.values().flat_map(Records::values);
        let mut run = Run {
            arrivals: stored.map(|stored| stored.arrival).max().unwrap_or(0),
            kernel: &kernel,
            region: &region,
            oracle: &mut self.oracle,
            focus: self.focus,
            random: Rng::with_seed(seed),
            tasks: [(region.task()?, Changes::new()), (region.task()?, Changes::new())],
            keys: self.keys,
        };
        (0..length.of(self.steps, self.steps / 10)).try_for_each(|_| run.step())?;
        drop(run);
        Ok(kernel.close()?)
    }
}

/// A task's uncommitted changes.
type Changes = BTreeMap<(&'static str, Vec<u8>), Option<Stored>>;

struct Run<'a> {
    kernel: &'a Kernel,
    region: &'a Region,
    focus: Focus,
    oracle: &'a mut Oracle,
    random: Rng,
    /// Each keeps to keys of its own, so that neither waits.
    tasks: [(Task, Changes); 2],
    keys: u16,
    arrivals: u64,
}

fn apply(world: &mut World, changes: &Changes) {
    for ((cluster, id), stored) in changes {
        let records = world.clusters.get_mut(cluster).unwrap();
        match stored {
            Some(stored) => records.insert(id.clone(), stored.clone()),
            None => records.remove(id),
        };
    }
}

/// Fails the run unless the command gave one of the conditions that the model can expect.
fn condition<T>(result: FileResult<T>) -> Result<Condition, End> {
    match result {
        Ok(_) => Ok(Condition::Normal),
        Err(error) if error.is(Condition::NotFound) || error.is(Condition::DuplicateRecord) => {
            Ok(error.condition())
        }
        Err(error) => Err(error.into()),
    }
}

impl Run<'_> {
    fn step(&mut self) -> Result<(), End> {
        let (task, cluster) = (self.random.usize(..2), CLUSTERS[self.random.usize(..8) % 7 % 5]);
        let cluster = match self.focus {
            Focus::Load => SPANNED,
            Focus::BuildIndex => KSDS,
            _ => cluster,
        };
        if !self.oracle.certain.clusters.contains_key(cluster) {
            return self.define(cluster);
        }
        match self.random.usize(..100) {
            _ if self.focus == Focus::BuildIndex && self.is_bare(cluster) => self.utility(cluster),
            90.. if self.focus == Focus::Swap => Ok(self.kernel.renew_plugin("vsam")?),
            94.. if self.focus == Focus::Load => self.utility(cluster),
            85.. if self.focus == Focus::Catalog => self.alter(cluster),
            60.. if matches!(self.focus, Focus::Catalog | Focus::BuildIndex) => {
                self.utility(cluster)
            }
            0..10 => self.commit(task),
            10..14 => self.roll_back(task),
            14..17 => Ok(self.region.catalog().verify(cluster)?),
            17..21 => self.utility(cluster),
            _ => self.change(task, cluster),
        }
    }

    /// Runs something that takes the world to `next` in one step.
    fn attempt(
        &mut self,
        next: World,
        act: impl FnOnce(&Self) -> Result<(), End>,
    ) -> Result<(), End> {
        self.oracle.attempted = Some(next);
        act(self)?;
        self.oracle.certain = self.oracle.attempted.take().unwrap();
        Ok(())
    }

    fn commit(&mut self, task: usize) -> Result<(), End> {
        let mut next = self.oracle.certain.clone();
        apply(&mut next, &std::mem::take(&mut self.tasks[task].1));
        self.syncpoint(task, next, Task::commit)
    }

    fn roll_back(&mut self, task: usize) -> Result<(), End> {
        self.tasks[task].1.clear();
        self.syncpoint(task, self.oracle.certain.clone(), Task::rollback)
    }

    /// Only task 0 writes to the unrecoverable cluster, which its syncpoints make durable.
    fn syncpoint(
        &mut self,
        task: usize,
        mut next: World,
        end: fn(&Task) -> FileResult<()>,
    ) -> Result<(), End> {
        let loose = self.oracle.loose.last().filter(|_| task == 0).cloned();
        next.clusters.extend(loose.map(|records| (LOOSE, records)));
        self.attempt(next, |run| Ok(end(&run.tasks[task].0)?))?;
        self.oracle.loose.retain(|_| task != 0);
        Ok(())
    }

    fn new_record(&mut self, task: usize, cluster: &str) -> (Vec<u8>, Vec<u8>) {
        let number = self.random.u16(..self.keys);
        let length = self.random.usize(8..if cluster == SPANNED { 1500 } else { 200 });
        let mut record = vec![self.random.u8(..); length];
        record[..4].copy_from_slice(&(u32::from(number) * 2 + task as u32 + 1).to_be_bytes());
        record[4..6]
            .copy_from_slice(&(self.random.u16(..self.keys * 4) * 2 + task as u16).to_be_bytes());
        record[6] = self.random.u8(..3);
        (
            if cluster == RRDS { [&[0; 4], &record[..4]].concat() } else { record[..4].to_vec() },
            record,
        )
    }

    /// The cluster as the task sees its own keys.
    fn view(&self, task: usize, cluster: &'static str) -> Records {
        let mut world = World::default();
        let loose = self.oracle.loose.last().filter(|_| cluster == LOOSE);
        world
            .clusters
            .insert(cluster, loose.unwrap_or(&self.oracle.certain.clusters[cluster]).clone());
        let mut changes = self.tasks[task].1.clone();
        changes.retain(|(changed, _), _| *changed == cluster);
        apply(&mut world, &changes);
        world.clusters.remove(cluster).unwrap()
    }

    fn change(&mut self, task: usize, cluster: &'static str) -> Result<(), End> {
        let task = if cluster == LOOSE { 0 } else { task };
        let ((mut id, record), mut view) =
            (self.new_record(task, cluster), self.view(task, cluster));
        let (verb, old) = (self.random.usize(..5), view.get(&id).cloned());
        let unique =
            cluster == KSDS && self.oracle.certain.indexes.get(INDEXES[0].0) == Some(&true);
        let clashes =
            unique && view.iter().any(|(other, s)| *other != id && s.record[4..6] == record[4..6]);
        let expected = match (verb, &old) {
            _ if cluster == ESDS => Condition::Normal,
            (0..3, Some(_)) => Condition::DuplicateRecord,
            (3.., None) => Condition::NotFound,
            _ if clashes && verb < 4 => Condition::DuplicateRecord,
            _ => Condition::Normal,
        };
        self.arrivals += 1;
        let arrival = old
            .as_ref()
            .filter(|old| old.record[6] == record[6])
            .map_or(self.arrivals, |old| old.arrival);
        let stored =
            (verb < 4 || cluster == ESDS).then(|| Stored { record: record.clone(), arrival });
        if cluster == LOOSE && expected == Condition::Normal {
            view.remove(&id);
            view.extend(stored.clone().map(|stored| (id.clone(), stored)));
            self.oracle.loose.push(view);
        }

        let mut file = self.tasks[task].0.file(&cluster[2..]);
        let slot = Rrn(u32::from_be_bytes(*record.first_chunk().unwrap()));
        let name = || if cluster == RRDS { Id::from(slot) } else { Id::from(&record[..4]) };
        let got = match verb {
            _ if cluster == ESDS => {
                condition(file.append(&record).map(|Xrba(rba)| id = rba.to_be_bytes().to_vec()))?
            }
            0..3 => condition(file.write(name(), &record))?,
            3 => match file.read_for_update(name()).map(|found| found.to_vec()) {
                Ok(found) if Some(&found) != old.as_ref().map(|old| &old.record) => {
                    return Err(End::Wrong(format!(
                        "{cluster} gave another record than was written"
                    )));
                }
                read => condition(read.and_then(|_| file.rewrite(&record)))?,
            },
            _ => condition(file.delete(name()))?,
        };
        if got != expected {
            return Err(End::Wrong(format!("verb {verb} on {cluster} gave {got}, not {expected}")));
        }
        if cluster != LOOSE && got == Condition::Normal {
            self.tasks[task].1.insert((cluster, id), stored);
        }
        Ok(())
    }

    fn define(&mut self, name: &'static str) -> Result<(), End> {
        let organization = match name {
            ESDS => Organization::Esds,
            RRDS => Organization::Rrds,
            _ => Organization::Ksds,
        };
        let mut cluster =
            Cluster::new(name, organization, 50, if name == SPANNED { 1500 } else { 200 });
        (cluster.key, cluster.spanned) = (KeyField { length: 4, offset: 0 }, name == SPANNED);
        (cluster.attributes.ci_size, cluster.attributes.reuse) = (512, name == SPANNED);
        let mut next = self.oracle.certain.clone();
        next.clusters.insert(name, Records::new());
        self.attempt(next, |run| {
            Ok(run.region.catalog().define(Entry::Cluster(cluster)).map(drop)?)
        })
    }

    /// Whether it has neither records nor indexes.
    fn is_bare(&self, cluster: &str) -> bool {
        let world = &self.oracle.certain;
        world.clusters[cluster].is_empty() && world.indexes.is_empty()
    }

    /// Turns ERASE on or off.
    fn alter(&mut self, cluster: &'static str) -> Result<(), End> {
        self.commit(0)?;
        self.roll_back(1)?;
        let (catalog, mut next) = (self.region.catalog(), self.oracle.certain.clone());
        let Entry::Cluster(mut entry) = catalog.entry(cluster)? else { unreachable!() };
        entry.attributes.erase = !next.erased.remove(cluster) && next.erased.insert(cluster);
        self.attempt(next, |_| Ok(catalog.alter(cluster, Entry::Cluster(entry))?))
    }

    fn utility(&mut self, cluster: &'static str) -> Result<(), End> {
        self.commit(0)?;
        self.roll_back(1)?;
        let (catalog, mut next) = (self.region.catalog(), self.oracle.certain.clone());
        match cluster {
            KSDS if self.focus == Focus::BuildIndex && self.is_bare(KSDS) => self.load(KSDS, next),
            KSDS => self.index(next),
            SPANNED | LOOSE => self.load(cluster, next),
            _ if self.random.u16(..self.keys) < 4 => {
                next.clusters.remove(cluster);
                next.erased.remove(cluster);
                self.attempt(next, |_| {
                    Ok(catalog.delete(cluster, DeleteOptions::default()).map(drop)?)
                })
            }
            _ => Ok(()),
        }
    }

    /// Takes an alternate index to its next stage: defined, built, and now and then deleted.
    fn index(&mut self, mut next: World) -> Result<(), End> {
        let (catalog, (name, key, unique)) =
            (self.region.catalog(), INDEXES[self.random.usize(..2)].clone());
        let records = next.clusters.get_mut(KSDS).unwrap();
        let keys: std::collections::BTreeSet<_> =
            records.values().map(|s| &s.record[key.clone()]).collect();
        let buildable = !records.is_empty() && (!unique || keys.len() == records.len());
        match next.indexes.get(name) {
            None => {
                let mut index = AlternateIndex::new(name, KSDS);
                (index.key, index.unique) =
                    (KeyField { length: key.len() as u32, offset: key.start as u32 }, unique);
                next.indexes.insert(name, records.is_empty());
                self.attempt(next, |_| {
                    Ok(catalog.define(Entry::AlternateIndex(index)).map(drop)?)
                })
            }
            Some(false) if buildable => {
                records.values_mut().filter(|_| !unique).for_each(|stored| stored.arrival = 0);
                next.indexes.insert(name, true);
                self.attempt(next, |_| Ok(catalog.build_index(name).map(drop)?))
            }
            _ if self.random.usize(..4) == 0 || self.focus == Focus::BuildIndex => {
                next.indexes.remove(name);
                self.attempt(next, |_| {
                    Ok(catalog.delete(name, DeleteOptions::default()).map(drop)?)
                })
            }
            _ => Ok(()),
        }
    }

    fn load(&mut self, cluster: &'static str, mut next: World) -> Result<(), End> {
        let mut options = LoadOptions::default();
        (options.replace, options.reuse) = (true, cluster == SPANNED && self.random.bool());
        // The larger loads do not fit in the pool.
        let count = match self.focus {
            Focus::Load => 150,
            Focus::BuildIndex => 600,
            _ => 12,
        };
        let mut input: BTreeMap<_, _> =
            (0..count).map(|task| self.new_record(task % 2, cluster)).collect();
        for record in input.values_mut() {
            // A unique alternate key of the task that has this record.
            let unique = u16::from_be_bytes([record[2], record[3]]) - 1;
            record[4..6].copy_from_slice(&unique.to_be_bytes());
        }
        let records = next.clusters.get_mut(cluster).unwrap();
        records.retain(|_, _| !options.reuse);
        records.extend(
            input
                .iter()
                .map(|(id, record)| (id.clone(), Stored { record: record.clone(), arrival: 0 })),
        );
        self.attempt(next, |run| {
            let mut loader = run.region.catalog().loader(cluster, options)?;
            input.values().try_for_each(|record| loader.add(record))?;
            Ok(loader.finish().map(drop)?)
        })
    }
}
