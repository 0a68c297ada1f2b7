//! `filectl cobol`.

mod build;
mod library;
mod run;

use crate::Context;
use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Compile COBOL, so that its indexed and relative files and its EXEC CICS use a region
    Build(build::Args),
    /// Run a built program as a task, with a COMMAREA in and out
    Run(run::Args),
}

pub(crate) fn run(context: &Context, command: &Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Build(args) => build::run(args),
        Command::Run(args) => run::run(context, args),
    }
}
