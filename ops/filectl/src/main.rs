//! The `filectl` command. Each subcommand is a module with its `Args` and a `run` function.

mod ams;
mod backup;
mod bench;
mod check;
mod cobol;
mod csd;
mod demo;
mod exec;
mod facility;
mod init;
mod journal;
mod logging;
mod manual;
mod plugin;
mod serve;
mod stats;
mod token;
mod transfer;

use clap::{Parser, Subcommand};
use filectl_client::{Config, ErrorKind, Region};
use std::io::{self, Write};
use std::{path::PathBuf, process::ExitCode};

/// CICS File Control for Linux: VSAM files in units of work that survive a crash
#[derive(Parser)]
#[command(version, after_help = "New here? Try `filectl demo`.")]
struct Cli {
    #[command(flatten)]
    context: Context,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Build a sample region, and show file control at work on it
    Demo(demo::Args),
    /// Write a commented region.toml
    Init(init::Args),
    /// Validate region.toml, without opening the region
    Check,
    /// Run IDCAMS commands, bare or inside JCL, and exit with the highest condition code
    Ams(ams::Args),
    /// Build and run COBOL programs on the region
    #[command(subcommand)]
    Cobol(cobol::Command),
    /// Print the files of a DFHCSDUP deck as tables for region.toml
    Csd(csd::Args),
    /// Add the records of a flat file to a cluster: all of them, or none
    Load(transfer::LoadArgs),
    /// Write a cluster or a path to a flat file, in its own order
    Unload(transfer::Args),
    /// Run file commands from a script, or at a prompt
    Exec(exec::Args),
    /// Run the region for many processes, until SIGTERM. SIGHUP reloads region.toml
    Serve(serve::Args),
    /// Print each file's requests and waits since the region started
    Stats(stats::Args),
    /// Copy a cluster to a file, while updates go on
    Backup(backup::Args),
    /// Bring a cluster back from a backup, and roll it forward
    Restore(backup::RestoreArgs),
    /// List, print and follow journals and forward recovery logs
    #[command(subcommand)]
    Journal(journal::Command),
    /// List, swap, load, write and test plugins
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Serve RLS data sets and CF tables to this machine's regions
    Facility(facility::Args),
    /// Make a token, and print the line of region.toml that admits it
    Token(token::Args),
    /// Print a shell's completion script
    Completions(manual::CompletionArgs),
    /// Write a man page for each command
    #[command(hide = true)]
    ManPages(manual::PageArgs),
    /// Put a load on the region, in scratch data sets, and report its rate and latency
    Bench(bench::Args),
}

/// What every subcommand shares.
#[derive(clap::Args)]
struct Context {
    /// The region's configuration [default: region.toml]
    #[arg(short, long, global = true, env = "FILECTL_CONFIG", value_name = "FILE")]
    config: Option<std::ffi::OsString>,
}

impl Context {
    /// The file that `-c` or FILECTL_CONFIG names. An empty value names none.
    fn named_config(&self) -> Option<PathBuf> {
        self.config.as_ref().filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    fn config(&self) -> filectl_client::Result<Config> {
        Config::load(self.named_config().unwrap_or_else(|| filectl_config::FILE_NAME.into()))
    }

    /// Opens the region. Call `close` on it at the end, to learn whether that failed.
    fn open_region(&self) -> filectl_client::Result<Region> {
        Region::from_config(self.config()?)
    }
}

const UNFIT: &str = "the region's reply does not fit the request";

/// The exit status for wrong usage or configuration.
const USAGE: u8 = 2;

/// An error that ends the command with the status [`USAGE`].
fn usage_error(message: String) -> anyhow::Error {
    filectl_client::Error::new(ErrorKind::Config, message).into()
}

fn main() -> ExitCode {
    let Cli { context, command } = Cli::parse();
    logging::start(match &command {
        Command::Serve(args) => Some(args.log_format),
        Command::Facility(args) => Some(args.serve.log_format),
        _ => None,
    });
    let outcome = match command {
        Command::Init(args) => init::run(&context, &args),
        Command::Bench(args) => bench::run(&context, &args),
        Command::Facility(args) => facility::run(&args),
        Command::Check => check::run(&context),
        Command::Ams(args) => Ok(ams::run(&context, args)),
        Command::Cobol(command) => cobol::run(&context, &command),
        Command::Completions(args) => manual::completions(&args),
        Command::ManPages(args) => manual::pages(&args),
        Command::Csd(args) => csd::run(&args),
        Command::Load(args) => transfer::load(&context, &args),
        Command::Unload(args) => transfer::unload(&context, &args),
        Command::Demo(args) => demo::run(&args),
        Command::Exec(args) => exec::run(&context, &args),
        Command::Serve(_) => serve::run(&context),
        Command::Stats(args) => stats::run(&context, &args),
        Command::Backup(args) => backup::backup(&context, &args),
        Command::Restore(args) => backup::restore(&context, &args),
        Command::Journal(command) => journal::run(&context, &command),
        Command::Plugin(command) => plugin::run(&context, command),
        Command::Token(args) => token::run(&args),
    };
    outcome.unwrap_or_else(|error| report(&error))
}

fn report(error: &anyhow::Error) -> ExitCode {
    // A reader that has seen enough, such as `head`, needs no message.
    if error.downcast_ref::<io::Error>().is_none_or(|e| e.kind() != io::ErrorKind::BrokenPipe) {
        for line in format!("filectl: {error:#}").lines() {
            let _ = writeln!(io::stderr(), "{}", filectl_text::harmless(line));
        }
    }
    match error.downcast_ref::<filectl_client::Error>().map(filectl_client::Error::kind) {
        Some(ErrorKind::Config) => USAGE.into(),
        _ => ExitCode::FAILURE,
    }
}
