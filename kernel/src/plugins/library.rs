//! Loading a plugin library from the plugin directory.

use super::Code;
use filectl_plugin::{Description, Module};
use filectl_types::{Error, ErrorKind, Result};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// Loads the library at `path`, which is relative to `directory` or absolute.
pub fn load(directory: &Path, path: &Path) -> Result<Code> {
    let named = directory.join(path);
    let loaded = vet(directory, &named).and_then(|file| {
        let module = load_copy(file)?;
        let description = module.describe()?;
        Ok(Code { module, description, source: named.display().to_string() })
    });
    loaded.map_err(|error| error.at(named.display()))
}

/// Loads a library from wherever it lies, only to ask what it is.
pub fn describe_library(path: &Path) -> Result<Description> {
    load_copy(File::open(path)?)?.describe()
}

/// A plugin runs with all the region's rights, so only its owner may be able to alter it.
fn vet(directory: &Path, path: &Path) -> Result<File> {
    let refuse = |message: String| Err(Error::new(ErrorKind::NotAllowed, message));
    let real = path.canonicalize()?;
    let Some(home) = directory.canonicalize().ok().filter(|home| real.starts_with(home)) else {
        return refuse(format!(
            "it lies outside plugin_dir ({}); copy it there",
            directory.display()
        ));
    };
    for place in real.ancestors().take_while(|place| place.starts_with(&home)) {
        let metadata = fs::metadata(place)?;
        // A group write bit is harmless where the group is the owner's private one.
        let others = if metadata.gid() == metadata.uid() { 0o002 } else { 0o022 };
        if metadata.mode() & others != 0 {
            let place = place.display();
            return refuse(format!("{place} is writable by others; `chmod go-w` mends that"));
        }
    }
    if !real.is_file() {
        return refuse("it is not a file".into());
    }
    Ok(File::open(real)?)
}

/// The dynamic loader returns old code for a path that it has seen, and a library that is
/// overwritten while mapped crashes the process. So each load is of a private copy.
fn load_copy(mut library: File) -> Result<Module> {
    let copy = filectl_disk::private_copy(&mut library)?;
    if is_cut_short(&File::open(&copy)?) {
        let message = "it is cut short; was it still being copied?";
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    Module::load(&copy)
}

/// Whether a 64-bit ELF file ends before one of its segments or its section table does. The loader
/// would map it all the same, and the process would die of SIGBUS.
fn is_cut_short(library: &File) -> bool {
    let number = |at: u64, width: usize| {
        let mut bytes = [0; 8];
        library.read_exact_at(&mut bytes[..width], at).ok().map(|()| u64::from_le_bytes(bytes))
    };
    let needed = || {
        let sections = number(0x28, 8)?.checked_add(number(0x3A, 2)? * number(0x3C, 2)?)?;
        let (table, entry, count) = (number(0x20, 8)?, number(0x36, 2)?, number(0x38, 2)?);
        (0..count).try_fold(sections, |end, index| {
            let at = table.checked_add(index * entry + 8)?;
            Some(end.max(number(at, 8)?.checked_add(number(at.checked_add(24)?, 8)?)?))
        })
    };
    let size = library.metadata().map_or(0, |metadata| metadata.len());
    number(0, 6) == Some(u64::from_le_bytes(*b"\x7FELF\x02\x01\0\0"))
        && needed().is_none_or(|needed| needed > size)
}
