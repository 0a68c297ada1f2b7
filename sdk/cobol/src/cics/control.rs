//! Program control: LINK levels, and the handlers of conditions and abends.

use super::operands::Operands;
use super::{Action, Cics, Eib, LONGEST_COMMAREA, Phase, Raised, raise, terminate};
use crate::session::Session;
use filectl_client::Condition;
use std::collections::BTreeMap;
use std::{ffi::CString, fmt::Display, ptr};

/// The RESP of ERROR, whose handler takes every condition that has none of its own.
const ERROR: u32 = 1;
const PGMIDERR: u32 = 27;

pub(super) struct Abend {
    code: String,
    cause: String,
    /// CANCEL: no handler may take it.
    cancel: bool,
    /// The program that had it.
    program: Option<String>,
}

impl Abend {
    pub(super) fn new(code: &str, cause: impl Display) -> Self {
        Self { code: code.into(), cause: cause.to_string(), cancel: false, program: None }
    }

    pub(super) fn requested(operands: &Operands<'_>) -> Self {
        let code = operands.name("ABCODE", 4).unwrap_or_else(|| "????".into());
        Self { cancel: operands.has("CANCEL"), ..Self::new(&code, "the program issued ABEND") }
    }
}

#[derive(Clone)]
enum Exit {
    Label(u16),
    Program(String),
}

/// A label means something only in its own program, so each program has its own handlers.
#[derive(Default)]
struct Handlers {
    /// A label, 0 to ignore the condition, or `None` for CICS's own action.
    conditions: BTreeMap<u32, Option<u16>>,
    exit: Option<Exit>,
    exit_is_active: bool,
    pushed: Option<Box<Handlers>>,
}

pub(super) struct Level {
    program: CString,
    /// Boxed, since the program has its address.
    eib: Box<Eib>,
    /// Its address and length.
    commarea: (usize, usize),
    handlers: BTreeMap<String, Handlers>,
    /// It is an abend exit, and its end is that of the level before it.
    is_exit: bool,
}

impl Level {
    pub(super) fn new(program: &str, eib: Eib, address: usize, length: usize) -> Self {
        let (program, eib) = (CString::new(program).unwrap_or_default(), Box::new(eib));
        let mut level =
            Self { program, eib, commarea: (0, 0), handlers: BTreeMap::new(), is_exit: false };
        level.give_commarea(address, length);
        level
    }

    pub(super) fn give_commarea(&mut self, address: usize, length: usize) {
        self.commarea = (address, length);
        self.eib.set_commarea_length(length);
    }

    pub(super) fn enter(&self) -> Action {
        let (eib, commarea) = (
            ptr::from_ref(&*self.eib).cast_mut(),
            ptr::with_exposed_provenance_mut(self.commarea.0),
        );
        Action::Link { program: self.program.as_ptr(), eib, commarea }
    }

    pub(super) fn handle(&mut self, program: &str, operands: &Operands<'_>) -> Result<(), Raised> {
        let handlers = self.handlers.entry(program.into()).or_default();
        match operands.verb {
            "PUSH-HANDLE" => {
                *handlers = Handlers {
                    pushed: Some(Box::new(std::mem::take(handlers))),
                    ..Handlers::default()
                };
            }
            "POP-HANDLE" => match handlers.pushed.take() {
                Some(pushed) => *handlers = *pushed,
                None => return raise(Condition::InvalidRequest, 0, "there was no PUSH HANDLE"),
            },
            "HANDLE-ABEND" => {
                let label = operands.get("LABEL").map(|given| Exit::Label(given.label));
                let exit = label.or_else(|| operands.name("PROGRAM", 8).map(Exit::Program));
                handlers.exit_is_active = exit.is_some() || operands.has("RESET");
                handlers.exit = exit.or(handlers.exit.take());
            }
            verb => {
                let ignored = verb == "IGNORE-CONDITION";
                handlers.conditions.extend(operands.all().filter_map(|given| {
                    Some((
                        given.name.parse().ok()?,
                        (ignored || given.label > 0).then_some(given.label),
                    ))
                }));
            }
        }
        Ok(())
    }

    /// Where a condition takes the program, unless it abends.
    pub(super) fn label(&self, program: &str, resp: u32) -> Option<u16> {
        let conditions = &self.handlers.get(program)?.conditions;
        *conditions.get(&resp).or_else(|| conditions.get(&ERROR))?
    }

    /// An exit is off from the moment that it is taken, so that it cannot loop.
    fn take_exit(&mut self, program: &str) -> Option<Exit> {
        let usable = |(owner, handlers): &(&String, &mut Handlers)| {
            handlers.exit_is_active
                && (*owner == program || matches!(handlers.exit, Some(Exit::Program(_))))
        };
        let (_, handlers) = self.handlers.iter_mut().find(usable)?;
        handlers.exit_is_active = false;
        handlers.exit.clone()
    }
}

