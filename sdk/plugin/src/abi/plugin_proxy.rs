//! The host's side: a [`PluginTable`](super::PluginTable), presented as the plugin's traits.

use super::fields::{self, Exchange, Message, fields, json, receive_json};
use super::{Fields, Function, PluginTableRef, Remote, host_table, into_handle, received};
use crate::access::copy_by_get;
use crate::catalog::{BuildReport, ExamineReport, Statistics};
use crate::{Admission, Locate, Located, TableEvent};
use crate::{Backout, Call, Exit, ExitSpec, Host, StateChange, Verdict};
use crate::{Change, DataSet, Entry, Get, Index, OpenSpec, Scan};
use filectl_types::{Error, ErrorKind, Result};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;

/// A started plugin. It stops once it and all that it has opened are dropped.
#[derive(Clone)]
pub struct Instance {
    pub(super) table: PluginTableRef,
    pub(super) plugin: Arc<Remote>,
}

/// A data set or an exit. The object is dropped before the plugin.
struct Proxy {
    object: Remote,
    table: PluginTableRef,
    _plugin: Arc<Remote>,
}

impl Instance {
    pub(super) fn start(table: PluginTableRef, host: Arc<dyn Host>) -> Result<Self> {
        // SAFETY: the handle is of the type that the host's table takes, and is given away.
        let handle =
            received(unsafe { (table.start().0)(host_table::table(), into_handle(host)) })?;
        // SAFETY: `start` returned a plugin's handle, and only `proxy` calls on it.
        Ok(Self { table, plugin: Arc::new(unsafe { Remote::new(handle, table.stop()) }) })
    }

    /// See [`Plugin::open`](crate::Plugin::open).
    pub fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        let proxy =
            self.proxy(self.table.open(), self.table.close(), fields!([], [&json(spec)?]))?;
        Ok(Box::new(DataSetProxy(proxy)))
    }

    /// See [`Plugin::exit`](crate::Plugin::exit).
    pub fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        let proxy = self.proxy(
            self.table.create_exit(),
            self.table.drop_exit(),
            fields!([], [&json(spec)?]),
        )?;
        Ok(Box::new(ExitProxy(proxy)))
    }

    /// See [`Plugin::attach`](crate::Plugin::attach).
    pub fn attach(&self, memory: BorrowedFd<'_>) -> Result<Box<dyn DataSet>> {
        let (attach, memory) = (offered(self.table.attach())?, memory.as_raw_fd() as u64);
        Ok(Box::new(DataSetProxy(self.proxy(attach, self.table.close(), fields!([memory], []))?)))
    }

    fn proxy(
        &self,
        constructor: Function,
        destructor: Function,
        spec: Fields<'_>,
    ) -> Result<Proxy> {
        let handle = self.plugin.send(constructor, spec)?;
        // SAFETY: each caller pairs a constructor with its destructor, and wraps the result in a
        // type that calls only the functions of that kind of object.
        let object = unsafe { Remote::new(handle, destructor) };
        Ok(Proxy { object, table: self.table, _plugin: Arc::clone(&self.plugin) })
    }
}

pub(super) fn offered(function: Option<Function>) -> Result<Function> {
    function.ok_or_else(|| Error::new(ErrorKind::Unsupported, "the plugin was built without this"))
}

struct DataSetProxy(Proxy);

