//! Catalog requests go to the home of the data set that they name, and lists are merged.

use super::{Home, unexpected};
use crate::journals::files_on;
use crate::operator;
use crate::region::Region;
use filectl_config::FileConfig;
use filectl_types::catalog::Entry;
use filectl_types::service::{Admin, LoadOptions, LoadService, Reply, ScanService};
use filectl_types::{Error, ErrorKind, Recovery, Result};
use std::sync::Arc;

fn place(home: Option<&Arc<Home>>) -> &str {
    home.map_or("the region itself", |home| &home.connection.sysid)
}

/// A sphere is in one home, so its indexes and paths must be named for it.
fn check_together(region: &Region, name: &str, other: &str, remedy: &str) -> Result<()> {
    let [here, there] = [name, other].map(|name| place(region.facilities.home_of(name)));
    if here == there {
        return Ok(());
    }
    let message =
        format!("by `datasets`, {name} belongs to {here} and {other} to {there}; {remedy}");
    Err(Error::new(ErrorKind::Invalid, message))
}

/// The data set that a request is about.
fn subject<'a>(region: &Region, request: &'a Admin) -> Result<Option<&'a str>> {
    Ok(Some(match request {
        Admin::Define(entry) => {
            if let Some(parent) = crate::catalog::parent(entry) {
                check_together(region, entry.name(), parent, "name them alike")?;
            }
            entry.name()
        }
        Admin::Alter { name, entry } => {
            check_together(region, name, entry.name(), "REPRO moves records between homes")?;
            name
        }
        Admin::Delete { name, .. }
        | Admin::BuildIndex(name)
        | Admin::Statistics(name)
        | Admin::Verify(name)
        | Admin::Examine(name)
        | Admin::Backup { name, .. }
        | Admin::Restore { name, .. }
        | Admin::SetDataSet { name, .. } => name,
        _ => return Ok(None),
    }))
}

/// Runs a request in its home. `own` runs it in the region.
pub fn admin(
    region: &Region,
    request: Admin,
    own: impl Fn(Admin) -> Result<Reply>,
) -> Result<Reply> {
    if !region.facilities.any() {
        return own(request);
    }
    if let Some(home) = subject(region, &request)?.and_then(|name| region.facilities.home_of(name))
    {
        if let Admin::Backup { name, .. } = &request {
            let catalog = home.catalog()?.catalog;
            let files = files_on(region, &catalog, catalog.view(name)?.layout.id);
            files.iter().try_for_each(|file| home.keep_forward(file))?;
        }
        let quiesces =
            matches!(&request, Admin::SetDataSet { change, .. } if change.quiesced == Some(true));
        return home.admin(request).inspect(|_| {
            if quiesces {
                region.files.close_quiesced(region, home);
            }
        });
    }
    let entries = |reply| if let Reply::Entries(all) = reply { Some(all) } else { None };
    match request {
        Admin::ListCatalog => {
            merged(region, &request, own, entries, Entry::name).map(Reply::Entries)
        }
        Admin::ListCatalogBeside(name) => {
            let home = region.facilities.home_of(&name);
            listed(region, home, &Admin::ListCatalog, own, entries, Entry::name).map(Reply::Entries)
        }
        Admin::ListDataSets => {
            let statuses = |reply| if let Reply::DataSets(all) = reply { Some(all) } else { None };
            let mut all = merged(region, &request, own, statuses, |status| &status.dsname)?;
            operator::count_files(region, &mut all);
            Ok(Reply::DataSets(all))
        }
        _ => own(request),
    }
}

/// A list from one home, without what `datasets` hides.
fn listed<T>(
    region: &Region,
    home: Option<&Arc<Home>>,
    request: &Admin,
    own: impl Fn(Admin) -> Result<Reply>,
    items: impl Fn(Reply) -> Option<Vec<T>>,
    name: impl Fn(&T) -> &str,
) -> Result<Vec<T>> {
    let reply = home.map_or_else(|| own(request.clone()), |home| home.admin(request.clone()))?;
    let mut all = items(reply).ok_or_else(unexpected)?;
    all.retain(|item| place(region.facilities.home_of(name(item))) == place(home));
    Ok(all)
}

/// A list from every home. It fails if a facility is down: a name that was left out would be taken
/// for a flat file's.
fn merged<T>(
    region: &Region,
    request: &Admin,
    own: impl Fn(Admin) -> Result<Reply>,
    items: impl Fn(Reply) -> Option<Vec<T>>,
    name: impl Fn(&T) -> &str,
) -> Result<Vec<T>> {
    let mut all = Vec::new();
    for home in std::iter::once(None).chain(region.facilities.homes.iter().map(Some)) {
        all.extend(listed(region, home, request, &own, &items, &name)?);
    }
    all.sort_by(|a, b| name(a).cmp(name(b)));
    Ok(all)
}

impl Home {
    /// Passes on a file's wish for forward recovery, if it has one that the facility can meet.
    pub fn keep_forward(&self, file: &FileConfig) -> Result<()> {
        let wanted = file.recovery == Recovery::All && !self.is_plugged();
        let Some(name) = file.dsname.clone().filter(|_| wanted) else { return Ok(()) };
        self.admin(Admin::KeepForwardLog { name, stream: file.forward_log.clone() }).map(drop)
    }

    pub fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        self.connection.call(|service| service.scan(name, from)).map_err(|error| self.blame(error))
    }

    pub fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        self.connection
            .call(|service| service.load(name, options))
            .map_err(|error| self.blame(error))
    }
}
