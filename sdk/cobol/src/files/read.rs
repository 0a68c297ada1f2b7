//! READ and START.

use super::file::{OpenFile, run};
use super::status::{self, Outcome};
use super::{Lock, Mode, Sharing, Statement, Verb};
use filectl_client::{Command, Condition, Options, Task};

/// What a sequential READ goes on from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Opened,
    /// START found the record at `position`, which is read next in either direction.
    Started,
    /// The record at `position` has been read.
    Read,
    PastEnd,
    BeforeStart,
    /// The last START or random READ failed.
    Lost,
}

/// The lowest value above all that start with `prefix`, if there is one.
fn successor(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xFF)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}

impl OpenFile {
    pub(super) fn start(&mut self, task: &mut Task, statement: &Statement<'_>) -> Outcome {
        (self.key, self.place) = (statement.key, Place::Lost);
        let number = statement.number.to_be_bytes();
        let key = self.key_of(self.key, statement.record, &number);
        let key = &key[..statement.key_length.min(key.len())];
        let above = successor(key);
        let (bound, options) = match statement.verb {
            Verb::StartEqual => (key, Options::EQUAL),
            Verb::StartAtLeast => (key, Options::GTEQ),
            Verb::StartAbove => (above.as_deref().ok_or(status::NO_RECORD)?, Options::GTEQ),
            Verb::StartBelow => (key, Options::BACKWARD),
            _ => (above.as_deref().unwrap_or_default(), Options::BACKWARD),
        };
        let found = run(task, &self.request(Command::Read, self.key, bound, options)?)?;
        self.position.clone_from(&found.ridfld);
        self.place = Place::Started;
        Ok(status::DONE)
    }

    /// Where a sequential READ looks, and whether that is from the file's position.
    #[inline]
    fn onward(&mut self, backward: bool) -> Outcome<(Options, bool)> {
        let direction = if backward { Options::BACKWARD } else { Options::empty() };
        match (self.place, backward) {
            (Place::Read, _) => Ok((direction, true)),
            (Place::Started, _) => Ok((direction | Options::GTEQ, true)),
            (Place::Opened | Place::BeforeStart, false) | (Place::PastEnd, true) => {
                Ok((direction, false))
            }
            (Place::Opened, true) => {
                self.place = Place::BeforeStart;
                Err(status::AT_END.into())
            }
            _ => Err(status::NO_NEXT_RECORD.into()),
        }
    }

    fn locks_on_read(&self, phrase: Lock) -> bool {
        let shared = self.allocated.as_ref().is_some_and(|allocated| !allocated.exclusive);
        let wanted = match phrase {
            Lock::Unsaid => self.select.sharing != Sharing::Manual,
            phrase => phrase != Lock::None,
        };
        wanted && shared && self.mode == Mode::InputOutput
    }

    #[inline]
    pub(super) fn read(&mut self, task: &mut Task, statement: &mut Statement<'_>) -> Outcome {
        let (verb, number) = (statement.verb, statement.number.to_be_bytes());
        if !self.select.multiple_locks {
            self.unlock(task)?;
        }
        let (key, bound, mut options) = if verb == Verb::Read {
            (statement.key, self.key_of(statement.key, statement.record, &number), Options::EQUAL)
        } else {
            let (options, positioned) = self.onward(verb == Verb::Previous)?;
            (self.key, if positioned { &self.position[..] } else { &[] }, options)
        };
        options.set(Options::TOKEN, self.locks_on_read(statement.lock));
        let found = self.request(Command::Read, key, bound, options).and_then(|mut request| {
            if statement.lock == Lock::Wait {
                request.options.remove(Options::NOSUSPEND);
            }
            run(task, &request)
        });
        let found = match found {
            Ok(found) => found,
            Err(failure) if failure.status != status::NO_RECORD => return Err(failure),
            Err(_) => {
                let (place, status) = match verb {
                    Verb::Read => (Place::Lost, status::NO_RECORD),
                    Verb::Next => (Place::PastEnd, status::AT_END),
                    _ => (Place::BeforeStart, status::AT_END),
                };
                self.place = place;
                return Ok(status);
            }
        };
        (self.key, self.place) = (key, Place::Read);
        self.position.clone_from(&found.ridfld);
        let primary = self.key_of(0, &found.data, &found.ridfld);
        self.current.clear();
        self.current.extend_from_slice(primary);
        let status =
            self.deliver(&found.data, found.condition() == Condition::DuplicateKey, statement);
        self.just_read = status < status::AT_END;
        if let Some(earlier) =
            found.token.and_then(|token| self.locks.insert(self.current.clone(), token))
        {
            self.release(task, earlier)?;
        }
        Ok(status)
    }

    #[inline]
    fn deliver(&mut self, record: &[u8], duplicate: bool, statement: &mut Statement<'_>) -> i32 {
        if let (true, Ok(number)) = (self.select.keys.is_empty(), self.position[..].try_into()) {
            *statement.number = u64::from_be_bytes(number);
            if statement.verb != Verb::Read && *statement.number > self.select.highest_number {
                self.place = Place::Lost;
                return status::NUMBER_TOO_LARGE;
            }
        }
        let length = record.len().min(statement.record.len());
        statement.record[..length].copy_from_slice(&record[..length]);
        *statement.length = length;
        if !self.select.lengths.contains(&record.len()) {
            statement.record[length..].fill(b' ');
            status::DONE_WITH_WRONG_LENGTH
        } else if duplicate {
            status::DONE_WITH_DUPLICATE
        } else {
            status::DONE
        }
    }
}
