//! The `&NAME` variables of a script.

use super::{Job, Outcome};
use crate::statement::{Action, Operand};
use filectl_client::{Options, Token};
use std::collections::HashMap;

/// No pending update has this token, so a command that is given it gets INVREQ.
const NO_TOKEN: Token = Token(0);

#[derive(Default)]
pub(super) struct Variables {
    tokens: Scoped<Token>,
    records: Scoped<Vec<u8>>,
}

/// Each name's value in each task that has set it, the latest last.
struct Scoped<T>(HashMap<String, Vec<(usize, T)>>);

impl<T> Default for Scoped<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T> Scoped<T> {
    fn set(&mut self, name: &str, task: usize, value: T) {
        let values = self.0.entry(name.to_owned()).or_default();
        values.retain(|&(setter, _)| setter != task);
        values.push((task, value));
    }

    /// The task's own value, or else the latest of any task.
    fn get(&self, name: &str, task: usize) -> Option<&T> {
        let values = self.0.get(name)?;
        values.iter().find(|&&(setter, _)| setter == task).or(values.last()).map(|(_, value)| value)
    }
}

impl Variables {
    /// Replaces the variables that a job uses with their values, or names one that has none.
    pub(super) fn fill(&self, task: usize, job: &mut Job) -> Result<(), String> {
        let Action::Request(command) = &mut job.statement.action else { return Ok(()) };
        for operand in [&mut command.ridfld, &mut command.from].into_iter().flatten() {
            if let Operand::Variable(name) = operand {
                let unset = || format!("{name} holds no record; a read with INTO({name}) sets it");
                *operand = Operand::Bytes(self.records.get(name, task).ok_or_else(unset)?.clone());
            }
        }
        if let Some(name) = &command.token
            && !command.request.options.contains(Options::TOKEN)
        {
            command.request.token = Some(self.tokens.get(name, task).copied().unwrap_or(NO_TOKEN));
        }
        Ok(())
    }

    /// Sets the variables that a read names.
    pub(super) fn record(&mut self, task: usize, outcome: &Outcome) {
        let Action::Request(command) = &outcome.job.statement.action else { return };
        if let (Some(name), Some(token)) = (&command.token, outcome.response.token) {
            self.tokens.set(name, task, token);
        }
        if let (Some(name), Some(_)) = (&command.into, outcome.response.length) {
            self.records.set(name, task, outcome.response.data.clone());
        }
    }
}
