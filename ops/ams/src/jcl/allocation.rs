//! What a DD statement stands for.

use super::operands::{Operands, list, unquote};
use crate::FlatFile;
use crate::dataset::{Name, Shape};
use crate::deck::{At, Card};
use filectl_records::Format;

/// The keywords of a DD that have an effect.
pub(super) const EFFECTIVE: [&str; 9] =
    ["DSN", "DISP", "LRECL", "RECFM", "LIKE", "REFDD", "SYSOUT", "SYMBOLS", "DLM"];

#[derive(Clone, Debug)]
pub(crate) enum Target {
    Named(Name),
    Temporary(Name),
    InStream(Vec<Card>),
    Dummy,
    Listing,
}

/// The first part of DISP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Disposition {
    New,
    Modify,
    /// OLD, SHR, or no DISP at all.
    Old,
}

#[derive(Clone, Debug)]
pub(crate) struct Allocation {
    pub(crate) at: At,
    pub(crate) target: Target,
    pub(crate) shape: Shape,
    pub(crate) disposition: Disposition,
    /// It goes at the end of the step.
    pub(super) delete: bool,
    /// Sequence numbers were cut from its in-stream data.
    pub(super) renumbered: bool,
}

/// A DD statement with its symbols replaced, and any override laid over it.
#[derive(Clone)]
pub(super) struct Dd {
    pub(super) at: At,
    pub(super) operands: Operands,
    pub(super) data: Vec<Card>,
    pub(super) renumbered: bool,
}

impl Allocation {
    pub(super) fn listing(at: &At) -> Self {
        let (target, disposition) = (Target::Listing, Disposition::Old);
        Self {
            at: at.clone(),
            target,
            shape: Shape::default(),
            disposition,
            delete: false,
            renumbered: false,
        }
    }

    /// `earlier` finds the DD that a reference such as `*.STEP.DD` means, and `serial` is unique in
    /// the job. A DD that `--dd` gives a file for is `bound`.
    pub(super) fn new(
        dd: &Dd,
        serial: usize,
        bound: bool,
        earlier: &dyn Fn(&str) -> Option<Self>,
    ) -> Result<Self, String> {
        let operands = &dd.operands;
        let follow = |reference: &str| {
            earlier(reference).ok_or(format!("`{reference}` names no earlier DD"))
        };
        if operands.get("RECORG").is_some() {
            return Err("a DD cannot define a cluster here; use DEFINE CLUSTER".into());
        } else if let Some(keyword) =
            ["PATH", "DDNAME"].iter().find(|keyword| operands.get(keyword).is_some() && !bound)
        {
            return Err(format!("{keyword} is not followed; give the DD's file with --dd"));
        }
        let target = match (operands.first.as_deref(), operands.get("DSN").map(unquote).as_deref())
        {
            (Some("*" | "DATA"), _) => Target::InStream(dd.data.clone()),
            (Some("DUMMY"), _) | (None, Some("NULLFILE")) => Target::Dummy,
            (Some(other), _) => return Err(format!("`{other}` is not an operand of DD")),
            _ if operands.keywords.iter().any(|(keyword, _)| keyword == "SYSOUT") => {
                Target::Listing
            }
            (_, None) => Target::Temporary(Name::new(&format!("SYS.D{serial}"))?),
            (_, Some(name)) if name.starts_with("*.") => follow(name)?.target,
            (_, Some(name)) if name.starts_with('&') && !name.contains('.') => {
                Target::Temporary(Name::new(name.trim_start_matches('&'))?)
            }
            (_, Some(name)) => Target::Named(Name::new(name)?),
        };
        let model =
            operands.get("LIKE").or(operands.get("REFDD")).filter(|model| model.starts_with("*."));
        let shape = shape(operands)?.or(model
            .map(follow)
            .transpose()?
            .map(|model| model.shape)
            .unwrap_or_default());
        let (disposition, delete) =
            operands.get("DISP").map_or(Ok((Disposition::Old, false)), disposition)?;
        Ok(Self {
            at: dd.at.clone(),
            target,
            shape,
            disposition,
            delete,
            renumbered: dd.renumbered,
        })
    }
}

fn shape(operands: &Operands) -> Result<Shape, String> {
    let format = match operands.get("RECFM") {
        Some(recfm) if recfm.starts_with('F') => Some(Format::Fixed),
        // Undefined lengths need descriptors too, to keep their boundaries.
        Some(recfm) if recfm.starts_with(['V', 'U']) => Some(Format::Rdw),
        Some(recfm) => return Err(format!("RECFM={recfm} should start with F, V or U")),
        None => None,
    };
    let is_variable = format == Some(Format::Rdw);
    let length = operands
        .get("LRECL")
        .filter(|&length| length != "0" && !is_variable)
        .map(FlatFile::parse_length);
    Ok(Shape {
        format,
        length: length.transpose()?,
        maybe_blocked: is_variable,
        ..Shape::default()
    })
}

fn disposition(value: &str) -> Result<(Disposition, bool), String> {
    let (parts, bad) = (list(value), || format!("DISP={value} is not valid"));
    let status = match parts[0] {
        "" | "NEW" => Disposition::New,
        "MOD" => Disposition::Modify,
        "OLD" | "SHR" => Disposition::Old,
        _ => return Err(bad()),
    };
    let is_valid = parts.len() <= 3
        && parts[1..]
            .iter()
            .all(|end| ["", "DELETE", "KEEP", "PASS", "CATLG", "UNCATLG"].contains(end));
    if is_valid { Ok((status, parts.get(1) == Some(&"DELETE"))) } else { Err(bad()) }
}