impl Cics {
    fn descend(
        &mut self,
        program: &str,
        (address, length): (usize, usize),
        is_exit: bool,
    ) -> Action {
        let eib = (*self.level().eib).clone();
        self.levels.push(Level { is_exit, ..Level::new(program, eib, address, length) });
        self.level().enter()
    }

    pub(super) fn link(&mut self, operands: &Operands<'_>) -> Result<Action, Raised> {
        let area = operands.get("COMMAREA").and_then(|given| given.value);
        let length = operands.number("LENGTH").unwrap_or(area.map_or(0, |area| area.size() as i64));
        if !(0..=LONGEST_COMMAREA as i64).contains(&length) {
            return raise(Condition::LengthError, 11, "a COMMAREA has from 0 to 32767 bytes");
        }
        let address =
            area.filter(|_| length > 0).map_or(0, |area| area.address().expose_provenance());
        let program = operands.name("PROGRAM", 8).unwrap_or_default();
        Ok(self.descend(&program, (address, length as usize), false))
    }

    /// The level that `caller` linked to has ended, or never began.
    pub(super) fn returned(&mut self, caller: &str, phase: Phase) -> Result<Action, Raised> {
        let (name, is_exit) =
            (self.level().program.to_string_lossy().into_owned(), self.level().is_exit);
        self.levels.truncate((self.levels.len() - 1).max(1));
        let absent = || format!("there is no program {name} in this one, nor in COB_LIBRARY_PATH");
        match phase {
            Phase::NoProgram if is_exit => Err(Raised::Abend(Abend::new("APCT", absent()))),
            Phase::NoProgram => {
                let (rcode, cause) =
                    ([1, 0, 0, 0, 0, 0], format!("PGMIDERR (RESP2 1): {}", absent()));
                Err(Raised::Condition { resp: PGMIDERR, resp2: 1, rcode, abend: "AEI0", cause })
            }
            Phase::ActiveProgram => {
                let cause = format!("{caller} cannot LINK to {name}, which has not returned yet");
                Err(Raised::Abend(Abend::new("AEY9", cause)))
            }
            _ => match self.unwinding.take() {
                Some(abend) => Err(Raised::Abend(abend)),
                None => Ok(if is_exit { Action::Unwind } else { Action::GoTo(0) }),
            },
        }
    }

    /// Gives an abend to this level's exit, or passes it to the level above.
    pub(super) fn abend(&mut self, program: &str, mut abend: Abend) -> Action {
        let last =
            (abend.code.clone(), abend.program.get_or_insert_with(|| program.into()).clone());
        let first = self.abends.take().map_or_else(|| last.clone(), |[first, _]| first);
        self.abends = Some([first, last.clone()]);
        match self.level().take_exit(program).filter(|_| !abend.cancel) {
            Some(Exit::Label(label)) => Action::GoTo(label),
            Some(Exit::Program(exit)) => {
                let commarea = self.level().commarea;
                self.descend(&exit, commarea, true)
            }
            None if self.levels.len() > 1 && !abend.cancel => {
                self.unwinding = Some(abend);
                Action::Unwind
            }
            None => terminate(format_args!("abend {} in {}: {}", last.0, last.1, abend.cause)),
        }
    }

    /// ASSIGN and ADDRESS.
    pub(super) fn assign(&mut self, session: &Session, operands: &Operands<'_>) {
        let [(first_code, _), (code, abended)] = self.abends.clone().unwrap_or_default();
        let mut programs = self.levels.iter().rev().map(|level| level.program.to_bytes());
        let region = session.task.region().config().region.name.to_ascii_uppercase();
        let user = std::env::var("USER").unwrap_or_else(|_| "CICSUSER".into()).to_ascii_uppercase();
        for (option, text, width) in [
            ("ABCODE", code.as_bytes(), 4),
            ("ORGABCODE", first_code.as_bytes(), 4),
            ("ABPROGRAM", abended.as_bytes(), 8),
            ("APPLID", region.as_bytes(), 8),
            ("SYSID", region.as_bytes(), 4),
            ("PROGRAM", programs.next().unwrap_or_default(), 8),
            ("INVOKINGPROG", programs.next().unwrap_or_default(), 8),
            ("STARTCODE", b"DS", 2),
            ("USERID", user.as_bytes(), 8),
        ] {
            operands.set_text(option, text, width);
        }
        operands.set_number("LINKLEVEL", self.levels.len() as i64);
        for absent_area in ["CWALENG", "TWALENG", "TCTUALENG"] {
            operands.set_number(absent_area, 0);
        }
        operands.set_address("EIB", ptr::from_ref(&*self.level().eib).expose_provenance());
        operands.set_address("COMMAREA", self.level().commarea.0);
    }
}
