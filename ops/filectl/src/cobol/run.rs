//! `filectl cobol run`. The program takes its settings from the environment, and so also runs alone.

use crate::{Context, usage_error};
use anyhow::{Context as _, bail};
use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What `filectl cobol build` wrote
    program: PathBuf,
    /// The COMMAREA, as text
    #[arg(long, value_name = "TEXT", group = "input", allow_hyphen_values = true)]
    commarea: Option<OsString>,
    /// The COMMAREA, in hexadecimal
    #[arg(long, value_name = "HEX", group = "input")]
    commarea_hex: Option<String>,
    /// The file that holds the COMMAREA; - is standard input
    #[arg(long, value_name = "FILE", group = "input")]
    commarea_in: Option<PathBuf>,
    /// Write the COMMAREA that comes back to this file, not to standard output
    #[arg(long, value_name = "FILE")]
    commarea_out: Option<PathBuf>,
    /// EIBCALEN: pad the COMMAREA with blanks to this length
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(..=32767))]
    length: Option<u16>,
    /// EIBTRNID [default: CSMI]
    #[arg(long, value_name = "NAME")]
    transid: Option<String>,
    /// The PROGRAM-ID to start with [default: that of the first source]
    #[arg(long, value_name = "NAME")]
    entry: Option<String>,
}

impl Args {
    fn commarea(&self) -> anyhow::Result<Vec<u8>> {
        let mut bytes = self.commarea.as_ref().map_or(Vec::new(), |text| text.as_bytes().into());
        if let Some(digits) = &self.commarea_hex {
            let digits = String::from_iter(digits.split_whitespace());
            bytes = hex::decode(digits)
                .map_err(|error| usage_error(format!("--commarea-hex: {error}")))?;
        }
        match self.commarea_in.as_deref() {
            Some(path) if path == Path::new("-") => drop(io::stdin().read_to_end(&mut bytes)?),
            Some(path) => bytes = fs::read(path).with_context(|| path.display().to_string())?,
            None => {}
        }
        let (given, limit) = (bytes.len(), self.length.map_or(i16::MAX as usize, usize::from));
        if given > limit {
            return Err(usage_error(format!(
                "the COMMAREA has {given} bytes, and may have {limit}"
            )));
        }
        bytes.resize(self.length.map_or(given, usize::from), b' ');
        Ok(bytes)
    }
}

pub(crate) fn run(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let (config, commarea) = (context.config()?, tempfile::NamedTempFile::new()?);
    fs::write(&commarea, args.commarea()?)?;
    // Learn now, not after the commit, that the answer has nowhere to go. It may be the input too.
    let out = args.commarea_out.as_ref().map(|path| {
        let mut options = fs::File::options();
        options.create(true).append(true).open(path).with_context(|| path.display().to_string())
    });
    let out = out.transpose()?;
    let name = args.program.display();
    let status = Command::new(Path::new(".").join(&args.program))
        .env("FILECTL_CONFIG", config.path)
        .env("FILECTL_COMMAREA", commarea.path())
        .envs(args.transid.iter().map(|name| ("FILECTL_TRANSID", name)))
        .envs(args.entry.iter().map(|name| ("FILECTL_PROGRAM", name)))
        .status()
        .with_context(|| format!("{name} cannot be run"))?;
    let Some(code) = status.code() else { bail!("{name} ended abnormally ({status})") };
    if status.success() {
        let answer = fs::read(&commarea)?;
        match args.commarea_out.as_ref().zip(out) {
            Some((path, _)) => {
                fs::write(path, answer).with_context(|| path.display().to_string())?
            }
            None if answer.is_empty() || !io::stdout().is_terminal() => {
                io::stdout().write_all(&answer)?
            }
            None => {
                writeln!(io::stdout(), "{}", filectl_text::CodePage::default().printable(&answer))?
            }
        }
    }
    Ok(ExitCode::from(code as u8))
}
