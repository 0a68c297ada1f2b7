//! Where libfilectl is.

use anyhow::{Context as _, bail};
use std::path::{Path, PathBuf};

const NAME: &str = "libfilectl.so";
const WORKSPACE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../Cargo.toml");

/// Beside the command in a build, and under ../lib in a package. The last is where the advice
/// below puts it.
const PLACES: [&str; 4] = [".", "../lib/filectl", "../lib", "../lib/filectl/release"];

pub(super) fn directory() -> anyhow::Result<PathBuf> {
    if let Some(named) = std::env::var_os("FILECTL_LIB_DIR").filter(|path| !path.is_empty()) {
        let found =
            Path::new(&named).join(NAME).canonicalize().and(Path::new(&named).canonicalize());
        return found.with_context(|| format!("FILECTL_LIB_DIR: {}/{NAME}", named.display()));
    }
    let command = std::env::current_exe().context("cannot tell where filectl is")?;
    let bin = command.parent().unwrap_or(&command);
    let mut places = PLACES.iter().map(|place| bin.join(place));
    if let Some(place) = places.find(|place| place.join(NAME).is_file()) {
        return Ok(place.canonicalize()?);
    }
    let target = bin.parent().unwrap_or(bin).join("lib/filectl");
    // Cargo keeps the source that it fetched for `cargo install --git`.
    let (place, manifest) = match Path::new(WORKSPACE).canonicalize() {
        Ok(path) => ("This", format!(" --manifest-path {}", quoted(&path))),
        Err(_) => ("In the source directory of this version, this", String::new()),
    };
    bail!(
        "{NAME} is not installed with {}. {place} makes it:\n    \
         cargo build --release -p filectl-cobol --locked{manifest} --target-dir {}",
        command.display(),
        quoted(&target)
    )
}

/// A path as one word for a shell.
pub(super) fn quoted(path: &Path) -> String {
    format!("'{}'", path.display().to_string().replace('\'', r"'\''"))
}
