//! Committing in one phase or in two.
//!
//! A commit that a backend has made, but whose wait for a synchronous standby was cut short, is
//! visible and may yet be lost in a failover. So whatever learns an outcome after the event also
//! commits a write of its own, which the standby confirms only after all that came before it.

use super::change::APPLY;
use super::{UNLOCK_ALL, Work};
use crate::link::{Failure, Link, Sql};
use crate::server::{Server, unavailable};
use filectl_plugin::facility::Answer;
use filectl_plugin::{Error, ErrorKind, Result};
use std::time::{Duration, Instant};
use tokio_postgres::error::SqlState;

const APPLY_AND_MARK: &str = "SELECT filectl.apply($1, $2, $3, $4, $5), filectl.mark($6, $7)";
/// Waits for a commit that is still under way, and bars one that has not begun.
const LEARN: &str = "INSERT INTO filectl.outcomes VALUES ($1, 0, true)
    ON CONFLICT (link) DO UPDATE SET fenced = true RETURNING commits";
const RETRY: Duration = Duration::from_millis(100);

/// What the names of a facility's prepared transactions start with. They are unique in the server.
fn prefix_of(link: &Link) -> String {
    format!("filectl:{}:", link.facility)
}

/// These statements take no parameters, so a name goes into their text.
fn check_name(unit: &str) -> Result<()> {
    if unit.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte)) {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Invalid, "that is not the name of a unit of work"))
}

impl Work {
    fn has_changes(&self) -> bool {
        self.state.in_transaction || !self.state.unsent.is_empty()
    }

    pub(super) fn commit(&mut self, patience_ms: u64) -> Result<Answer> {
        self.settle_claim()?;
        if !self.has_changes() {
            self.back_out();
            return Ok(Answer::Done);
        }
        let edits = self.take_unsent().map_err(|failure| self.lose(&failure))?;
        let in_transaction = self.state.in_transaction;
        let mut link = self.detach().ok_or_else(|| unavailable("nothing is locked".into()))?;
        link.commits += 1;
        let (name, commits) = (link.name.clone(), link.commits);
        let values = [&edits.values(&None)[..], &[&name, &commits]].concat();
        let mut requests = vec![Sql::Prepared(APPLY_AND_MARK, &values)];
        requests.extend(in_transaction.then_some(Sql::Text("COMMIT")));
        requests.push(UNLOCK_ALL);
        link.prepare(&requests).map_err(|failure| self.lose(&failure))?;
        if !link.is_alive() {
            return Err(self.lose(&Failure::Lost("connection closed".into())));
        }

        let mut outcomes = link.pipeline(&requests, None).unwrap_or_else(|lost| vec![Err(lost)]);
        let unlocked = outcomes.split_off(outcomes.len().min(requests.len() - 1));
        match unlocked.first() {
            Some(Ok(_)) => link.give_back(),
            _ => drop(link),
        }
        match outcomes.into_iter().find_map(Result::err) {
            None => Ok(Answer::Done),
            Some(refused @ Failure::Refused(..)) => Err(self.lose(&refused)),
            Some(lost) => {
                let error = self.lose(&lost);
                match self.learn_outcome(&name, Duration::from_millis(patience_ms)) {
                    Ok(made) if made == commits => Ok(Answer::Done),
                    Ok(_) => Err(error),
                    Err(cause) => Ok(Answer::Unknown(cause.to_string())),
                }
            }
        }
    }

    /// How many commits a lost connection has made, and will ever make.
    fn learn_outcome(&self, name: &str, patience: Duration) -> Result<i64> {
        let began = Instant::now();
        loop {
            let learnt = self.server.errand(|link| {
                Server::end_backend(link, name)?;
                Ok(link.query(LEARN, &[&name])?[0].get(0))
            });
            if learnt.is_ok() || began.elapsed() >= patience {
                return learnt;
            }
            std::thread::sleep(RETRY);
        }
    }

    pub(super) fn prepare(&mut self, unit: &str) -> Result<Answer> {
        check_name(unit)?;
        if !self.has_changes() {
            self.back_out();
            return Ok(Answer::Done);
        }
        let link = self.link()?;
        // One unit of work may reach a database under two names.
        let (facility, unit) = (link.facility.clone(), format!("{unit}:{}", link.pid));
        let prepare = format!("PREPARE TRANSACTION '{}{unit}'", prefix_of(link));
        let spheres: Vec<_> = self.state.joined.iter().map(|&sphere| sphere as i64).collect();
        let exclusive = self.state.held.iter().filter(|(_, held)| held.counts[1] > 0);
        let names: Vec<_> = exclusive.map(|(name, _)| *name).collect();
        let edits = self.take_unsent().map_err(|failure| self.lose(&failure))?;
        let (values, mut requests) = (edits.values(&None), self.begin());
        let bequeath = Sql::Prepared("SELECT filectl.bequeath($1, $2)", &[&spheres, &names]);
        requests.extend([Sql::Prepared(APPLY, &values), bequeath, Sql::Text(&prepare)]);
        self.send(false, &requests)?;
        // It keeps the connection, so that its second phase waits for none.
        self.state = super::State { link: self.state.link.take(), ..Default::default() };
        Ok(Answer::Prepared { facility, unit })
    }

    pub(super) fn resolve(&mut self, unit: &str, commit: bool) -> Result<Answer> {
        check_name(unit)?;
        let end = |link: &mut Link| {
            let verb = if commit { "COMMIT" } else { "ROLLBACK" };
            let text = format!("{verb} PREPARED '{}{unit}'", prefix_of(link));
            match link.run(&[Sql::Text(&text)], None) {
                Err(Failure::Refused(SqlState::UNDEFINED_OBJECT, _)) => link.settle(),
                ended => ended.map(drop),
            }
        };
        match self.detach() {
            Some(mut link) => end(&mut link).map(|()| link.give_back())?,
            None => self.server.brief_errand(end)?,
        }
        Ok(Answer::Done)
    }

    pub(super) fn in_doubt(&self, prefix: &str, settled: bool) -> Result<Answer> {
        let survey = |link: &mut Link| {
            let list = "SELECT substr(gid, length($1) + 1) FROM pg_prepared_xacts
                WHERE database = current_database() AND starts_with(gid, $1 || $2)";
            let rows = link.query(list, &[&prefix_of(link), &prefix])?;
            if settled {
                link.settle()?;
            }
            let units = rows.iter().map(|row| row.get(0)).collect();
            Ok(Answer::InDoubt { facility: link.facility.clone(), units })
        };
        if settled { self.server.brief_errand(survey) } else { self.server.errand(survey) }
    }
}
