//! `filectl exec`.

mod prompt;

use crate::{Context, usage_error};
use anyhow::Context as _;
use filectl_script::{Input, Mode, Settings, Stop, Style};
use filectl_text::Lines;
use std::io::{self, IsTerminal, Read};
use std::{fs::File, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// One command a line; `-` is standard input [default: a prompt, if on a terminal]
    script: Option<PathBuf>,
    /// Print one JSON object as each command ends
    #[arg(long)]
    json: bool,
    /// Go on after a condition or an abend
    #[arg(long)]
    keep_going: bool,
}

pub(crate) fn run(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let mut settings = Settings::default();
    let reader: Box<dyn Read + Send> = match args.script.as_ref().filter(|path| *path != "-") {
        Some(path) => {
            settings.name = path.display().to_string();
            Box::new(File::open(path).with_context(|| settings.name.clone())?)
        }
        None => {
            settings.name = "stdin".into();
            Box::new(io::stdin())
        }
    };
    let region = context.open_region()?;
    let (mode, style, input): (_, _, Input) = if args.script.is_none() && io::stdin().is_terminal()
    {
        (Mode::Interactive, Style::Prompt, Box::new(prompt::Prompt::new(&region)?))
    } else {
        (Mode::Batch, Style::Plain, Box::new(Lines::new(reader).or_ebcdic(region.codepage())))
    };
    settings.style = if args.json { Style::Json } else { style };
    settings.keep_going = args.keep_going;
    match filectl_script::run(&region, input, &mut io::stdout(), mode, &settings) {
        Ok(()) => region.close()?,
        Err(Stop::Script(message)) => return Err(usage_error(message)),
        Err(Stop::Output(error)) => {
            return Err(anyhow::Error::new(error).context("cannot write the results"));
        }
        Err(failed) => return Err(failed.into()),
    }
    Ok(ExitCode::SUCCESS)
}
