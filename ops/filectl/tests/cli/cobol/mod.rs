//! COBOL and C programs, built by the real compilers and run on a region.

mod batch;
mod build;
mod cics;

use super::{Run, Sandbox};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The directory of libfilectl, which Cargo does not build for another package's tests.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    if let Some(given) = std::env::var_os("FILECTL_LIB_DIR") {
        return given.into();
    }
    let directory = Path::new(env!("CARGO_BIN_EXE_filectl")).parent().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "-p", "filectl-cobol", "--target-dir"]);
    cargo
        .arg(directory.parent().unwrap())
        .args(directory.ends_with("release").then_some("--release"));
    assert!(cargo.current_dir(env!("CARGO_MANIFEST_DIR")).status().unwrap().success());
    directory.into()
});

impl Sandbox {
    /// A region with these tables and data sets.
    fn for_programs(tables: &str, deck: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write(
            "region.toml",
            format!("[region]\nname = 'TEST1'\nlog_segment_size = '64KiB'\n{tables}"),
        );
        if !deck.is_empty() {
            sandbox.run("ams -", deck).expect(0, "");
        }
        sandbox
    }

    fn build(&self, arguments: &str) -> Run {
        let mut command = self.command(&format!("cobol build {arguments}"));
        Run(command.env("FILECTL_LIB_DIR", &*LIBRARY).output().unwrap())
    }

    fn program(&self, path: impl AsRef<Path>) -> Command {
        let mut command = Command::new(self.0.path().join(path));
        command.current_dir(&self.0).env_remove("FILECTL_CONFIG");
        command
    }
}

/// Builds a program that several tests share, and returns its path.
fn build_once(name: &str, source: &str) -> PathBuf {
    let (sandbox, path) = (Sandbox::new(), Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
    sandbox.write("source.cbl", source);
    sandbox.build("source.cbl -o program").expect(0, "");
    std::fs::copy(sandbox.path("program"), &path).unwrap();
    path
}
