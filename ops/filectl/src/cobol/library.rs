//! Where libfilectl is.

use anyhow::{Context as _, bail};
use std::path::{Path, PathBuf};

const NAME: &str = "libfilectl.so";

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
    bail!(
        "{NAME} is not installed with {}. In filectl's source directory, this makes it:\n    \
         cargo build --release -p filectl-cobol --target-dir '{}'",
        command.display(),
        target.display()
    )
}
