//! `filectl completions` and `filectl man-pages`, both made from the definitions behind `--help`.

use crate::Cli;
use anyhow::Context as _;
use clap::CommandFactory;
use std::io::{self, Write};
use std::{fs, path::Path, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct CompletionArgs {
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub(crate) struct PageArgs {
    /// The directory, made if need be
    dir: PathBuf,
}

pub(crate) fn completions(args: &CompletionArgs) -> anyhow::Result<ExitCode> {
    // The generator panics if its output fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "filectl", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn pages(args: &PageArgs) -> anyhow::Result<ExitCode> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    fs::create_dir_all(&args.dir)
        .and_then(|()| write_pages(&command, &args.dir))
        .with_context(|| args.dir.display().to_string())?;
    Ok(ExitCode::SUCCESS)
}

fn write_pages(command: &clap::Command, directory: &Path) -> io::Result<()> {
    let source = concat!("filectl ", env!("CARGO_PKG_VERSION"));
    // Without a date, the fields after it would move up.
    clap_mangen::Man::new(command.clone()).date(" ").source(source).generate_to(directory)?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_pages(command, directory))
}
