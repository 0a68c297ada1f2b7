//! The interpreter.

mod operator;
mod perform;
mod source;
mod tasks;
mod variables;
mod worker;

pub(crate) use operator::{MAX_LOCKS, Peers};
pub(crate) use perform::{Job, Outcome};

use crate::report::Reporter;
use crate::statement::Statement;
use crate::{Input, Mode, Settings, Stop, syntax};
use filectl_client::{CodePage, Condition, Error, Region, Request};
use filectl_text::harmless;
use source::Source;
use std::io::{self, Write};
use tasks::{Ended, Tasks};
use variables::Variables;

/// The most lines that are held for tasks that are waiting. Reading pauses at this many.
const MAX_QUEUED: usize = 100_000;

/// Runs a script, and prints its results. At the end of the input each task commits.
///
/// # Errors
/// Why it stopped early, after which every task has been backed out.
pub fn run(
    region: &Region,
    input: Input,
    output: &mut dyn Write,
    mode: Mode,
    settings: &Settings,
) -> Result<(), Stop> {
    let page = region.codepage();
    let mut interpreter = Interpreter {
        tasks: Tasks::new(region.clone()),
        variables: Variables::default(),
        reporter: Reporter::new(output, settings.style, page),
        ended: Vec::new(),
        page,
        mode,
        settings,
    };
    interpreter.read_all(Source::new(input))?;
    interpreter.commit_all()
}

/// Dropping it backs out its tasks, and forgets their queued lines.
struct Interpreter<'a> {
    tasks: Tasks,
    variables: Variables,
    reporter: Reporter<'a>,
    /// Outcomes that have not been reported.
    ended: Vec<Ended>,
    page: CodePage,
    mode: Mode,
    settings: &'a Settings,
}

impl Interpreter<'_> {
    fn read_all(&mut self, mut source: Source) -> Result<(), Stop> {
        for number in 1.. {
            while self.tasks.any_running() && !self.may_read(&mut source)? {
                self.await_outcome()?;
            }
            match source.next() {
                None => break,
                Some(Ok(line)) => self.take_line(number, &line)?,
                Some(Err(error)) => return Err(Stop::Script(self.at(Some(number), error))),
            }
        }
        Ok(())
    }

    /// Whether the next line comes before a waiting command ends.
    fn may_read(&self, source: &mut Source) -> Result<bool, Stop> {
        Ok(self.tasks.queued() < MAX_QUEUED
            && source.is_ready_before(&self.tasks.outcomes).map_err(Error::from)?)
    }

    fn take_line(&mut self, number: u64, line: &str) -> Result<(), Stop> {
        self.reporter.echo(line)?;
        match syntax::parse(line, self.page) {
            Ok(None) => Ok(()),
            Ok(Some((task, statement))) => {
                let pushed = self.tasks.push(task, Job::new(Some(number), statement));
                pushed.map_err(|error| Stop::Failed(self.at(Some(number), error)))?;
                self.run_ready()
            }
            Err(error) => {
                let (name, column) = (&self.settings.name, error.column(line));
                self.mistake(match self.mode {
                    Mode::Batch => format!("{name}:{number}:{column}: {}", error.cause),
                    Mode::Interactive => format!("column {column}: {}", error.cause),
                })
            }
        }
    }

    fn mistake(&self, message: String) -> Result<(), Stop> {
        match self.mode {
            Mode::Batch => Err(Stop::Script(harmless(&message))),
            Mode::Interactive => Ok(writeln!(io::stderr(), "{}", harmless(&message))?),
        }
    }

    /// A task that is free commits before one that waits, so the waiter can finish.
    fn commit_all(&mut self) -> Result<(), Stop> {
        for slot in self.tasks.slots().iter_mut().filter(|slot| slot.id.is_some()) {
            let statement = Statement::closing(Request::syncpoint());
            slot.queue.push_back(Job::new(None, statement));
        }
        self.run_ready()?;
        while self.tasks.any_running() {
            self.await_outcome()?;
        }
        Ok(())
    }

    /// Runs the queued jobs of the tasks that are free, one at a time, in the script's order.
    fn run_ready(&mut self) -> Result<(), Stop> {
        while let Some((index, mut job)) = self.tasks.take_ready() {
            if let Err(cause) = self.variables.fill(index, &mut job) {
                self.mistake(self.at(job.line, cause))?;
                continue;
            }
            let (line, verb) = (job.line, job.statement.verb);
            self.ended.extend(self.tasks.start(index, job));
            self.tasks.settle(&mut self.ended)?;
            if let Some(blocker) = self.tasks.slots()[index].blocker {
                self.reporter.waiting(
                    line,
                    self.tasks.name(index),
                    verb,
                    self.tasks.name(blocker),
                )?;
            }
            self.report(index)?;
        }
        Ok(())
    }

    /// Waits for a command that ends by itself, as at a time-out, and runs all that this frees.
    fn await_outcome(&mut self) -> Result<(), Stop> {
        let Some((index, outcome)) = self.tasks.next_outcome() else { return Ok(()) };
        self.ended.push((index, outcome));
        self.tasks.settle(&mut self.ended)?;
        self.report(index)?;
        self.run_ready()
    }

    /// Prints the outcome of the task that moved, then those of the tasks that it freed.
    fn report(&mut self, mover: usize) -> Result<(), Stop> {
        self.ended.sort_by_key(|(index, outcome)| (*index != mover, outcome.job.line));
        for (index, outcome) in &self.ended {
            self.variables.record(*index, outcome);
            if let Some(line) = outcome.job.line {
                self.reporter.outcome(line, self.tasks.name(*index), outcome)?;
            }
        }
        let verdict =
            self.ended.iter().try_for_each(|(index, outcome)| self.judge(*index, outcome));
        self.ended.clear();
        verdict
    }

    /// Stops the script if the outcome is one that it does not handle.
    fn judge(&self, index: usize, outcome: &Outcome) -> Result<(), Stop> {
        let (Some(fault), job) = (&outcome.response.fault, &outcome.job) else { return Ok(()) };
        let abended = fault.condition() == Condition::Abend;
        let tolerant = self.settings.keep_going || self.mode == Mode::Interactive;
        let message = match job.line {
            Some(_) if tolerant || (job.statement.handled && !abended) => return Ok(()),
            Some(_) => format!(
                "{}: {fault}; the script stopped, and uncommitted work was backed out",
                job.statement.verb
            ),
            None => format!("task {} did not commit at the end: {fault}", self.tasks.name(index)),
        };
        let message = harmless(&self.at(job.line, message));
        if tolerant && abended {
            tracing::warn!("{message}");
            return Ok(());
        }
        Err(Stop::Failed(message))
    }

    fn at(&self, line: Option<u64>, cause: impl std::fmt::Display) -> String {
        let line = line.map(|line| format!(":{line}")).unwrap_or_default();
        format!("{}{line}: {cause}", self.settings.name)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error.to_string())
    }
}
