//! The owner's side of cross-memory reads.
//!
//! A loan names a signal of the region's beacon. Whatever could falsify its terms first takes
//! effect and then changes the signal, which ends every loan; `lend` reads the signal before the
//! terms. So no loan outlasts its terms.

use super::Tables;
use crate::files::FileName;
use crate::region::Region;
use filectl_beacon::Beacon;
use filectl_types::service::{Loan, Terms};
use filectl_types::{Error, ErrorKind, Result};

fn never(why: &'static str) -> Error {
    Error::new(ErrorKind::Unsupported, why)
}

impl Tables {
    /// Ends every loan. The borrowers ask again.
    pub fn revoke(&self) {
        self.beacon.lock().iter().for_each(Beacon::change);
    }

    /// Lends a file's table. `WouldBlock` means that it may do so soon.
    pub fn lend(&self, region: &Region, name: &str) -> Result<Loan> {
        let file = FileName::new(name).and_then(|name| region.files.get(name));
        let is_table =
            |access: &str| region.plugins.method(access).is_ok_and(|it| it.capabilities.in_memory);
        let file =
            file.filter(|file| is_table(&file.access())).ok_or(never("it is no data table"))?;
        let (signal, beacon) = {
            let mut slot = self.beacon.lock();
            let beacon = slot.take().map_or_else(Beacon::new, Ok)?;
            let beacon = slot.insert(beacon);
            (beacon.signal(), beacon.memory().try_clone_to_owned()?)
        };
        region.check_running()?;
        let not_yet = || Error::new(ErrorKind::WouldBlock, "the table is not open and loaded");
        let open = file.opened().ok_or_else(not_yet)?;
        let table = open.table.as_ref().filter(|table| !table.is_loading() && !table.is_lost());
        let table = table.filter(|_| open.is_serving()).ok_or_else(not_yet)?;
        if table.is_named() {
            return Err(never("a CF table is shared through its facility"));
        }
        let memory = table.sphere.call(region, |store| {
            Ok(store
                .share()
                .ok_or(never("its access method shares no memory"))?
                .try_clone_to_owned()?)
        })?;
        if open.journal().is_some_and(|journal| journal.plain_reads) {
            return Err(never("its reads are journaled"));
        }
        let terms = Terms {
            signal,
            access: table.sphere.access.clone(),
            cluster: table.sphere.layout.cluster.clone(),
            operations: open.config.operations,
            fixed: open.config.fixed,
            blank: region.config.region.codepage.blank(),
            whole: table.is_whole(),
        };
        Ok(Loan { terms, memory, beacon })
    }
}