impl DataSet for DataSetProxy {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        let Proxy { object, table, .. } = &self.0;
        fields::send_scan(scan, |scan| {
            object.call(table.scan(), scan, |entry, _| Ok(visit(&fields::entry(entry)).into()))
        })
        .map(drop)
    }

    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        let Proxy { object, table, .. } = &self.0;
        fields::send_get(get, |get| {
            object.call(table.get(), get, |entry, _| {
                visit(&fields::entry(entry));
                Ok(0)
            })
        })
        .map(drop)
    }

    fn copy_record(&self, get: &Get<'_>, area: &mut [u8]) -> Result<Option<usize>> {
        let Some(copy) = self.0.table.copy_record() else { return copy_by_get(self, get, area) };
        // SAFETY: the handle is a data set's, from the owner of this table.
        let call = |get: Fields<'_>| unsafe { (copy.0)(self.0.object.handle, &get, area.into()) };
        Ok((received(fields::send_get(get, call))? as usize).checked_sub(1))
    }

    fn locate(&self, command: &Locate<'_>) -> Result<Located> {
        let (locate, mut located) = (offered(self.0.table.locate())?, Located::default());
        fields::send_locate(command, |command| {
            self.0.object.call(locate, command, |answer, _| {
                located = fields::located(answer)?;
                Ok(0)
            })
        })?;
        Ok(located)
    }

    fn share(&self) -> Option<BorrowedFd<'_>> {
        let memory =
            self.0.object.send(self.0.table.share()?, Fields::NONE).ok()?.checked_sub(1)?;
        // SAFETY: the plugin lent the descriptor for as long as its data set is borrowed.
        Some(unsafe { BorrowedFd::borrow_raw(memory as RawFd) })
    }

    fn next_address(&self, length: usize) -> Result<u64> {
        self.0.object.send(self.0.table.next_address(), fields!([length as u64], []))
    }

    fn locks(&self, change: &Change<'_>, name: &mut dyn FnMut(Index, &[u8])) -> Result<()> {
        let Proxy { object, table, .. } = &self.0;
        fields::send_change(change, |change| {
            object.call(table.locks(), change, |lock, _| {
                name(lock.index(0), lock.bytes(0));
                Ok(0)
            })
        })
        .map(drop)
    }

    fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()> {
        let Proxy { object, table, .. } = &self.0;
        fields::send_change(change, |change| {
            object.call(table.apply(), change, |answer, _| {
                token.extend_from_slice(answer.bytes(0));
                Ok(0)
            })
        })
        .map(drop)
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        self.0.object.send(self.0.table.checkpoint_lsn(), Fields::NONE)
    }

    fn begin_checkpoint(&self) -> Result<bool> {
        Ok(self.0.object.send(self.0.table.begin_checkpoint(), Fields::NONE)? != 0)
    }

    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        self.0.object.send(self.0.table.finish_checkpoint(), fields!([lsn], [])).map(drop)
    }

    fn load(&self, id: &[u8], record: &[u8]) -> Result<()> {
        self.0.object.send(self.0.table.load(), fields!([], [id, record])).map(drop)
    }

    fn build_index(&self, index: Index) -> Result<BuildReport> {
        let Proxy { object, table, .. } = &self.0;
        receive_json(|reply| object.call(table.build_index(), fields!([index.0.into()], []), reply))
    }

    fn statistics(&self, index: Index) -> Result<Statistics> {
        let Proxy { object, table, .. } = &self.0;
        receive_json(|reply| object.call(table.statistics(), fields!([index.0.into()], []), reply))
    }

    fn examine(&self) -> Result<ExamineReport> {
        receive_json(|reply| self.0.object.call(self.0.table.examine(), Fields::NONE, reply))
    }

    fn report_metrics(&self) {
        // Losing a second's counts is no reason to fail anything.
        let _ = self.0.object.send(self.0.table.report_metrics(), Fields::NONE);
    }

    fn detach(&self) -> bool {
        let Proxy { object, table, .. } = &self.0;
        table.detach().is_some_and(|detach| object.send(detach, Fields::NONE) == Ok(1))
    }
}

struct ExitProxy(Proxy);

fn verdict(code: u64) -> Result<Verdict> {
    let known = [Verdict::Continue, Verdict::Bypass, Verdict::Purge];
    let unknown = || Error::new(ErrorKind::Unsupported, format!("the exit returned {code}"));
    known.get(code as usize).copied().ok_or_else(unknown)
}

