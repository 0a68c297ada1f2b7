//! EXEC CICS, as the translator encodes it.

mod clock;
mod control;
mod eib;
mod file_commands;
mod operands;

pub(crate) use clock::Clock;
pub(crate) use eib::Eib;
pub(crate) use file_commands::returns_ridfld;

use crate::session::{self, Session};
use crate::shim::Value;
use control::{Abend, Level};
use filectl_client::{Command, Condition, Fault};
use operands::Operands;
use std::ffi::{OsString, c_char};

/// One call of DFHEI1.
pub(crate) struct Exec<'a> {
    /// The program that makes it.
    pub(crate) program: &'a str,
    pub(crate) descriptor: &'a str,
    pub(crate) values: &'a [Value],
    pub(crate) eib: Option<&'a Eib>,
    pub(crate) clock: Clock,
}

/// A command is presented again, with what came of it, after each [`Action::Link`].
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code)]
pub(crate) enum Phase {
    Command,
    Returned,
    NoProgram,
    ActiveProgram,
}

/// What the shim does next.
pub(crate) enum Action {
    /// Goes to the label of this number, or for 0 carries on.
    GoTo(u16),
    Link {
        program: *const c_char,
        eib: *mut Eib,
        commarea: *mut u8,
    },
    Return,
    /// Leaves this level without another statement.
    Unwind,
    /// The task has abended, and nothing handles that.
    Terminate,
}

