//! Embeds every file of `cases/`, so that a new case needs no other change.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=cases");
    let mut rows = Vec::new();
    for entry in fs::read_dir("cases")? {
        let file = entry?.file_name();
        if let Some(name) = file.to_string_lossy().strip_suffix(".case") {
            let path = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/cases/", {file:?})"#);
            rows.push(format!("({name:?}, include_str!({path}))"));
        }
    }
    rows.sort();
    let out_dir = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(Path::new(&out_dir).join("cases.rs"), format!("[{}]", rows.join(",\n")))
}
