//! The plugin's side: its traits, served through a [`PluginTable`].

use super::facility::{self, AnyFacility};
use super::fields::{self, Exchange, Message, fields, reply_json};
use super::host_proxy::HostProxy;
use super::{CopyFunction, destructor, guard, into_handle, method};
use super::{Fields, Function, HostTableRef, PluginTable, Reply, StartFunction, Status};
use crate::facility::FacilitySpec;
use crate::{
    Admission, Arguments, Call, DataSet, Entry, Exit, ExitSpec, OpenSpec, Plugin, Verdict,
};
use abi_stable::std_types::RSliceMut;
use filectl_types::{Condition, Fault, Request, Response, Result, TaskId};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;

/// The part of [`Plugin`] that follows `start`, as an object.
trait Started: Send + Sync {
    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>>;
    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>>;
    fn attach(&self, memory: OwnedFd) -> Result<Box<dyn DataSet>>;
    fn facility(&self, spec: &FacilitySpec) -> Result<AnyFacility>;
}

impl<P: Plugin> Started for P {
    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        Plugin::open(self, spec)
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        Plugin::exit(self, spec)
    }

    fn attach(&self, memory: OwnedFd) -> Result<Box<dyn DataSet>> {
        Plugin::attach(self, memory)
    }

    fn facility(&self, spec: &FacilitySpec) -> Result<AnyFacility> {
        Plugin::facility(self, spec)
    }
}

type AnyPlugin = Box<dyn Started>;
type AnyDataSet = Box<dyn DataSet>;
type AnyExit = Box<dyn Exit>;

pub(super) fn table<P: Plugin>() -> PluginTable {
    PluginTable {
        describe: Function(describe::<P>),
        start: StartFunction(start::<P>),
        stop: destructor!(AnyPlugin),
        open: method!(AnyPlugin, |this, spec, _| Ok(into_handle(this.open(&spec.json()?)?))),
        create_exit: method!(AnyPlugin, |this, spec, _| Ok(into_handle(this.exit(&spec.json()?)?))),

        close: destructor!(AnyDataSet),
        get: method!(AnyDataSet, |this, get, mut reply| {
            let mut sent = Ok(0);
            this.get(&fields::get(get), &mut |entry| sent = visit(entry, &mut reply))?;
            sent
        }),
        scan: method!(AnyDataSet, |this, scan, mut reply| {
            let mut sent = Ok(0);
            this.scan(&fields::scan(scan), &mut |entry| {
                sent = visit(entry, &mut reply);
                matches!(sent, Ok(1))
            })?;
            sent
        }),
        next_address: method!(AnyDataSet, |this, f, _| this.next_address(f.number(0) as usize)),
        locks: method!(AnyDataSet, |this, change, mut reply| {
            let mut sent = Ok(0);
            this.locks(&fields::change(change), &mut |index, key| {
                sent = sent.clone().and(reply.send(fields!([index.0.into()], [key])));
            })?;
            sent
        }),
        apply: method!(AnyDataSet, |this, change, mut reply| {
            let mut token = Vec::new();
            this.apply(&fields::change(change), &mut token)?;
            reply.send(fields!([], [&token]))
        }),
        checkpoint_lsn: method!(AnyDataSet, |this, _, _| this.checkpoint_lsn()),
        begin_checkpoint: method!(AnyDataSet, |this, _, _| this.begin_checkpoint().map(u64::from)),
        finish_checkpoint: method!(AnyDataSet, |this, f, _| {
            this.finish_checkpoint(f.number(0)).map(|()| 0)
        }),
        load: method!(AnyDataSet, |this, f, _| this.load(f.bytes(0), f.bytes(1)).map(|()| 0)),
        build_index: method!(AnyDataSet, |this, f, r| reply_json(
            r,
            &this.build_index(f.index(0))?
        )),
        statistics: method!(AnyDataSet, |this, f, r| reply_json(r, &this.statistics(f.index(0))?)),
        examine: method!(AnyDataSet, |this, _, reply| reply_json(reply, &this.examine()?)),
        report_metrics: method!(AnyDataSet, |this, _, _| {
            this.report_metrics();
            Ok(0)
        }),

        drop_exit: destructor!(AnyExit),
        before_request: method!(AnyExit, |this, f, r| run(f, r, |call| this.before_request(call))),
        after_request: method!(AnyExit, |this, f, r| run(f, r, |call| this.after_request(call))),
        before_state_change: method!(AnyExit, |this, change, _| {
            Ok(this.before_state_change(&change.json()?)? as u64)
        }),
        after_state_change: method!(AnyExit, |this, change, _| {
            this.after_state_change(&change.json()?).map(|()| 0)
        }),
        logical_delete: method!(AnyExit, |this, backout, mut reply| {
            let mut record = backout.bytes(1).to_vec();
            let marked = this.logical_delete(&backout.json()?, &mut record)?;
            reply.send(fields!([], [&record]))?;
            Ok(marked.into())
        }),
        backout_failed: method!(AnyExit, |this, f, _| Ok(this.backout_failed(&f.json()?)? as u64)),
        facility: method!(AnyPlugin, |this, f, _| this.facility(&f.json()?).map(into_handle)),
        drop_facility: facility::DROP_FACILITY,
        begin_session: facility::BEGIN_SESSION,
        end_session: facility::END_SESSION,
        call_session: facility::CALL,
        plan: Function(plan::<P>),
        attach: method!(AnyPlugin, |this, f, _| {
            // SAFETY: the host keeps the descriptor open for the length of the call.
            let memory = unsafe { BorrowedFd::borrow_raw(f.number(0) as RawFd) };
            this.attach(memory.try_clone_to_owned()?).map(into_handle)
        }),
        locate: method!(AnyDataSet, |this, f, reply| {
            fields::send_located(&this.locate(&fields::locate(f)?)?, reply)
        }),
        share: method!(AnyDataSet, |this, _, _| {
            Ok(this.share().map_or(0, |memory| memory.as_raw_fd() as u64 + 1))
        }),
        table_read: method!(AnyExit, |this, f, mut reply| {
            let mut record = f.bytes(0).to_vec();
            match this.table_read(&fields::table(f), &mut record)? {
                Admission::Accept => reply.send(fields!([0], [&record])),
                Admission::Reject => reply.send(fields!([1], [])),
                Admission::SkipTo(key) => reply.send(fields!([2], [&key])),
            }
        }),
        table_add: method!(AnyExit, |this, f, _| {
            Ok(this.table_add(&fields::table(f), f.bytes(0))? as u64)
        }),
        table_loaded: method!(AnyExit, |this, f, _| {
            Ok(this.table_loaded(&fields::table(f))? as u64)
        }),
        detach: method!(AnyDataSet, |this, _, _| Ok(this.detach().into())),
        copy_record: CopyFunction(copy_record),
        #[cfg(test)]
        later: method!(AnyPlugin, |_, _, _| Ok(0)),
    }
}

