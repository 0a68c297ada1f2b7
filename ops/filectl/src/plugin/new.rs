//! `filectl plugin new`. The crate carries the SDK's sources, so it needs no checkout of filectl.

use crate::usage_error;
use anyhow::{Context, bail};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, process::ExitCode};
use toml::{Table, Value};

const SDK: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
const WORKSPACE: &str = include_str!("../../../../Cargo.toml");
/// Cargo drops what the new crate does not use, and keeps the versions that filectl was tested with.
const LOCK: &str = include_str!("../../../../Cargo.lock");

/// The names that Cargo refuses for a library, beside those of its dependencies.
const RESERVED: &[&str] = &["alloc", "core", "crate", "proc_macro", "self", "std", "super", "test"];

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    /// Code that runs before and after file commands
    Exit,
    /// A store of records
    AccessMethod,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    kind: Kind,
    /// The plugin's name, which is also that of the new directory; a path may lead to it
    name: PathBuf,
}

pub(super) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let directory = &args.name;
    let name = directory.file_name().unwrap_or_default().to_string_lossy();
    let library = name.replace('-', "_");
    let plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if !plain || !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        let rule = "starts with a letter, and holds only letters, digits, - and _";
        return Err(usage_error(format!("{:?}: a plugin's name {rule}", directory.display())));
    }
    let files = files(args.kind, &name, &library)?;
    if fs::read_dir(directory).is_ok_and(|mut entries| entries.next().is_some()) {
        bail!("{} is there already, and is not empty", directory.display());
    }
    for (file, text) in files {
        let path = directory.join(file);
        let written = fs::create_dir_all(path.parent().unwrap_or(Path::new(".")));
        written
            .and_then(|()| fs::write(&path, text))
            .with_context(|| path.display().to_string())?;
    }
    let directory = directory.display();
    writeln!(
        io::stdout(),
        "wrote {directory}; its code is in src/lib.rs. Next:\n  cd {directory}\n  cargo build \
         --release\n  filectl plugin test target/release/lib{library}.so"
    )?;
    Ok(ExitCode::SUCCESS)
}

fn files(kind: Kind, name: &str, library: &str) -> anyhow::Result<Vec<(&'static str, String)>> {
    let code = match kind {
        Kind::Exit => include_str!("../../../../sdk/examples/new-exit/src/lib.rs"),
        Kind::AccessMethod => include_str!("../../../../sdk/examples/new-access-method/src/lib.rs"),
    };
    let (mut files, mut needed) = (Vec::new(), vec!["filectl-plugin".to_owned()]);
    for &(file, text) in SDK {
        if file.ends_with("Cargo.toml") {
            let mut manifest: Table = text.parse()?;
            manifest.retain(|section, _| !["dev-dependencies", "lints"].contains(&section));
            let dependencies = manifest.get("dependencies").and_then(Value::as_table);
            needed.extend(dependencies.into_iter().flat_map(Table::keys).cloned());
            files.push((file, manifest.to_string()));
        } else {
            files.push((file, text.into()));
        }
    }
    if RESERVED.contains(&library) || needed.iter().any(|used| used.replace('-', "_") == library) {
        return Err(usage_error(format!("Rust or the SDK has the name `{name}`; choose another")));
    }
    files.extend([
        ("src/lib.rs", code.replace("\"starter\"", &format!("{name:?}"))),
        ("Cargo.toml", manifest(name, &needed)?),
        ("Cargo.lock", LOCK.into()),
        ("sdk/LICENSE", include_str!("../../../../LICENSE").into()),
        (".gitignore", "/target\n".into()),
    ]);
    Ok(files)
}

/// The new crate is a workspace, from which the SDK's crates inherit as they do in filectl's.
fn manifest(name: &str, needed: &[String]) -> anyhow::Result<String> {
    let workspace = &WORKSPACE.parse::<Table>()?["workspace"];
    let section = |key: &str, keep: &dyn Fn(&String) -> bool| -> String {
        let entries = workspace[key].as_table().into_iter().flatten().filter(|(key, _)| keep(key));
        entries.map(|(key, value)| format!("{key} = {value}\n")).collect()
    };
    Ok(format!(
        r#"[package]
name = "{name}"
version = "0.1.0"
edition = "2024"

# Never set `panic = "abort"`: a panic would then end the whole region.
[lib]
crate-type = ["cdylib"]

[dependencies]
filectl-plugin.workspace = true
serde.workspace = true

# The rest is for sdk/, which is the SDK of the filectl that wrote this crate.
[workspace.package]
{}
[workspace.dependencies]
{}"#,
        section("package", &|_| true),
        section("dependencies", &|key| needed.contains(key)),
    ))
}
