//! The file commands and SYNCPOINT.
//!
//! What the CICS translator would refuse is refused here. What raises a condition in CICS is left
//! to the region.

use super::SyntaxError;
use super::arguments::{Arguments, Given};
use super::lexer::Kind;
use crate::statement::{Action, FileCommand, Operand, Statement};
use filectl_client::{Command, IdKind, Options, Request, Token};

/// Above the longest spanned record.
const MAX_LENGTH: usize = 16 << 20;

const ID_KINDS: &[(&str, IdKind)] = &[
    ("RBA", IdKind::Rba),
    ("XRBA", IdKind::Xrba),
    ("RRN", IdKind::Rrn),
    ("DEBKEY", IdKind::DeblockKey),
    ("DEBREC", IdKind::DeblockRecord),
];

pub(super) fn build(command: Command, arguments: &Arguments<'_>) -> Result<Statement, SyntaxError> {
    check_combination(command, arguments)?;
    let reads = matches!(command, Command::Read | Command::ReadNext | Command::ReadPrevious);
    let mut built = FileCommand { request: Request::new(command, ""), ..FileCommand::default() };
    let request = &mut built.request;
    let kind = ID_KINDS.iter().find(|(name, _)| arguments.has(name));
    request.id_kind = kind.map_or(IdKind::Key, |&(_, kind)| kind);
    request.options.set(Options::ROLLBACK, arguments.verb.name == "ROLLBACK");
    for option in arguments.iter() {
        match option.name {
            "SYSID" => built.sysid = Some(option.name_value()?),
            "RIDFLD" => built.ridfld = Some(ridfld(arguments, option, request.id_kind)?),
            "FROM" if matches!(option.kind(), Some(Kind::Bare(_))) => {
                return Err(option.value_error("takes 'text', X'hex' or a &variable"));
            }
            "FROM" => built.from = Some(arguments.operand(option)?),
            "INTO" | "SET" => built.into = option.variable(),
            "KEYLENGTH" => request.key_length = Some(option.number(i16::MIN..=i16::MAX)?.into()),
            "REQID" => request.reqid = option.number(i16::MIN..=i16::MAX)?,
            "LENGTH" if !reads => built.from_length = Some(option.number(0..=MAX_LENGTH)?),
            // With SET, or given as a variable, the length is only an answer.
            "LENGTH" if option.variable().is_some() => {}
            "LENGTH" => {
                let length = option.number(0..=MAX_LENGTH)?;
                request.into_length = (!arguments.has("SET")).then_some(length);
            }
            "TOKEN" => {
                built.token = option.variable();
                if reads {
                    request.options |= Options::TOKEN | Options::UPDATE;
                }
                match built.token {
                    Some(_) => {}
                    None if reads => return Err(option.value_error("takes a variable, such as &T")),
                    None => request.token = Some(Token(option.number(0..=u32::MAX)?)),
                }
            }
            // The flags of a request have the names of their options.
            other => request.options |= Options::from_name(other).unwrap_or_default(),
        }
    }
    arguments.statement(command.name(), command.eibfn(), Action::Request(built))
}

fn check_combination(command: Command, arguments: &Arguments<'_>) -> Result<(), SyntaxError> {
    let has = |name| arguments.has(name);
    let required: &[&str] = match command {
        Command::Syncpoint => &[],
        Command::Read | Command::StartBrowse | Command::ResetBrowse => &["FILE", "RIDFLD"],
        Command::Write if !has("RBA") && !has("XRBA") => &["FILE", "FROM", "RIDFLD"],
        Command::Write | Command::Rewrite => &["FILE", "FROM"],
        Command::Delete if has("KEYLENGTH") || has("GENERIC") => &["FILE", "RIDFLD"],
        _ => &["FILE"],
    };
    required.iter().try_for_each(|name| arguments.require(name).map(drop))?;
    // A generic DELETE from a file without keys has a condition of its own.
    if !(command == Command::Delete && has("GENERIC")) {
        arguments.exclude("GENERIC", &["RBA", "XRBA", "RRN"])?;
        arguments.exclude("KEYLENGTH", &["RBA", "XRBA", "RRN"])?;
    }
    arguments.exclude("TOKEN", &["UNCOMMITTED", "CONSISTENT", "REPEATABLE"])
}

fn ridfld(
    arguments: &Arguments<'_>,
    option: &Given<'_>,
    kind: IdKind,
) -> Result<Operand, SyntaxError> {
    let (width, highest) = match kind {
        IdKind::Rba | IdKind::Rrn => (4, u32::MAX.into()),
        IdKind::Xrba => (8, u64::MAX),
        _ => return arguments.operand(option),
    };
    let bytes = match option.kind() {
        Some(Kind::Hex(bytes)) if (1..=width).contains(&bytes.len()) => {
            [&[0; 8][..width - bytes.len()], bytes].concat()
        }
        Some(Kind::Hex(_)) => return Err(option.value_error(&format!("has {width} bytes here"))),
        _ => option.number(0..=highest)?.to_be_bytes()[8 - width..].to_vec(),
    };
    Ok(Operand::Bytes(bytes))
}
