//! Jobs. A deck is read and checked whole, and only then run, so a refusal changes nothing.
//!
//! `statement` joins cards, `expand` resolves symbols and procedures, `draft` checks each step,
//! `allocation` reads its DD statements, `condition` its COND and IF, and `step` runs it.

mod allocation;
mod condition;
mod draft;
mod expand;
mod operands;
mod statement;
mod step;

pub(crate) use allocation::{Allocation, Disposition, Target};
pub(crate) use expand::plan;
pub(crate) use statement::is_job;
pub(crate) use step::run;

use crate::deck::{At, Failure};
use condition::{Cond, Expression};
use std::collections::BTreeSet;

/// A fault in JCL, which has no IDCAMS message id.
fn fault(at: &At, cause: impl std::fmt::Display) -> Failure {
    at.fail("", cause)
}

#[derive(Default)]
pub(crate) struct Job {
    name: String,
    cond: Cond,
    /// RESTART: the steps before this one are not run.
    restart: Option<String>,
    /// TYPRUN=SCAN: no step is run.
    scan_only: bool,
    items: Vec<Item>,
    /// Where statements follow the job's end, unread.
    unread: Option<At>,
}

enum Item {
    Step(Step),
    If(Expression),
    Else,
    EndIf,
}

struct Step {
    at: At,
    /// In a procedure, `STEP.PROCSTEP`.
    name: String,
    program: Program,
    parm: Option<String>,
    cond: Cond,
    dds: Vec<(String, Vec<Allocation>)>,
    /// Its parameters that have no effect.
    idle: BTreeSet<String>,
}

enum Program {
    Idcams,
    Iebgener,
    Iefbr14,
    /// What the step does that cannot be done here.
    Other(String),
}
