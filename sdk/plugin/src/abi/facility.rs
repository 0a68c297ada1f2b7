//! Facilities and their sessions, on both sides. Calls and answers cross in postcard's encoding.

use super::fields::{fields, json};
use super::{Fields, Function, Instance, Remote, destructor, guard, into_handle, method};
use super::{Reply, Status, plugin_proxy::offered};
use crate::facility::{Answer, Call, Facility, FacilitySpec, Session};
use filectl_types::{Error, ErrorKind, Result};
use std::sync::{Arc, Mutex, PoisonError};

pub(super) type AnyFacility = Box<dyn Facility>;
type AnySession = Mutex<Box<dyn Session>>;

fn mismatch(error: postcard::Error) -> Error {
    Error::new(ErrorKind::Unsupported, format!("the plugin and the region disagree: {error}"))
}

pub(super) const DROP_FACILITY: Function = destructor!(AnyFacility);
pub(super) const BEGIN_SESSION: Function =
    method!(AnyFacility, |this, f, _| Ok(into_handle::<AnySession>(Mutex::new(
        this.session(f.number(0))?
    ))));
pub(super) const END_SESSION: Function = destructor!(AnySession);
pub(super) const CALL: Function = method!(AnySession, |this, f, mut reply| {
    let call = postcard::from_bytes(f.bytes(0)).map_err(mismatch)?;
    let answer = this.lock().unwrap_or_else(PoisonError::into_inner).call(&call)?;
    reply.send(fields!([], [&postcard::to_stdvec(&answer).map_err(mismatch)?]))
});

/// Each object is dropped before the one that made it.
struct FacilityProxy {
    object: Remote,
    instance: Instance,
}

struct SessionProxy {
    object: Remote,
    call: Function,
    _facility: Arc<FacilityProxy>,
}

impl Instance {
    /// See [`Plugin::facility`](crate::Plugin::facility).
    pub fn facility(&self, spec: &FacilitySpec) -> Result<Box<dyn Facility>> {
        let (reach, destructor) =
            (offered(self.table.facility())?, offered(self.table.drop_facility())?);
        let handle = self.plugin.send(reach, fields!([], [&json(spec)?]))?;
        // SAFETY: that made a facility, and only `session` calls on it.
        let object = unsafe { Remote::new(handle, destructor) };
        Ok(Box::new(Arc::new(FacilityProxy { object, instance: self.clone() })))
    }
}

impl Facility for Arc<FacilityProxy> {
    fn session(&self, number: u64) -> Result<Box<dyn Session>> {
        let table = self.instance.table;
        let (destructor, call) = (offered(table.end_session())?, offered(table.call_session())?);
        let handle = self.object.send(offered(table.begin_session())?, fields!([number], []))?;
        // SAFETY: that made a session, and only `call` is called on it.
        let object = unsafe { Remote::new(handle, destructor) };
        Ok(Box::new(SessionProxy { object, call, _facility: Arc::clone(self) }))
    }
}

impl Session for SessionProxy {
    fn call(&mut self, call: &Call<'_>) -> Result<Answer> {
        let (call, mut answer) = (postcard::to_stdvec(call).map_err(mismatch)?, None);
        self.object.call(self.call, fields!([], [&call]), |given, _| {
            answer = Some(postcard::from_bytes(given.bytes(0)).map_err(mismatch)?);
            Ok(0)
        })?;
        answer.ok_or_else(|| mismatch(postcard::Error::DeserializeUnexpectedEnd))
    }
}
