//! Checking a step once no override can change it.

use super::allocation::{self, Allocation, Dd};
use super::condition::{Cond, Expression, is_named};
use super::operands::{Operands, list, unquote};
use super::{Item, Program, Step, fault};
use crate::Options;
use crate::deck::{At, Failure};
use std::collections::BTreeSet;

/// DDs for load modules, dumps and listings.
pub(super) const IDLE_DDS: [&str; 7] =
    ["STEPLIB", "STEPCAT", "SYSUDUMP", "SYSABEND", "SYSMDUMP", "AMSDUMP", "SYSPRINT"];

pub(super) fn steps(items: &[Item]) -> impl DoubleEndedIterator<Item = &Step> {
    items.iter().filter_map(|item| if let Item::Step(step) = item { Some(step) } else { None })
}

/// A step, or a part of an IF, which overrides may still change.
pub(super) struct Draft {
    pub(super) at: At,
    pub(super) operation: String,
    /// The names of the steps that called its procedure, each with a full stop.
    pub(super) caller: String,
    pub(super) name: String,
    pub(super) text: String,
    pub(super) operands: Operands,
    pub(super) dds: Vec<(String, Vec<Dd>)>,
}

impl Draft {
    pub(super) fn procedure(&self) -> Option<&str> {
        self.operands
            .get("PROC")
            .or(self.operands.first.as_deref())
            .filter(|_| self.operation == "EXEC")
    }

    pub(super) fn program(&self) -> Program {
        let dd = |name: &str| {
            self.dds.iter().find(|(own, _)| own == name).map(|(_, parts)| parts.as_slice())
        };
        let has_text = |dd: &Dd| {
            dd.operands.get("DSN").is_some_and(|name| name != "NULLFILE") || !dd.data.is_empty()
        };
        let submits = |dd: &Dd| {
            dd.operands.get("SYSOUT").is_some_and(|class| list(class).contains(&"INTRDR"))
        };
        match (self.operands.get("PGM"), self.procedure()) {
            (Some(_), _) if self.dds.iter().flat_map(|(_, parts)| parts).any(submits) => {
                Program::Other("submits another job".into())
            }
            (Some("IDCAMS"), _) => Program::Idcams,
            (Some("IEFBR14"), _) => Program::Iefbr14,
            (Some("IEBGENER" | "ICEGENER"), _)
                if dd("SYSIN").unwrap_or_default().iter().any(has_text) =>
            {
                Program::Other("runs IEBGENER with control statements".into())
            }
            (Some("IEBGENER" | "ICEGENER"), _) => Program::Iebgener,
            (Some(program), _) => Program::Other(format!("runs {program}")),
            (_, Some(name)) => Program::Other(format!(
                "calls procedure {name}, which is not in the job or in --seq-dir"
            )),
            _ => Program::Other("names no program".into()),
        }
    }

    pub(super) fn check(&self, earlier: &[Item], options: &Options) -> Result<Item, Failure> {
        // In a procedure, a name is first that of one of its own steps.
        let resolve = |name: &str| {
            let is_step = |name: &String| {
                steps(earlier).any(|step| {
                    is_named(&step.name, name)
                        || (matches!(step.program, Program::Other(_)) && is_named(name, &step.name))
                })
            };
            [format!("{}{name}", self.caller), name.into()]
                .into_iter()
                .find(is_step)
                .ok_or(format!("{name} is no earlier step"))
        };
        let item = match self.operation.as_str() {
            "IF" => Expression::parse(&self.text, &resolve).map(Item::If),
            "ELSE" => Ok(Item::Else),
            "ENDIF" => Ok(Item::EndIf),
            _ => {
                let cond = Cond::parse(self.operands.get("COND"), &resolve)
                    .map_err(|cause| fault(&self.at, cause))?;
                return self.step(cond, earlier, options).map(Item::Step);
            }
        };
        item.map_err(|cause| fault(&self.at, cause))
    }

    fn step(&self, cond: Cond, earlier: &[Item], options: &Options) -> Result<Step, Failure> {
        let name = if self.name.is_empty() {
            format!("{}#{}", self.caller, steps(earlier).count() + 1)
        } else {
            format!("{}{}", self.caller, self.name)
        };
        let parm = self.operands.get("PARM").map(|parm| unquote(&list(parm).join(",")));
        let mut step = Step {
            at: self.at.clone(),
            name,
            program: self.program(),
            parm,
            cond,
            dds: Vec::new(),
            idle: BTreeSet::new(),
        };
        let is_other = matches!(step.program, Program::Other(_));
        let keywords = |operands: &Operands| {
            operands.keywords.iter().map(|(keyword, _)| keyword.clone()).collect::<Vec<_>>()
        };
        step.idle.extend(
            keywords(&self.operands)
                .into_iter()
                .filter(|keyword| !["PGM", "PARM", "COND"].contains(&keyword.as_str())),
        );
        for (name, parts) in &self.dds {
            if IDLE_DDS.contains(&name.as_str()) {
                step.idle.extend(
                    parts[0].operands.get("DSN").map(|_| format!("the data set of {name}")),
                );
                let listing = Allocation::listing(&parts[0].at);
                step.dds.push((name.clone(), vec![listing]));
                continue;
            }
            let mut allocations = Vec::new();
            for dd in parts {
                step.idle.extend(
                    keywords(&dd.operands)
                        .into_iter()
                        .filter(|keyword| !allocation::EFFECTIVE.contains(&keyword.as_str())),
                );
                let serial = steps(earlier).chain([&step]).map(|step| step.dds.len()).sum();
                match Allocation::new(dd, serial, options.binding(name).is_some(), &|reference| {
                    self.follow(reference, &step, earlier)
                }) {
                    Ok(allocation) => allocations.push(allocation),
                    // The DDs of a step that is passed over matter only if another refers to them.
                    Err(_) if is_other => {}
                    Err(cause) => return Err(fault(&dd.at, cause)),
                }
            }
            step.dds.push((name.clone(), allocations));
        }
        Ok(step)
    }

    /// The DD that `*.DD` or `*.STEP.DD` refers to.
    fn follow(&self, reference: &str, own: &Step, earlier: &[Item]) -> Option<Allocation> {
        let (step, dd) = match reference.strip_prefix("*.")?.rsplit_once('.') {
            None => (own, &reference[2..]),
            Some((name, dd)) => {
                let local = format!("{}{name}", self.caller);
                (steps(earlier).rfind(|step| step.name == local || step.name == name)?, dd)
            }
        };
        step.dds.iter().find(|(name, _)| name == dd)?.1.first().cloned()
    }
}
