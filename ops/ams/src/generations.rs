//! Keeping generation data groups within their limits. A group is an entry of the catalog, and its
//! generations are flat files, so those that are there are the ones that count.

use crate::commands::delete_file;
use crate::deck::Failure;
use crate::session::{Session, WARNING};
use filectl_client::catalog::{Entry, GenerationGroup};

/// How many of the oldest go, had the generations come one by one.
fn surplus(group: &GenerationGroup, present: usize) -> usize {
    let limit = usize::from(group.limit.max(1));
    match group.empty {
        true => present.saturating_sub(1) / limit * limit,
        false => present.saturating_sub(limit),
    }
}

impl Session<'_> {
    /// Trims each group that has had a generation written, and returns a condition code. It waits
    /// for the end of a job or deck, within which relative numbers must keep their meaning.
    pub(crate) fn roll_off_written(&mut self) -> u8 {
        let mut roll = || {
            let written = self.files.take_written_groups();
            for entry in if written.is_empty() { Vec::new() } else { self.entries()? } {
                if let Entry::GenerationGroup(group) = entry
                    && written.contains(&group.name)
                {
                    self.roll_off(&group, surplus(&group, self.count_generations(&group)))?;
                }
            }
            Ok(0)
        };
        roll().unwrap_or_else(|failure| {
            self.complain(&failure);
            WARNING
        })
    }

    /// After ALTER, which takes only as many as the limit asks, even from an EMPTY group.
    pub(crate) fn trim_group(&mut self, group: &GenerationGroup) -> Result<(), Failure> {
        self.roll_off(group, self.count_generations(group).saturating_sub(group.limit.into()))
    }

    fn count_generations(&self, group: &GenerationGroup) -> usize {
        self.files.generations_of(&group.name).len()
    }

    fn roll_off(&mut self, group: &GenerationGroup, count: usize) -> Result<(), Failure> {
        for (_, name) in self.files.generations_of(&group.name).into_iter().take(count) {
            let path = self.files.options.seq_dir.join(&name);
            self.listing.message("", format!("{name} rolls off, for LIMIT({})", group.limit));
            if group.scratch {
                delete_file(self, &name, &path)?;
                continue;
            }
            // No data set has a name in lower case, so this takes it out of the group.
            let mut kept = path.clone();
            while kept.symlink_metadata().is_ok() {
                kept.as_mut_os_string().push(".old");
            }
            let renamed = self.files.rename(&path, &kept);
            renamed.map_err(|error| Failure::new("IDC3009I", format!("{name}: {error}")))?;
            self.listing.message("", format!("NOSCRATCH keeps it as {}", kept.display()));
        }
        Ok(())
    }
}
