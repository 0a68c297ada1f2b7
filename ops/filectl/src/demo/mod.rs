//! `filectl demo`: an account file with a path by surname, and a tour of it.

use anyhow::{Context as _, bail};
use filectl_client::catalog::{AlternateIndex, Cluster, Entry, KeyField, Organization};
use filectl_client::{ErrorKind, Region, catalog};
use filectl_script::{Mode, Settings, Style};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, process::ExitCode};

const ACCOUNTS: &str = "DEMO.ACCOUNTS";
const NAME_INDEX: &str = "DEMO.ACCOUNTS.NAMEIX";
const NAME_PATH: &str = "DEMO.ACCOUNTS.BYNAME";
const RECORD_LENGTH: u32 = 33;

/// Marks a directory that the demo may use again.
const MARKER: &str = ".filectl-demo";
const TOUR: &str = include_str!("tour.cics");

/// Made-up customers: surname, first name and balance in cents.
const CUSTOMERS: &[(&str, &str, u32)] = &[
    ("OKAFOR", "NGOZI", 125_000),
    ("LINDQVIST", "ELSA", 40_000),
    ("MARTIN", "HUGO", 9_950),
    ("TANAKA", "YUI", 310_075),
    ("MARTIN", "ALICE", 72_500),
    ("ABADI", "SAMIR", 18_020),
    ("MARTINEZ", "LUCIA", 56_000),
    ("NOVAK", "PETR", 1_299),
    ("MARTIN", "OWEN", 204_300),
    ("BRENNAN", "NIAMH", 88_815),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A new or empty directory, or that of an earlier demo
    #[arg(default_value = "filectl-demo")]
    dir: PathBuf,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let dir = &args.dir;
    prepare(dir).with_context(|| dir.display().to_string())?;
    let region = Region::open(dir)?;
    let loaded = build_accounts(&region)?;
    let mut out = io::stdout();
    writeln!(out, "Built a region in {}, with {loaded} accounts in {ACCOUNTS}.\n", dir.display())?;

    let mut settings = Settings::default();
    (settings.name, settings.style) = ("tour.cics".into(), Style::Transcript);
    let lines = Box::new(TOUR.lines().map(|line| Ok(line.to_owned())));
    filectl_script::run(&region, lines, &mut out, Mode::Batch, &settings)?;
    region.close()?;

    let program = std::env::args_os().next().unwrap_or_else(|| "filectl".into());
    let filectl = format!("{} -c {}", quoted(program.as_ref()), quoted(&region.config().path));
    writeln!(
        out,
        "\nWhat to try next:\n\
         \n  # Type commands at a prompt; HELP lists them. Those above are in {}.\
         \n  {filectl} exec\n\
         \n  # Write the accounts out in order of surname.\
         \n  {filectl} unload {NAME_PATH} - --format text\n\
         \n  # Run IDCAMS.\
         \n  echo ' LISTCAT ALL' | {filectl} ams -",
        dir.join("tour.cics").display()
    )?;
    Ok(ExitCode::SUCCESS)
}

/// Claims the directory, and writes the files that it lacks. Nothing is removed or overwritten.
fn prepare(dir: &Path) -> anyhow::Result<()> {
    fs::create_dir_all(dir)?;
    if !dir.join(MARKER).exists() && fs::read_dir(dir)?.next().is_some() {
        bail!("the directory holds files that the demo did not make; name a new one");
    }
    for (name, text) in [
        (MARKER, "`filectl demo` made this directory, and resets its accounts at each run.\n"),
        (filectl_config::FILE_NAME, include_str!("region.toml")),
        ("tour.cics", TOUR),
    ] {
        if !dir.join(name).exists() {
            fs::write(dir.join(name), text)?;
        }
    }
    Ok(())
}

fn build_accounts(region: &Region) -> anyhow::Result<u64> {
    let catalog = region.catalog();
    match catalog.delete(ACCOUNTS, Default::default()) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
        _ => {}
    }
    let mut cluster = Cluster::new(ACCOUNTS, Organization::Ksds, RECORD_LENGTH, RECORD_LENGTH);
    cluster.key = KeyField { length: 5, offset: 0 };
    catalog.define(Entry::Cluster(cluster))?;
    let mut index = AlternateIndex::new(NAME_INDEX, ACCOUNTS);
    index.key = KeyField { length: 12, offset: 5 };
    catalog.define(Entry::AlternateIndex(index))?;
    catalog.define(Entry::Path(catalog::Path::new(NAME_PATH, NAME_INDEX)))?;

    let mut loader = catalog.loader(ACCOUNTS, Default::default())?;
    for (number, (surname, first_name, cents)) in (10_001..).zip(CUSTOMERS) {
        let record = format!("{number}{surname:12}{first_name:8}{cents:08}");
        loader.add(&region.codepage().encode(&record)?)?;
    }
    Ok(loader.finish()?)
}

/// The path as one word of a shell command.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c)) {
        return text.into_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
