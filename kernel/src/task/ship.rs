//! Function shipping, and a task's side of the two-phase commit.

use crate::recovery::{Participant, Unit};
use crate::region::Region;
use crate::shipping::Mirror;
use filectl_locks::Owner;
use filectl_types::service::Vote;
use filectl_types::{Command, Condition, Error, ErrorKind, Fault, Request, Response, Result};

/// The other regions that a unit of work has touched.
#[derive(Default)]
pub struct Remotes {
    links: Vec<Link>,
}

struct Link {
    sysid: String,
    /// `None` once the link has been lost with changes on it.
    mirror: Option<Mirror>,
    /// Whether a command that makes changes has been shipped.
    changed: bool,
    /// The other region's UUID, once it has voted to commit.
    prepared: Option<String>,
}

fn unreachable(message: String) -> Fault {
    Fault::new(Condition::SysIdError, 130, message)
}

impl Remotes {
    pub fn is_empty(&self) -> bool {
        self.links.is_empty()
    }

    pub fn have_changes(&self) -> bool {
        self.links.iter().any(|link| link.changed)
    }

    /// Takes over a session that has made changes at a facility, or `None` for one that was lost.
    pub fn adopt(&mut self, sysid: &str, mirror: Option<Mirror>) {
        self.links.push(Link { sysid: sysid.into(), mirror, changed: true, prepared: None });
    }

    /// Runs a command in another region, in this unit of work.
    pub fn ship(
        &mut self,
        region: &Region,
        owner: Owner,
        sysid: &str,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        let sysid = sysid.trim_end().to_ascii_uppercase();
        let at = match self.link(region, owner, &sysid) {
            Ok(at) => at,
            Err(fault) => return response.fault = Some(fault),
        };
        let link = &mut self.links[at];
        let Some(mirror) = &mut link.mirror else {
            let message = format!(
                "the link to {sysid} was lost in this unit of work, which must be backed out"
            );
            return response.fault = Some(unreachable(message));
        };
        mirror.task.execute(request, response);
        if response.condition() != Condition::SysIdError {
            link.changed |=
                matches!(request.command, Command::Write | Command::Rewrite | Command::Delete);
            return;
        }
        // The other region backs out all that it did for this unit of work.
        mirror.connection.fell_out_of_step();
        link.mirror = None;
        if !link.changed {
            self.links.remove(at);
        }
    }

    fn link(&mut self, region: &Region, owner: Owner, sysid: &str) -> Result<usize, Fault> {
        if let Some(at) = self.links.iter().position(|link| link.sysid == sysid) {
            return Ok(at);
        }
        let unknown = || unreachable(format!("there is no [connections.{}]", sysid.escape_debug()));
        let mirror = region.connections.get(sysid).ok_or_else(unknown)?.begin(region, owner);
        let mirror =
            mirror.map_err(|error| unreachable(format!("{sysid} cannot be reached: {error}")))?;
        self.links.push(Link {
            sysid: sysid.into(),
            mirror: Some(mirror),
            changed: false,
            prepared: None,
        });
        Ok(self.links.len() - 1)
    }

    /// The first phase: returns the regions that now wait for the outcome.
    pub fn prepare(&mut self, region: &Region, unit: &mut Unit) -> Result<Vec<Participant>> {
        let mut participants = Vec::new();
        if !self.have_changes() {
            return Ok(participants);
        }
        let id = unit.begin_deciding(region)?;
        for link in self.links.iter_mut().filter(|link| link.changed) {
            let lost = || Error::new(ErrorKind::Unavailable, "the link was lost");
            let vote = link.mirror.as_mut().ok_or_else(lost).and_then(|mirror| {
                mirror.task.prepare(&id).inspect_err(|_| mirror.connection.fell_out_of_step())
            });
            if let Vote::Prepared { participant } = vote.map_err(|error| error.at(&link.sysid))? {
                link.prepared = Some(participant.clone());
                participants.push(Participant { sysid: link.sysid.clone(), region: participant });
            }
        }
        Ok(participants)
    }

    /// The second phase, which ends every link. Returns the regions that have committed; the rest
    /// hear at resynchronisation.
    pub fn finish(&mut self, commit: bool) -> Vec<String> {
        let (mut heard, mut missed, mut response) = (Vec::new(), Vec::new(), Response::default());
        for link in
            self.links.drain(..).filter(|link| link.prepared.is_some() || (link.changed && !commit))
        {
            let Some(mut mirror) = link.mirror else { continue };
            mirror.task.execute(
                &if commit { Request::syncpoint() } else { Request::rollback() },
                &mut response,
            );
            if response.fault.is_some() {
                mirror.connection.fell_out_of_step();
                missed.extend(link.prepared);
            } else {
                heard.extend(link.prepared);
            }
        }
        // Two SYSIDs may name one region.
        heard.retain(|region| !missed.contains(region));
        heard
    }

    /// Ends every link without an outcome, which leaves prepared regions in doubt.
    pub fn abandon(&mut self) {
        self.links
            .drain(..)
            .filter_map(|link| link.mirror)
            .for_each(|mirror| mirror.connection.fell_out_of_step());
    }
}
