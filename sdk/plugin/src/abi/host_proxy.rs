//! The plugin's side: the [`HostTable`](super::HostTable), presented as a [`Host`].

use super::fields::{fields, receive_json};
use super::{Fields, Function, HostTableRef, Remote, received};
use crate::io::{File, Storage};
use crate::{Host, Level};
use filectl_types::Result;

pub(super) struct HostProxy {
    table: HostTableRef,
    host: Remote,
}

impl HostProxy {
    /// # Safety
    /// `host` is a live handle of a host, from the owner of `table`, and is given to this proxy.
    pub(super) unsafe fn new(table: HostTableRef, host: u64) -> Self {
        // SAFETY: by this function's contract; this type calls only the host's functions on it.
        Self { table, host: unsafe { Remote::new(host, table.release()) } }
    }

    fn file(&self, constructor: Function, name: &str) -> Result<Box<dyn File>> {
        let handle = self.host.send(constructor, fields!([], [name.as_bytes()]))?;
        // SAFETY: both constructors return a file's handle, and `FileProxy` calls only on that.
        let file = unsafe { Remote::new(handle, self.table.close_file()) };
        Ok(Box::new(FileProxy { table: self.table, file }))
    }

    /// Telemetry is not worth an error.
    fn report(&self, function: Function, number: u64, text: &str) {
        let _ = self.host.send(function, fields!([number], [text.as_bytes()]));
    }
}

impl Host for HostProxy {
    fn storage(&self) -> &dyn Storage {
        self
    }

    fn memory_budget(&self) -> u64 {
        self.host.send(self.table.memory_budget(), Fields::NONE).unwrap_or(0)
    }

    fn log(&self, level: Level, message: &str) {
        self.report(self.table.log(), level as u64, message);
    }

    fn count(&self, name: &str, increment: u64) {
        self.report(self.table.count(), increment, name);
    }

    fn gauge(&self, name: &str, value: f64) {
        self.report(self.table.gauge(), value.to_bits(), name);
    }
}

impl Storage for HostProxy {
    fn open(&self, name: &str) -> Result<Box<dyn File>> {
        self.file(self.table.open_file(), name)
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        self.file(self.table.create_file(), name)
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (from.as_bytes(), to.as_bytes());
        self.host.send(self.table.rename_file(), fields!([], [from, to])).map(drop)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.host.send(self.table.remove_file(), fields!([], [name.as_bytes()])).map(drop)
    }

    fn list(&self) -> Result<Vec<String>> {
        receive_json(|reply| self.host.call(self.table.list_files(), Fields::NONE, reply))
    }

    fn sync(&self) -> Result<()> {
        self.host.send(self.table.sync_directory(), Fields::NONE).map(drop)
    }
}

struct FileProxy {
    table: HostTableRef,
    file: Remote,
}

impl FileProxy {
    fn read(&self, buffer: &mut [u8], offset: u64, block: bool) -> Result<()> {
        // SAFETY: the handle is a live file of this table's owner.
        received(unsafe { (self.table.read().0)(self.file.handle, buffer.into(), offset, block) })
            .map(drop)
    }
}

impl File for FileProxy {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read(buffer, offset, true)
    }

    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read(buffer, offset, false)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file.send(self.table.write(), fields!([offset], [bytes])).map(drop)
    }

    fn size(&self) -> Result<u64> {
        self.file.send(self.table.size(), Fields::NONE)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.file.send(self.table.set_size(), fields!([size], [])).map(drop)
    }

    fn sync(&self) -> Result<()> {
        self.file.send(self.table.sync(), Fields::NONE).map(drop)
    }
}
