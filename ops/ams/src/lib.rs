//! Access Method Services: IDCAMS commands, bare or in jobs, and the moving of records between
//! flat files and a region's data sets.
//!
//! `syntax` reads commands, `commands` runs them, and `jcl` runs the steps around them. `files`
//! finds the flat file behind a name, and `transfer` moves records. The region checks definitions
//! and records; this crate only turns its answers into IDCAMS's messages and condition codes.

mod commands;
mod dataset;
mod date;
mod deck;
mod files;
mod generations;
mod jcl;
mod listing;
mod scratch;
mod session;
mod syntax;
mod transfer;

pub use files::Binding;
pub use transfer::{FlatFile, LoadOptions, load, unload};

use filectl_client::{Error, ErrorKind, Region, Result};
use std::{io::Write, path::PathBuf};

/// The condition code after which nothing more is run.
pub const FATAL: u8 = 16;

/// How to run a deck.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The files that stand for DD and data set names.
    pub bindings: Vec<Binding>,
    /// Where other flat files lie, each under its data set name. Empty is the current directory.
    pub seq_dir: PathBuf,
    /// Values for JCL symbols that the job does not set itself.
    pub symbols: Vec<(String, String)>,
    /// Pass over the steps that run other programs, instead of refusing the job.
    pub skip_other_programs: bool,
}

/// Runs a deck of commands or jobs, writes its listing, and returns the highest condition code.
/// Messages call the deck `name`.
///
/// # Errors
/// The deck is no text, or is a job that cannot be run, and nothing was done. Or the listing could
/// not be written, which does not stop a deck halfway.
pub fn run(
    region: &Region,
    name: &str,
    deck: &[u8],
    options: &Options,
    listing: &mut dyn Write,
) -> Result<u8> {
    let refuse = |failures: Vec<deck::Failure>| {
        let line = |failure: &deck::Failure| match &failure.at {
            Some(at) => filectl_text::harmless(&format!("{at}: {}", failure.cause)),
            None => filectl_text::harmless(&failure.cause),
        };
        let lines: Vec<_> = failures.iter().map(line).collect();
        Error::new(ErrorKind::Invalid, format!("nothing was run:\n{}", lines.join("\n")))
    };
    let cards = deck::cards(name, deck).map_err(|failure| refuse(vec![failure]))?;
    let mut session = session::Session::new(region, options, listing);
    let code = if jcl::is_job(&cards) {
        let jobs = jcl::plan(cards, options).map_err(refuse)?;
        jobs.iter().map(|job| jcl::run(&mut session, job)).max().unwrap_or(0)
    } else {
        session.run_commands(&cards).max(session.roll_off_written())
    };
    session
        .listing
        .finish()
        .map_err(|error| Error::from(error).at("the deck was run, but its listing failed"))?;
    Ok(code)
}
