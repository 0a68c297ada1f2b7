//! RBAs for an ESDS. They are taken outside the transaction, so its writers do not wait for each
//! other, and one request joins the sphere, moves its tail and locks the new address.

use super::Work;
use super::lock::ADVISORY_LOCKS;
use crate::link::Sql;
use filectl_plugin::Result;
use filectl_plugin::facility::{Answer, Refusal, Target};
use filectl_vsam_engine::Tail;

/// An RBA that the session has been given, and the tail before and after it.
pub struct Reservation {
    sphere: u64,
    id: [u8; 8],
    before: Vec<i64>,
    after: Vec<i64>,
    /// Whether the session has the address's lock, and the region has yet to ask for it.
    pub locked: bool,
}

impl Reservation {
    pub fn is_for(&self, sphere: u64, id: &[u8]) -> bool {
        self.sphere == sphere && self.id == id
    }
}

/// A tail as `spheres.tail` has it, which is empty until the first record.
pub fn tail_of(stored: &[i64]) -> Tail {
    let [ci, data, control, length, run] =
        stored.first_chunk().unwrap_or(&[0; 5]).map(|n| n as u64);
    Tail { ci, data, control, length, run }
}

impl Work {
    /// Whether a reservation would run on the session's own connection, where it can take locks.
    pub(super) fn reserves_with_locks(&self) -> bool {
        !self.state.in_transaction && !self.state.barred && self.state.held.len() < ADVISORY_LOCKS
    }

    pub(super) fn reserve(&mut self, target: Target, ci_size: u32, length: u32) -> Result<Answer> {
        let sphere = target.sphere;
        let (address, before, after, locked) = if let Some(claim) = &mut self.state.claim {
            let (address, tail) = tail_of(&claim.tail).add(ci_size.into(), length as usize);
            let after = [tail.ci, tail.data, tail.control, tail.length, tail.run].map(|n| n as i64);
            (address, std::mem::replace(&mut claim.tail, after.into()), after.into(), false)
        } else {
            let (stamp, locks) = (self.stamp(target), self.reserves_with_locks());
            let reserve = Sql::Prepared(
                "SELECT * FROM filectl.reserve($1, $2, $3, $4, $5)",
                &[&(sphere as i64), &stamp, &i64::from(ci_size), &i64::from(length), &locks],
            );
            let row = self.outside(reserve)?.remove(0);
            let outcome: i32 = row.get(0);
            self.state.barred = outcome == 2;
            match outcome {
                2 => return Ok(Answer::Refused(Refusal::Busy)),
                3 => return Ok(Answer::Stale),
                _ => self.state.joined.extend(stamp.map(|_| sphere)),
            }
            (row.get::<_, i64>(1) as u64, row.get(2), row.get(3), outcome == 0)
        };
        let id = address.to_be_bytes();
        self.state.reservation = Some(Reservation { sphere, id, before, after, locked });
        Ok(Answer::Number(address))
    }

    /// Gives back the RBA of a record that was refused, unless a later one has been given out.
    pub(super) fn cancel_reservation(&mut self) -> Result<()> {
        let Some(Reservation { sphere, id, before, after, .. }) = self.state.reservation.take()
        else {
            return Ok(());
        };
        if let Some(claim) = &mut self.state.claim {
            claim.tail = before;
            return Ok(());
        }
        let cancel = "SELECT filectl.unreserve($1, $2, $3, $4)";
        self.outside(Sql::Prepared(cancel, &[&(sphere as i64), &&id[..], &before, &after]))?;
        Ok(())
    }
}
