//! Data sets that live in a facility, outside the region.
//!
//! A file on one runs its commands here like any other, but takes its record locks, and reads and
//! changes its records, through a session at the facility (`task::sessions`). To the two-phase
//! commit and to resynchronisation a facility is one more connection.
//!
//! | Module | Job |
//! |---|---|
//! | `routing` | Sends each catalog request to the home of its data set |
//! | `store` | Presents a session as a [`DataSet`](filectl_plugin::DataSet) |
//! | `plugged` | Presents a plugin's facility as a region |
//! | `utilities` | DEFINE, load and the rest, for a facility that only stores its catalog |
//! | `task::serve` | The other side, when this kernel is the facility |

mod plugged;
pub mod routing;
mod store;
mod utilities;

pub use store::{Store, unexpected};

use crate::catalog::{Catalog, SphereId, View};
use crate::plugins::misconfigured;
use crate::region::Region;
use crate::shipping::{Connection, Connections, Connector};
use filectl_config::{Config, DEFAULT_FACILITY, FacilityConfig};
use filectl_types::facility::{Call, Published, Target};
use filectl_types::service::{Admin, Reply};
use filectl_types::{Error, ErrorKind, Result};
use plugged::Plugged;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

pub use plugged::check;

/// The first qualifier of the data set that holds a CF table.
pub const TABLES: &str = "$CFDT.";
/// Marks the id by which the region knows a facility's sphere, which no sphere of its own has.
const OUTSIDE: SphereId = 0x7A << 56;

pub fn is_outside(id: SphereId) -> bool {
    id & 0xFF << 56 == OUTSIDE
}

pub struct Facilities {
    homes: Vec<Arc<Home>>,
    /// Raised by this region's changes to the spheres of each stripe, for the sake of its browses.
    versions: [AtomicU64; 64],
}

/// One facility.
pub struct Home {
    pub name: String,
    pub connection: Arc<Connection>,
    config: FacilityConfig,
    number: u64,
    /// Unless it is `filectl facility`.
    plugged: Option<Plugged>,
}

/// An open file's hold on a facility's sphere.
pub struct Shared {
    pub home: Arc<Home>,
    pub target: Target,
    /// The most records that a table may have.
    pub limit: Option<u32>,
    /// Whether the facility has said that the sphere is no longer as the file saw it.
    pub stale: AtomicBool,
}

impl Facilities {
    pub fn new(config: &Config, connections: &Connections, served: &Connector) -> Self {
        let home = |(number, (name, config)): (u64, (&String, &FacilityConfig))| {
            let plugged = (config.scheme() != "unix").then(|| Plugged::new(config));
            let connector = plugged.as_ref().map_or_else(|| Arc::clone(served), Plugged::connector);
            let connection =
                connections.add(&format!("facility {name}"), &config.connection, connector);
            Arc::new(Home {
                name: name.clone(),
                connection,
                config: config.clone(),
                number,
                plugged,
            })
        };
        let versions = std::array::from_fn(|_| AtomicU64::new(0));
        Self { homes: (0..).zip(&config.facilities).map(home).collect(), versions }
    }

    /// Ends what the last run left at each facility. One that is down is tried again later.
    pub fn start(&self, region: &Arc<Region>) -> Result<()> {
        for home in &self.homes {
            home.plugged.iter().for_each(|plugged| plugged.attach(region));
            match home.fence(region).and_then(|()| home.connection.resynchronise(region)) {
                Err(error) if error.kind() == ErrorKind::Config => {
                    return Err(misconfigured(&region.config, &["facilities", &home.name], &error));
                }
                Err(error) => tracing::warn!("{}", home.blame(error)),
                Ok(()) => {}
            }
        }
        Ok(())
    }