/// A command's outcome, if it is not NORMAL.
enum Raised {
    Condition { resp: u32, resp2: u32, rcode: [u8; 6], abend: &'static str, cause: String },
    Abend(Abend),
}

impl From<&Fault> for Raised {
    fn from(fault: &Fault) -> Self {
        let condition = fault.condition();
        match fault.abend_code() {
            Some(code) => Self::Abend(Abend::new(code, fault.message())),
            None => Self::Condition {
                resp: condition.resp(),
                resp2: fault.resp2(),
                rcode: fault.eibrcode(),
                abend: condition.default_abend().unwrap_or("AEIA"),
                cause: fault.to_string(),
            },
        }
    }
}

fn raise<T>(condition: Condition, resp2: u32, cause: &'static str) -> Result<T, Raised> {
    Err((&Fault::new(condition, resp2, cause)).into())
}

/// The task's state beyond its files.
pub(crate) struct Cics {
    /// The first program's, and then one for each LINK. It is never empty.
    levels: Vec<Level>,
    /// The abend that is on its way to a handler.
    unwinding: Option<Abend>,
    /// The code and the program of the first abend, and of the last.
    abends: Option<[(String, String); 2]>,
    files: file_commands::Files,
    /// What the last ASKTIME gave.
    asked: Option<i64>,
    /// The first program's COMMAREA, and the file that it goes back to.
    commarea: Vec<u8>,
    commarea_file: Option<(OsString, usize)>,
}

/// The most that EIBCALEN holds.
const LONGEST_COMMAREA: usize = i16::MAX as usize;

fn setting(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

impl Cics {
    fn new(session: &Session, program: &str, clock: Clock) -> Self {
        let transaction = setting("FILECTL_TRANSID").unwrap_or_else(|| "CSMI".into());
        let eib = Eib::new(&transaction.to_string_lossy(), session.task.id());
        eib.set_time(clock::now(clock));
        Self {
            levels: vec![Level::new(program, eib, 0, 0)],
            unwinding: None,
            abends: None,
            files: file_commands::Files::default(),
            asked: None,
            commarea: Vec::new(),
            commarea_file: None,
        }
    }

    fn take_commarea(&mut self, path: OsString) -> Result<(), String> {
        let bytes = std::fs::read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        let length = bytes.len();
        if length > LONGEST_COMMAREA {
            return Err(format!("the COMMAREA has {length} bytes; the most is {LONGEST_COMMAREA}"));
        }
        // Programs often declare more than they are given.
        self.commarea = bytes;
        self.commarea.resize(2 * LONGEST_COMMAREA, 0);
        self.commarea_file = Some((path, length));
        let address = if length == 0 { 0 } else { self.commarea.as_mut_ptr().expose_provenance() };
        self.levels[0].give_commarea(address, length);
        Ok(())
    }

    pub(crate) fn return_commarea(&self) -> Result<(), String> {
        let Some((path, length)) = &self.commarea_file else { return Ok(()) };
        std::fs::write(path, &self.commarea[..*length]).map_err(|error| {
            format!("the task committed, but its COMMAREA is lost: {}: {error}", path.display())
        })
    }

    fn level(&mut self) -> &mut Level {
        let last = self.levels.len() - 1;
        &mut self.levels[last]
    }

    fn perform(
        &mut self,
        session: &mut Session,
        exec: &Exec<'_>,
        operands: &Operands<'_>,
    ) -> Result<Action, Raised> {
        operands.check_addresses()?;
        match operands.verb {
            "SYNCPOINT" => {
                session.syncpoint(operands.has("ROLLBACK")).map_err(|fault| Raised::from(&fault))?
            }
            "LINK" => return self.link(operands),
            "RETURN" => return Ok(Action::Return),
            "ABEND" => return Err(Raised::Abend(Abend::requested(operands))),
            "HANDLE-CONDITION" | "IGNORE-CONDITION" | "HANDLE-ABEND" | "PUSH-HANDLE"
            | "POP-HANDLE" => {
                self.level().handle(exec.program, operands)?;
            }
            "ADDRESS" | "ASSIGN" => self.assign(session, operands),
            "ASKTIME" => {
                let now = clock::now(exec.clock);
                exec.eib.into_iter().for_each(|eib| eib.set_time(now));
                self.asked = Some(clock::absolute(now));
                operands.set_number("ABSTIME", clock::absolute(now));
            }
            "FORMATTIME" => clock::format(operands, self.asked)?,
            "DELAY" => clock::delay(operands, exec.clock)?,
            verb => match Command::ALL.iter().find(|command| command.name() == verb) {
                Some(&command) => self.files.perform(&mut session.task, command, operands)?,
                None => {
                    let what = operands.text("WHAT").unwrap_or_else(|| verb.into());
                    return Err(Raised::Abend(Abend::new(
                        "AEY9",
                        format_args!("{what} is not supported"),
                    )));
                }
            },
        }
        Ok(Action::GoTo(0))
    }

    /// Reports a command's outcome to the program, in the way that it has asked for.
    fn conclude(
        &mut self,
        exec: &Exec<'_>,
        operands: &Operands<'_>,
        outcome: Result<Action, Raised>,
    ) -> Action {
        let report = |resp, resp2, rcode| {
            exec.eib.into_iter().for_each(|eib| eib.set_outcome(operands, resp, resp2, rcode));
            operands.set_number("RESP", resp.into());
            operands.set_number("RESP2", resp2.into());
        };
        match outcome {
            Ok(action @ Action::GoTo(_)) => {
                report(0, 0, [0; 6]);
                action
            }
            Ok(action) => action,
            Err(Raised::Abend(abend)) => self.abend(exec.program, abend),
            Err(Raised::Condition { resp, resp2, rcode, abend, cause }) => {
                report(resp, resp2, rcode);
                let quiet = operands.has("RESP") || operands.has("NOHANDLE");
                if let Some(label) =
                    if quiet { Some(0) } else { self.level().label(exec.program, resp) }
                {
                    return Action::GoTo(label);
                }
                let file =
                    operands.text("FILE").map(|file| format!(" FILE({file})")).unwrap_or_default();
                self.abend(
                    exec.program,
                    Abend::new(abend, format_args!("{}{file}: {cause}", operands.verb)),
                )
            }
        }
    }
}

fn in_task(
    program: &str,
    clock: Clock,
    work: impl FnOnce(&mut Session, &mut Cics) -> Action,
) -> Action {
    let done = session::with(|session| {
        let mut cics =
            session.cics.take().unwrap_or_else(|| Box::new(Cics::new(session, program, clock)));
        let action = work(session, &mut cics);
        session.cics = Some(cics);
        action
    });
    done.unwrap_or_else(terminate)
}

fn terminate(cause: impl std::fmt::Display) -> Action {
    session::say(cause);
    Action::Terminate
}

/// Starts the task of an executable that was built from a CICS program.
pub(crate) fn begin(program: &str, clock: Clock) -> Action {
    let chosen = setting("FILECTL_PROGRAM");
    let program = chosen.as_ref().and_then(|name| name.to_str()).unwrap_or(program);
    in_task(program, clock, |_, cics| {
        match setting("FILECTL_COMMAREA").map_or(Ok(()), |path| cics.take_commarea(path)) {
            Ok(()) => cics.level().enter(),
            Err(cause) => terminate(cause),
        }
    })
}

pub(crate) fn exec(exec: &Exec<'_>, phase: Phase) -> Action {
    let operands = Operands::new(exec.descriptor, exec.values);
    in_task(exec.program, exec.clock, |session, cics| {
        let outcome = match phase {
            Phase::Command => cics.perform(session, exec, &operands),
            _ => cics.returned(exec.program, phase),
        };
        cics.conclude(exec, &operands, outcome)
    })
}
