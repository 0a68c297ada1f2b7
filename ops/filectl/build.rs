//! Embeds the plugin SDK's sources, which `filectl plugin new` writes into each new crate.

use std::{env, fs, io, path::Path};

const ROOT: &str = "../..";

/// Adds a row for each file at or under `name`, tests aside.
fn gather(name: &str, rows: &mut Vec<String>) -> io::Result<()> {
    let path = Path::new(ROOT).join(name);
    if path.is_file() {
        let path = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/{ROOT}/", {name:?})"#);
        rows.push(format!("({name:?}, include_str!({path}))"));
    } else if !name.ends_with("/tests") {
        for entry in fs::read_dir(path)? {
            gather(&format!("{name}/{}", entry?.file_name().display()), rows)?;
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut rows = Vec::new();
    for name in ["plugin/Cargo.toml", "plugin/src", "types/Cargo.toml", "types/src"] {
        println!("cargo::rerun-if-changed={ROOT}/sdk/{name}");
        gather(&format!("sdk/{name}"), &mut rows)?;
    }
    rows.sort();
    let out_dir = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(Path::new(&out_dir).join("sdk.rs"), format!("[{}]", rows.join(",\n")))
}