    pub fn any(&self) -> bool {
        !self.homes.is_empty()
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Home>> {
        self.homes.iter().find(|home| home.name == name)
    }

    /// The facility that has the data set of this name, unless the region itself has.
    pub fn home_of(&self, dsname: &str) -> Option<&Arc<Home>> {
        let listed = self.homes.iter().find(|home| home.config.has(dsname));
        listed.or_else(|| self.named(DEFAULT_FACILITY).filter(|_| dsname.starts_with(TABLES)))
    }

    pub fn version(&self, target: Target) -> u64 {
        self.versions[target.sphere as usize % 64].load(Ordering::Acquire)
    }

    /// The bit of a sphere, for [`touch`](Self::touch).
    pub fn stripe(target: Target) -> u64 {
        1 << (target.sphere % 64)
    }

    pub fn touch(&self, stripes: u64) {
        for (_, version) in
            self.versions.iter().enumerate().filter(|(at, _)| stripes >> at & 1 == 1)
        {
            version.fetch_add(1, Ordering::Release);
        }
    }
}

impl Home {
    /// Whether it commits in one phase when nothing else has to, and lets browses read ahead.
    pub fn is_plugged(&self) -> bool {
        self.plugged.is_some()
    }

    fn fence(&self, region: &Region) -> Result<()> {
        if self.is_plugged() {
            return Ok(());
        }
        let (region, epoch) = (&region.control.identity(), region.control.epoch());
        let fence = Call::Fence { region, epoch };
        self.connection.call(|service| service.begin()?.share(&fence)).map(drop)
    }

    pub fn blame(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Unavailable | ErrorKind::Config => error.at(&self.connection.sysid),
            _ => error,
        }
    }

    pub fn admin(&self, request: Admin) -> Result<Reply> {
        self.connection.call(|service| service.admin(request)).map_err(|error| self.blame(error))
    }

    pub fn catalog(&self) -> Result<Snapshot> {
        match self.admin(Admin::ReadCatalog)? {
            Reply::Catalog(published) => Snapshot::new(published),
            _ => Err(unexpected()),
        }
    }

    /// A data set as it is now, under an id that tells it from the region's other spheres.
    pub fn open(self: &Arc<Self>, dsname: &str) -> Result<(View, Shared)> {
        let (mut view, target) = self.catalog()?.view(dsname)?;
        view.layout.id |= OUTSIDE | self.number << 40;
        Ok((view, Shared { home: Arc::clone(self), target, limit: None, stale: false.into() }))
    }
}

/// A facility's catalog, as it was when it was read.
pub struct Snapshot {
    pub catalog: Catalog,
    published: Published,
}

impl Snapshot {
    fn new(published: Published) -> Result<Self> {
        let catalog = match published.text.as_str() {
            "" => Catalog::default(),
            text => serde_json::from_str(text).map_err(|error| {
                Error::new(
                    ErrorKind::Unsupported,
                    format!("the facility's catalog cannot be read: {error}"),
                )
            })?,
        };
        Ok(Self { catalog, published })
    }

    fn view(&self, name: &str) -> Result<(View, Target)> {
        let view = self.catalog.view(name)?;
        let target = self.published.stamps.iter().find(|target| target.sphere == view.layout.id);
        Ok((view, *target.ok_or_else(unexpected)?))
    }
}

/// A catalog as a facility gives it out.
pub fn publish(catalog: &Catalog, generation: u64) -> Result<Published> {
    let text =
        serde_json::to_string(catalog).map_err(|e| Error::new(ErrorKind::Other, e.to_string()))?;
    let stamps = catalog.stamps().iter().map(|(&sphere, &stamp)| Target { sphere, stamp });
    Ok(Published { generation, text, stamps: stamps.collect() })
}

impl Region {
    /// A data set, in whichever home it has.
    pub fn view(&self, dsname: &str) -> Result<View> {
        match self.facilities.home_of(dsname) {
            Some(home) => home.open(dsname).map(|(view, _)| view),
            None => self.catalog.get().view(dsname),
        }
    }
}
