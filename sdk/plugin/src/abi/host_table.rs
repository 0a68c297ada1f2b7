//! The host's side: a [`Host`], served through the [`HostTable`].

use super::fields::reply_json;
use super::{Fields, Function, HostTable, HostTableRef, ReadFunction, Reply, Status};
use super::{destructor, guard, into_handle, method};
use crate::{Host, Level, io::File};
use abi_stable::{prefix_type::PrefixTypeTrait, std_types::RSliceMut};
use filectl_types::Result;
use std::sync::{Arc, LazyLock};

type AnyHost = Arc<dyn Host>;
type AnyFile = Box<dyn File>;

pub(super) fn table() -> HostTableRef {
    static TABLE: LazyLock<HostTableRef> = LazyLock::new(|| build().leak_into_prefix());
    *TABLE
}

fn build() -> HostTable {
    HostTable {
        release: destructor!(AnyHost),
        memory_budget: method!(AnyHost, |this, _, _| Ok(this.memory_budget())),
        log: method!(AnyHost, |this, f, _| {
            let levels = [Level::Error, Level::Warn, Level::Info];
            let level = levels.into_iter().find(|level| *level as u64 == f.number(0));
            this.log(level.unwrap_or(Level::Debug), f.text(0));
            Ok(0)
        }),
        count: method!(AnyHost, |this, f, _| {
            this.count(f.text(0), f.number(0));
            Ok(0)
        }),
        gauge: method!(AnyHost, |this, f, _| {
            this.gauge(f.text(0), f64::from_bits(f.number(0)));
            Ok(0)
        }),
        open_file: method!(AnyHost, |this, f, _| this.storage().open(f.text(0)).map(into_handle)),
        create_file: method!(AnyHost, |this, f, _| {
            this.storage().create(f.text(0)).map(into_handle)
        }),
        rename_file: method!(AnyHost, |this, f, _| {
            this.storage().rename(f.text(0), f.text(1)).map(|()| 0)
        }),
        remove_file: method!(AnyHost, |this, f, _| this.storage().remove(f.text(0)).map(|()| 0)),
        list_files: method!(AnyHost, |this, _, reply| reply_json(reply, &this.storage().list()?)),
        sync_directory: method!(AnyHost, |this, _, _| this.storage().sync().map(|()| 0)),

        close_file: destructor!(AnyFile),
        read: ReadFunction(read),
        write: method!(AnyFile, |this, f, _| this.write_at(f.bytes(0), f.number(0)).map(|()| 0)),
        size: method!(AnyFile, |this, _, _| this.size()),
        set_size: method!(AnyFile, |this, f, _| this.set_size(f.number(0)).map(|()| 0)),
        sync: method!(AnyFile, |this, _, _| this.sync().map(|()| 0)),
        #[cfg(test)]
        later: method!(AnyHost, |_, _, _| Ok(0)),
    }
}

unsafe extern "C" fn read(this: u64, into: RSliceMut<'_, u8>, offset: u64, block: bool) -> Status {
    // SAFETY: the caller passes a live handle of a file.
    let file = unsafe { &*(this as *const AnyFile) };
    let into = into.into_mut_slice();
    guard(|| {
        if block { file.read_at(into, offset) } else { file.try_read_at(into, offset) }.map(|()| 0)
    })
}
