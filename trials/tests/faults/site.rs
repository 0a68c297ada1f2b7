//! A region on a simulated disk, and a link to it that can break.

use crate::config;
use filectl_client::{Condition, Error, ErrorKind, Fault, FileChange, FileStatus, Region};
use filectl_client::{Request, Response, Result, TaskId};
use filectl_kernel::{Kernel, Parts};
use filectl_testkit::sim::SimDisk;
use filectl_types::facility::{Answer, Call};
use filectl_types::service::{Admin, GlobalId, LoadOptions, LoadService, Principal, RegionService};
use filectl_types::service::{Reply, ScanService, TaskService, UnitStatus, Vote};
use parking_lot::Mutex;
use std::sync::Arc;

/// The link to the participant. Each request of a task is one message, and so is each reply.
#[derive(Default)]
pub struct Wire {
    pub participant: Option<Arc<Kernel>>,
    messages: u64,
    /// This message is lost, and the link is down from then on.
    pub breaks_at: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Link(pub Arc<Mutex<Wire>>);

fn down() -> Error {
    Error::new(ErrorKind::Unavailable, "the link is down")
}

impl Link {
    /// Makes it a sound link to this region, or to none.
    pub fn connect(&self, participant: Option<&Arc<Kernel>>) {
        let wire = Wire { participant: participant.cloned(), ..Wire::default() };
        // A kernel that goes with the old wire waits for threads that use the link.
        let old = std::mem::replace(&mut *self.0.lock(), wire);
        drop(old);
    }

    fn participant(&self) -> Result<Arc<Kernel>> {
        let wire = self.0.lock();
        wire.participant
            .clone()
            .filter(|_| wire.breaks_at.is_none_or(|at| wire.messages <= at))
            .ok_or_else(down)
    }

    fn carry(&self) -> Result<()> {
        self.0.lock().messages += 1;
        self.participant().map(drop)
    }
}

impl RegionService for Link {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        let task =
            self.participant()?.begin_for(Principal { shipped: true, ..Principal::default() })?;
        Ok(Box::new(Shipped { link: self.clone(), task }))
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        self.participant()?.admin(request)
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        self.participant()?.scan(name, from)
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        self.participant()?.load(name, options)
    }

    fn close(&self) -> Result<()> {
        Ok(())
    }
}

struct Shipped {
    link: Link,
    task: Box<dyn TaskService>,
}

impl TaskService for Shipped {
    fn id(&self) -> TaskId {
        self.task.id()
    }

    fn execute(&mut self, request: &Request<'_>, response: &mut Response) {
        if self
            .link
            .carry()
            .map(|()| self.task.execute(request, response))
            .and_then(|()| self.link.carry())
            .is_err()
        {
            response.clear();
            response.fault = Some(Fault::new(Condition::SysIdError, 130, "the link is down"));
        }
    }

    fn set_file(&mut self, file: &str, change: &FileChange, response: &mut Response) {
        self.task.set_file(file, change, response);
    }

    fn inquire_file(&mut self, file: &str) -> Result<FileStatus, Fault> {
        self.task.inquire_file(file)
    }

    fn share(&mut self, call: &Call<'_>) -> Result<Answer> {
        self.link.carry()?;
        let answer = self.task.share(call);
        self.link.carry().and(answer)
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        self.link.carry()?;
        let vote = self.task.prepare(unit)?;
        self.link.carry().map(|()| vote)
    }
}

/// One region, with what it takes to crash and restart it.
pub struct Site {
    pub disk: SimDisk,
    pub kernel: Arc<Kernel>,
    pub region: Region,
}

impl Site {
    pub fn start(disk: SimDisk, files: &str, link: &Link) -> Result<Self> {
        let (built_ins, link) = (crate::built_ins(), link.clone());
        let mut parts = Parts::new(&built_ins);
        parts.connector = Arc::new(move |_| Ok(Box::new(link.clone())));
        let kernel = Arc::new(Kernel::open_on(config(files), parts, Arc::new(disk.clone()))?);
        let direct = Link::default();
        direct.connect(Some(&kernel));
        let region = Region::from_service(config(files), Box::new(direct));
        Ok(Self { disk, kernel, region })
    }

    pub fn crash(&mut self, files: &str, link: &Link, seed: u64) {
        self.disk.cut_at(self.disk.operations());
        let _ = self.kernel.close();
        *self = Self::start(self.disk.power_on(seed), files, link).unwrap();
    }

    pub fn checkpoint(&self) -> Result<()> {
        let catalog = self.region.catalog();
        catalog.entries()?.iter().try_for_each(|entry| catalog.verify(entry.name()))
    }

    pub fn units(&self) -> Vec<UnitStatus> {
        let Ok(Reply::Units(units)) = self.kernel.admin(Admin::ListUnits) else {
            panic!("no list")
        };
        units
    }
}