extern "C" fn describe<P: Plugin>(_: u64, _: &Fields<'_>, reply: Reply<'_>) -> Status {
    guard(|| reply_json(reply, &P::describe()))
}

extern "C" fn plan<P: Plugin>(_: u64, file: &Fields<'_>, reply: Reply<'_>) -> Status {
    guard(|| reply_json(reply, &P::plan(&file.json()?)))
}

unsafe extern "C" fn start<P: Plugin>(table: HostTableRef, host: u64) -> Status {
    guard(|| {
        // SAFETY: the host hands over a handle that goes with this table.
        let host = unsafe { HostProxy::new(table, host) };
        Ok(into_handle::<AnyPlugin>(Box::new(P::start(Arc::new(host))?)))
    })
}

unsafe extern "C" fn copy_record(this: u64, get: &Fields<'_>, area: RSliceMut<'_, u8>) -> Status {
    // SAFETY: the caller passes a live handle of a data set.
    let this = unsafe { &*(this as *const AnyDataSet) };
    guard(|| {
        let length = this.copy_record(&fields::get(*get), area.into_mut_slice())?;
        Ok(length.map_or(0, |length| length as u64 + 1))
    })
}

#[inline]
fn visit(entry: &Entry<'_>, reply: &mut Reply<'_>) -> Result<u64> {
    fields::send_entry(entry, |entry| reply.send(entry))
}

/// Rebuilds a [`Call`] on this side, runs an exit point on it, and sends back what it left.
fn run(
    given: Fields<'_>,
    reply: Reply<'_>,
    point: impl FnOnce(&mut Call<'_>) -> Result<Verdict>,
) -> Result<u64> {
    let Some(request) = fields::request(given) else {
        return Ok(Verdict::Continue as u64);
    };
    let reply = std::cell::RefCell::new(reply);
    let mut runner = |request: &Request<'_>, response: &mut Response| {
        let none = Response::default();
        let exchange = Exchange {
            message: Message::Execute,
            request: *request,
            response: &none,
            context: [0; 4],
        };
        let asked = fields::send_exchange(&exchange, |nested| {
            reply.borrow_mut().ask(nested, |answer, _| {
                fields::response(answer, response);
                Ok(0)
            })
        });
        if let Err(error) = asked {
            response.fault = Some(Fault::new(Condition::InvalidRequest, 0, error.to_string()));
        }
    };
    let [task, depth, request_token, task_token] = fields::context(given);
    let mut call = Call::new(Arguments::new(&request), TaskId(task), &mut runner);
    (call.depth, call.request_token, call.task_token) = (depth as u32, request_token, task_token);
    fields::response(given, &mut call.response);

    let verdict = point(&mut call)?;

    let exchange = Exchange {
        message: if call.request.altered { Message::Altered } else { Message::Call },
        request: call.request.get(),
        response: &call.response,
        context: [task, depth, call.request_token, call.task_token],
    };
    fields::send_exchange(&exchange, |left| reply.borrow_mut().send(left))?;
    Ok(verdict as u64)
}
