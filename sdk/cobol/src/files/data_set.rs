//! From an ASSIGN name to a data set, and from a SELECT to a definition.

use super::Select;
use super::status::{self, Failure, Outcome};
use filectl_client::catalog::{
    AlternateIndex, Cluster, DeleteOptions, Entry, Organization, check_name,
};
use filectl_client::{Condition, FileStatus, Task};
use filectl_types::service::{Allocated, Allocation, Disposition};

/// The most that a control interval holds.
const LONGEST_UNSPANNED: u32 = 32761;

pub(super) struct DataSet {
    name: String,
    /// The region's file that names it, if that is how it was found.
    file: Option<FileStatus>,
}

impl DataSet {
    /// `DD_name`'s data set, else the region's file of that name, else the data set of that name.
    pub(super) fn find(task: &Task, assigned: &str) -> Outcome<Self> {
        if assigned.is_empty() {
            return Err(Failure::new(status::BAD_NAME, "the ASSIGN name is blank"));
        }
        let name = dd_name(assigned);
        let variables =
            [assigned, name].into_iter().flat_map(|it| [format!("DD_{it}"), format!("dd_{it}")]);
        let mut values = variables.filter_map(|variable| std::env::var(variable).ok());
        if let Some(value) = values.find(|value| !value.trim().is_empty()) {
            return Ok(Self { name: data_set_name(value.trim()), file: None });
        }
        match task.inquire_file(name) {
            Ok(file) => {
                Ok(Self { name: file.dsname.clone().unwrap_or_default(), file: Some(file) })
            }
            Err(error) if error.is(Condition::FileNotFound) => {
                Ok(Self { name: data_set_name(name), file: None })
            }
            Err(error) => Err((&*error).into()),
        }
    }

    pub(super) fn allocate(
        &self,
        task: &Task,
        select: &Select,
        disposition: Disposition,
    ) -> Outcome<Allocated> {
        let allocated = task.allocate(&Allocation {
            file: self.file.as_ref().map(|file| file.name.clone()),
            dsname: self.name.clone(),
            keys: select.keys.iter().map(|key| key.field).collect(),
            disposition,
        })?;
        match difference(select, &allocated.cluster) {
            None => Ok(allocated),
            Some(difference) => {
                task.free(&allocated.files[0])?;
                Err(Failure::new(
                    status::ATTRIBUTES_DIFFER,
                    format_args!("{} {difference}", self.name),
                ))
            }
        }
    }

    /// Defines the cluster and its indexes as the program declares them, or nothing.
    pub(super) fn define(&self, task: &Task, select: &Select) -> Outcome<()> {
        let (catalog, (shortest, longest)) =
            (task.region().catalog(), select.lengths.clone().into_inner());
        let organization =
            if select.keys.is_empty() { Organization::Rrds } else { Organization::Ksds };
        let mut cluster = Cluster::new(&self.name, organization, shortest as u32, longest as u32);
        cluster.key = select.keys.first().map_or(cluster.key, |key| key.field);
        cluster.spanned = longest as u32 > LONGEST_UNSPANNED;
        cluster.attributes.data_name = Some(self.invented("DATA"));
        catalog.define(Entry::Cluster(cluster))?;
        for (number, key) in select.keys.iter().enumerate().skip(1) {
            let name = format!("{}.AIX{number}", self.name);
            let name = if check_name(&name).is_ok() {
                name
            } else {
                self.invented(&format!("AIX{number}"))
            };
            let mut index = AlternateIndex::new(&name, &self.name);
            (index.key, index.unique) = (key.field, !key.duplicates);
            if let Err(error) = catalog.define(Entry::AlternateIndex(index)) {
                return self.delete(task).and(Err(error.into()));
            }
        }
        Ok(())
    }

    /// A name that only `define` gives, by which its clusters are told from those that people define.
    fn invented(&self, last: &str) -> String {
        format!("COBOL.{}.{last}", digest(&self.name))
    }

    pub(super) fn was_defined_by_a_program(&self, task: &Task) -> bool {
        let entry = task.region().catalog().entry(&self.name);
        entry.is_ok_and(|entry| entry.names().any(|name| name == self.invented("DATA")))
    }

    pub(super) fn delete(&self, task: &Task) -> Outcome<()> {
        if self.file.as_ref().is_some_and(|file| !file.operations.is_all()) {
            return Err(Failure::new(status::NOT_PERMITTED, "the file's `operations` are limited"));
        }
        Ok(task.region().catalog().delete(&self.name, DeleteOptions::default()).map(drop)?)
    }
}

/// Why the program's records cannot be those of the cluster.
fn difference(select: &Select, cluster: &Cluster) -> Option<String> {
    let (shortest, longest) = select.lengths.clone().into_inner();
    let maximum = cluster.attributes.maximum_length as usize;
    // RECORDSIZE(4089 4089) is what DEFINE gives when it is told nothing.
    let fixed = cluster.is_fixed() && maximum != 4089;
    let slots = cluster.organization == Organization::Rrds && cluster.is_fixed();
    let fits =
        shortest <= maximum && !(fixed && longest != maximum) && !(slots && shortest != maximum);
    let ours =
        if shortest == longest { longest.to_string() } else { format!("{shortest} to {longest}") };
    let theirs = if cluster.is_fixed() { "" } else { "at most " };
    (!fits)
        .then(|| format!("has records of {theirs}{maximum} bytes, and the program's have {ours}"))
}

/// An assignment name of z/OS, such as `UT-S-MASTER` or `AS-MASTER`, ends with the DD's name.
fn dd_name(assigned: &str) -> &str {
    let prefixes = ["UT-", "UR-", "DA-", "S-", "AS-", "I-", "R-"];
    prefixes.iter().fold(assigned, |name, prefix| name.strip_prefix(prefix).unwrap_or(name))
}

/// The name itself if a data set may have it. Any other, such as a path, gets one of its own.
fn data_set_name(name: &str) -> String {
    let upper = name.trim_start_matches("./").to_ascii_uppercase();
    if check_name(&upper).is_ok() {
        return upper;
    }
    let last = upper.rsplit('/').next().unwrap_or_default().chars();
    let letters = last.filter(char::is_ascii_alphanumeric).skip_while(char::is_ascii_digit);
    let stem = String::from_iter(letters.take(8));
    format!(
        "COBOL.{}.{}",
        if stem.is_empty() { "FILE" } else { &stem },
        digest(name.trim_start_matches("./"))
    )
}

/// A qualifier that stands for a name. Stored data is found by it, so it must never change.
fn digest(name: &str) -> String {
    let sum = crc32fast::hash(name.as_bytes());
    let letter = |digit: u32| char::from(b'A' + ((sum >> (4 * digit)) & 0xF) as u8);
    (0..8).map(letter).collect()
}
