//! The workloads that the trials interrupt. Each keeps a model of what its region must hold.

use crate::blocks::Blocks;
use crate::ledger::{Extra, Ledger};
use crate::mix::{Focus, Mix};
use crate::two_phase::TwoRegions;
use filectl_testkit::sim::SimDisk;

/// Why a life of the region ended early.
#[derive(Debug)]
pub enum End {
    /// A request failed, as it may when the disk does.
    Failed(String),
    /// The region held what it never should.
    Wrong(String),
}

impl<E: std::error::Error> From<E> for End {
    fn from(error: E) -> Self {
        Self::Failed(error.to_string())
    }
}

/// How much work a life does, once it has checked what the region holds.
#[derive(Clone, Copy)]
pub enum Length {
    Full,
    Brief,
    None,
}

impl Length {
    pub fn of(self, full: usize, brief: usize) -> usize {
        match self {
            Self::Full => full,
            Self::Brief => brief,
            Self::None => 0,
        }
    }
}

pub trait Workload {
    /// Opens the region, checks it against all that earlier lives were told, works, and closes it.
    fn live(&mut self, disk: &SimDisk, seed: u64, length: Length) -> Result<(), End>;
}

/// Makes a workload, and the disk that it starts on.
pub type Founder = fn() -> (SimDisk, Box<dyn Workload>);

fn fresh(workload: impl Workload + 'static) -> (SimDisk, Box<dyn Workload>) {
    (SimDisk::new(), Box::new(workload))
}

pub const WORKLOADS: &[(&str, Founder)] = &[
    ("vsam", || fresh(Mix::new("vsam", Focus::Commands))),
    ("rls", || fresh(Mix::new("rls", Focus::Commands))),
    ("cmt", || fresh(Mix::new("cmt", Focus::Commands))),
    ("bdam", || fresh(Blocks::default())),
    ("cfdt and umt", || Ledger::found(Extra::Tables)),
    ("catalog", || fresh(Mix::new("vsam", Focus::Catalog))),
    ("bulk load", || fresh(Mix::new("vsam", Focus::Load))),
    ("BLDINDEX", || fresh(Mix::new("vsam", Focus::BuildIndex))),
    ("long backout", || Ledger::found(Extra::LongBackout)),
    ("coordinator", || TwoRegions::found(true, None)),
    ("participant", || TwoRegions::found(false, None)),
    ("RLS region", || TwoRegions::found(true, Some("rls"))),
    ("RLS facility", || TwoRegions::found(false, Some("rls"))),
    ("CF region", || TwoRegions::found(true, Some("cfdt"))),
    ("CF facility", || TwoRegions::found(false, Some("cfdt"))),
    ("hot swap", || fresh(Mix::new("vsam", Focus::Swap))),
];