impl ExitProxy {
    fn run(&self, point: Function, call: &mut Call<'_>) -> Result<Verdict> {
        // The exit's replies alter the call, so what it is sent must not borrow from it.
        let (request, response) = (call.request.clone(), std::mem::take(&mut call.response));
        let context = [call.task.0, call.depth.into(), call.request_token, call.task_token];
        let exchange = Exchange {
            message: Message::Call,
            request: request.get(),
            response: &response,
            context,
        };
        let mut answered = false;
        let code = fields::send_exchange(&exchange, |given| {
            self.0.object.call(point, given, |left, mut reply| {
                let request = fields::request(left).ok_or_else(|| {
                    Error::new(ErrorKind::Unsupported, "the exit named an unknown command")
                })?;
                if left.number(0) == Message::Execute as u64 {
                    let response = &call.execute(&request);
                    let answer = Exchange { message: Message::Call, request, response, context };
                    return fields::send_exchange(&answer, |answer| reply.send(answer));
                }
                if left.number(0) == Message::Altered as u64 {
                    call.request.replace(&request);
                }
                [_, _, call.request_token, call.task_token] = fields::context(left);
                fields::response(left, &mut call.response);
                answered = true;
                Ok(0)
            })
        });
        if !answered {
            call.response = response;
        }
        verdict(code?)
    }

    fn tell_of_table(
        &self,
        point: Option<Function>,
        table: &TableEvent<'_>,
        record: &[u8],
    ) -> Result<Verdict> {
        let Some(point) = point else { return Ok(Verdict::Continue) };
        verdict(fields::send_table(table, record, |event| self.0.object.send(point, event))?)
    }

    fn tell(&self, point: Function, event: &impl serde::Serialize) -> Result<Verdict> {
        verdict(self.0.object.send(point, fields!([], [&json(event)?]))?)
    }
}

impl Exit for ExitProxy {
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        self.run(self.0.table.before_request(), call)
    }

    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        self.run(self.0.table.after_request(), call)
    }

    fn before_state_change(&self, change: &StateChange) -> Result<Verdict> {
        self.tell(self.0.table.before_state_change(), change)
    }

    fn after_state_change(&self, change: &StateChange) -> Result<()> {
        self.tell(self.0.table.after_state_change(), change).map(drop)
    }

    fn logical_delete(&self, backout: &Backout, record: &mut [u8]) -> Result<bool> {
        let Proxy { object, table, .. } = &self.0;
        let (backout, given) = (json(backout)?, record.to_vec());
        let marked =
            object.call(table.logical_delete(), fields!([], [&backout, &given]), |left, _| {
                record.iter_mut().zip(left.bytes(0)).for_each(|(byte, marked)| *byte = *marked);
                Ok(0)
            })?;
        Ok(marked != 0)
    }

    fn backout_failed(&self, backout: &Backout) -> Result<Verdict> {
        self.tell(self.0.table.backout_failed(), backout)
    }

    fn table_read(&self, table: &TableEvent<'_>, record: &mut Vec<u8>) -> Result<Admission> {
        let Some(point) = self.0.table.table_read() else { return Ok(Admission::Accept) };
        let (mut code, mut bytes) = (0, Vec::new());
        fields::send_table(table, record, |event| {
            self.0.object.call(point, event, |left, _| {
                (code, bytes) = (left.number(0), left.bytes(0).to_vec());
                Ok(0)
            })
        })?;
        Ok(match code {
            0 => {
                *record = bytes;
                Admission::Accept
            }
            2 => Admission::SkipTo(bytes),
            _ => Admission::Reject,
        })
    }

    fn table_add(&self, table: &TableEvent<'_>, record: &[u8]) -> Result<Verdict> {
        self.tell_of_table(self.0.table.table_add(), table, record)
    }

    fn table_loaded(&self, table: &TableEvent<'_>) -> Result<Verdict> {
        self.tell_of_table(self.0.table.table_loaded(), table, &[])
    }
}
