//! `filectl cobol build`: preprocess, translate, then compile and link with the shim.

use super::library::{self, quoted};
use crate::usage_error;
use anyhow::{Context as _, anyhow, ensure};
use filectl_translator::{Start, Translation, Unsupported};
use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Output, Stdio};
use std::{env, fs};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The main program, then those that it CALLs or LINKs to; C and object files may follow
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The executable to write
    #[arg(short, long, value_name = "PROGRAM")]
    output: PathBuf,
    /// Write a module, which built programs find in COB_LIBRARY_PATH as NAME.so
    #[arg(long)]
    module: bool,
    /// Compile commands that filectl lacks, such as SEND MAP, into abends
    #[arg(long)]
    allow_unsupported: bool,
    /// For cobc, such as -std=ibm -I copybooks
    #[arg(last = true, value_name = "COBC-FLAGS")]
    flags: Vec<OsString>,
}

impl Args {
    fn has(&self, flag: &str) -> bool {
        self.flags.iter().any(|given| given.as_bytes().starts_with(flag.as_bytes()))
    }
}

macro_rules! shim {
    ($name:literal) => {
        include_str!(concat!("../../../../sdk/cobol/shim/", $name))
    };
}

/// Whether cobc takes a file for COBOL.
fn is_cobol(path: &Path) -> bool {
    !path.extension().is_some_and(|it| ["c", "o", "a", "so", "s"].iter().any(|other| it == *other))
}

struct Build<'a> {
    args: &'a Args,
    scratch: tempfile::TempDir,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    if args.has("-fcallfh") {
        return Err(usage_error(
            "-fcallfh would take the program's files away from filectl".into(),
        ));
    }
    let same = |source: &PathBuf| {
        source.canonicalize().is_ok_and(|it| args.output.canonicalize().is_ok_and(|out| out == it))
    };
    if args.sources.iter().any(same) {
        return Err(usage_error(format!("-o {} would overwrite a source", args.output.display())));
    }
    let build = Build { args, scratch: tempfile::tempdir().context("a scratch directory")? };
    let (mut inputs, mut translations) = (Vec::new(), Vec::new());
    for (number, source) in args.sources.iter().enumerate().filter(|(_, source)| is_cobol(source)) {
        let (input, translation) = build.translate(number, source)?;
        inputs.push(input);
        translations.push(translation);
    }
    let diagnostics = Vec::from_iter(translations.iter().flat_map(|it| &it.diagnostics));
    diagnostics.iter().try_for_each(|diagnostic| writeln!(io::stderr(), "{diagnostic}"))?;
    ensure!(!diagnostics.iter().any(|it| it.is_error), "the source could not be translated");
    let Some(main) = translations.first() else {
        return Err(usage_error("no SOURCE is COBOL".into()));
    };
    let has_cics = translations.iter().any(|it| matches!(it.start, Start::Task(_)));
    if args.has("-fbinary-byteorder=native") && has_cics {
        return Err(usage_error(
            "the EIB is big-endian, so CICS programs cannot have -fbinary-byteorder=native".into(),
        ));
    }
    inputs.extend(args.sources.iter().filter(|source| !is_cobol(source)).cloned());

    let mut cobc = build.cobc();
    if args.module || args.flags.iter().any(|flag| flag == "-m" || flag == "-b") {
        cobc.arg("-b");
    } else {
        let shim = build.shim(&main.start, translations.iter().any(|it| it.commits))?;
        // cobc gives `main` to its first file if that is COBOL, and one with parameters has the shim's.
        inputs.insert(if main.start == Start::Plain { inputs.len() } else { 0 }, shim);
        let library = library::directory()?;
        // cobc hands linker flags to a shell.
        cobc.arg("-x")
            .arg("-Q")
            .arg(format!("-L{0} -Xlinker -rpath -Xlinker {0} -lfilectl -ldl", quoted(&library)));
    }
    let status = cobc.arg("-o").arg(&args.output).args(inputs).status().map_err(not_started)?;
    ensure!(status.success(), "cobc could not build {}", args.output.display());
    Ok(ExitCode::SUCCESS)
}

fn not_started(error: io::Error) -> anyhow::Error {
    anyhow!("cobc cannot be run ({error}); install GnuCOBOL 3, as with `apt install gnucobol3`")
}

impl Build<'_> {
    fn cobc(&self) -> Command {
        let mut cobc =
            Command::new(env::var_os("COBC").filter(|it| !it.is_empty()).unwrap_or("cobc".into()));
        cobc.args(
            self.args.flags.iter().filter(|flag| !["-x", "-m", "-b"].iter().any(|own| flag == own)),
        );
        cobc
    }

    /// Returns the file to compile, in which every line is marked with the place that it came from.
    fn translate(&self, number: usize, source: &Path) -> anyhow::Result<(PathBuf, Translation)> {
        let name = source.display().to_string();
        let bytes = fs::read(source).context(name.clone())?;
        let cleaned = filectl_translator::clean_source(&bytes)
            .map_err(|error| anyhow!("{name}:{}: {error}", error.line))?;
        let copy = self.scratch.path().join(format!("source{number}.cbl"));
        fs::write(&copy, &cleaned)?;
        let beside =
            source.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let output = self.preprocess(&copy, beside)?;
        let renamed = |text: &[u8]| replace(text, copy.as_os_str().as_bytes(), name.as_bytes());
        io::stderr().write_all(&renamed(&output.stderr))?;
        ensure!(output.status.success(), "cobc could not read {name}");
        let unsupported =
            if self.args.allow_unsupported { Unsupported::Abend } else { Unsupported::Refuse };
        let translation = filectl_translator::translate(&renamed(&output.stdout), unsupported);
        let input = copy.with_extension("i");
        fs::write(&input, &translation.text)?;
        Ok((input, translation))
    }

    /// A member's name has no case on z/OS, so its file may have come in either.
    fn preprocess(&self, source: &Path, beside: &Path) -> anyhow::Result<Output> {
        let attempt = |fold: Option<&str>| {
            let mut cobc = self.cobc();
            cobc.args(fold).arg("-E").arg("-I").arg(beside).arg(source);
            cobc.stdin(Stdio::null()).output().map_err(not_started)
        };
        let mut best = attempt(None)?;
        for fold in ["-ffold-copy=lower", "-ffold-copy=upper"] {
            if best.status.success() || self.args.has("-ffold-copy") {
                break;
            }
            let next = attempt(Some(fold))?;
            if next.status.success() || next.stderr.len() < best.stderr.len() {
                best = next;
            }
        }
        Ok(best)
    }

    fn shim(&self, start: &Start, commits: bool) -> io::Result<PathBuf> {
        let main = match start {
            Start::Plain => String::new(),
            Start::Parm(name) => format!("#define FILECTL_PARM_PROGRAM {name:?}\n"),
            Start::Task(name) => format!("#define FILECTL_TASK_PROGRAM {name:?}\n"),
        };
        let settings = format!("#define FILECTL_SOURCE_COMMITS {}\n{main}", u8::from(commits));
        let path = self.scratch.path().join("shim.c");
        fs::write(self.scratch.path().join("shim.h"), shim!("shim.h"))?;
        fs::write(
            &path,
            [&settings, shim!("files.c"), shim!("cics.c"), shim!("start.c")].concat(),
        )?;
        Ok(path)
    }
}

fn replace(mut text: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let mut result = Vec::new();
    while let Some(at) = text.windows(from.len()).position(|window| window == from) {
        result.extend(text[..at].iter().chain(to));
        text = &text[at + from.len()..];
    }
    result.extend(text);
    result
}
