//! What keeps old libraries loading. In these tests both tables have one more function than the
//! libraries that they load were built with.

mod sessions;
mod snapshot;

use super::{Fields, Module, PluginTableRef};
use crate::io::{File, Storage};
use crate::{Arguments, Call, Change, Command, Condition, ExitSpec, Get, Host, Index, OpenSpec};
use crate::{ErrorKind, Request, Response, Result, TaskId, Verdict};
use abi_stable::StableAbi;
use abi_stable::abi_stability::abi_checking::check_layout_compatibility;
use std::sync::{Arc, Mutex};

/// A host that notes what it is asked to do, and stores nothing.
#[derive(Clone, Default)]
struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    fn note(&self, text: String) -> Result<()> {
        self.0.lock().unwrap().push(text);
        Ok(())
    }

    fn all(&self) -> String {
        self.0.lock().unwrap().join(", ")
    }
}

impl Host for Notes {
    fn storage(&self) -> &dyn Storage {
        self
    }
    fn memory_budget(&self) -> u64 {
        0
    }
    fn count(&self, name: &str, increment: u64) {
        self.note(format!("{name} +{increment}")).unwrap();
    }
}

impl Storage for Notes {
    fn open(&self, _: &str) -> Result<Box<dyn File>> {
        Err(crate::Error::new(ErrorKind::NotFound, "no files here"))
    }
    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        self.note(format!("create {name}")).map(|()| Box::new(self.clone()) as _)
    }
    fn rename(&self, _: &str, to: &str) -> Result<()> {
        self.note(format!("rename to {to}"))
    }
    fn remove(&self, name: &str) -> Result<()> {
        self.note(format!("remove {name}"))
    }
    fn list(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
    fn sync(&self) -> Result<()> {
        self.note("sync directory".into())
    }
}

impl File for Notes {
    fn read_at(&self, _: &mut [u8], offset: u64) -> Result<()> {
        self.note(format!("read at {offset}"))
    }
    fn write_at(&self, _: &[u8], offset: u64) -> Result<()> {
        self.note(format!("write at {offset}"))
    }
    fn size(&self) -> Result<u64> {
        Ok(0)
    }
    fn set_size(&self, size: u64) -> Result<()> {
        self.note(format!("resize to {size}"))
    }
    fn sync(&self) -> Result<()> {
        self.note("sync".into())
    }
}

fn load_older(library: &str) -> Module {
    let path = std::env::current_exe().unwrap().with_file_name(library);
    let theirs = super::library::lib_header_from_path(&path).unwrap().layout().unwrap();
    assert!(check_layout_compatibility(PluginTableRef::LAYOUT, theirs).is_err(), "nothing grew");
    let module = Module::load(&path).unwrap();
    assert!(module.table().detach().is_some() && module.table().later().is_none());
    module
}

#[test]
fn an_exit_of_today_runs_in_a_host_whose_tables_have_grown() {
    let notes = Notes::default();
    let plugin = load_older("libnew_exit.so").start(Arc::new(notes.clone())).unwrap();
    let mut spec = ExitSpec::default();
    spec.options.insert("refuse".into(), ["delete"].as_slice().into());
    let exit = plugin.exit(&spec).unwrap();
    let mut runner = |_: &Request<'_>, _: &mut Response| unreachable!();
    let arguments = Arguments::new(&Request::new(Command::Delete, "F"));
    let mut call = Call::new(arguments, TaskId(1), &mut runner);
    assert_eq!(exit.before_request(&mut call), Ok(Verdict::Bypass));
    assert_eq!(call.response.condition(), Condition::NotAuthorized);
    assert_eq!(exit.after_request(&mut call), Ok(Verdict::Continue));
    assert_eq!(notes.all(), "exit_commands_total +1");
}

#[test]
fn an_access_method_of_today_runs_in_a_host_whose_tables_have_grown() {
    let notes = Notes::default();
    let plugin = load_older("libnew_access_method.so").start(Arc::new(notes.clone())).unwrap();
    let mut spec = OpenSpec { stem: "s".into(), ..OpenSpec::default() };
    assert_eq!(plugin.open(&spec).err().unwrap().kind(), ErrorKind::NotFound);
    spec.create = true;
    let store = plugin.open(&spec).unwrap();
    let asked = "create s.records.new, write at 0, sync, rename to s.records, sync directory";
    assert_eq!(notes.all(), asked);
    store.apply(&Change::new(b"k", None, Some(b"record")), &mut Vec::new()).unwrap();
    let mut found = Vec::<u8>::new();
    store.get(&Get::new(Index::BASE, b"k"), &mut |entry| found.extend(entry.record)).unwrap();
    assert_eq!(found, b"record");
    let mut area = [0; 7];
    let mut copy = |key, room| store.copy_record(&Get::new(Index::BASE, key), &mut area[..room]);
    assert_eq!([copy(b"j", 7), copy(b"k", 5), copy(b"k", 6)], [Ok(None), Ok(Some(6)), Ok(Some(6))]);
    assert_eq!(&area, b"record\0");
}

#[test]
fn a_field_that_an_older_side_does_not_send_reads_as_nothing() {
    assert_eq!((Fields::NONE.number(3), Fields::NONE.bytes(3)), (0, &[][..]));
}
