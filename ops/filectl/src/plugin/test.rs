//! `filectl plugin test`.

use crate::{Context, usage_error};
use anyhow::{Context as _, bail};
use filectl_config::DEFAULT_ACCESS;
use filectl_testkit::conformance::{Case, Runner, cases};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::{fs, path::PathBuf, process::ExitCode};
use toml::Value;

const LIBRARY: &str = "library.so";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The library: a path from here, or else from plugin_dir
    path: PathBuf,
    /// The exit's options, as a TOML table such as '{ reads = true }'
    #[arg(long, value_name = "TABLE", default_value = "{}")]
    options: String,
}

pub(super) fn run(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let options = args.options.parse::<Value>().ok().filter(Value::is_table);
    let wrong = || usage_error("--options takes a TOML table, such as '{ reads = true }'".into());
    let options = options.ok_or_else(wrong)?;
    let path = match context.config() {
        Ok(config) if !args.path.exists() => config.region.plugin_dir.join(&args.path),
        _ => args.path.clone(),
    };
    // The cases' regions load a copy, so the library may lie anywhere.
    let private = || fs::Permissions::from_mode(0o700);
    let home = tempfile::Builder::new().permissions(private()).tempdir()?;
    let copy = home.path().join(LIBRARY);
    let copied = fs::copy(&path, &copy).and_then(|_| fs::set_permissions(&copy, private()));
    copied.with_context(|| path.display().to_string())?;
    let plugin = filectl_kernel::describe_library(&copy).map_err(|e| e.at(path.display()))?;

    let (name, directory) =
        (Value::from(&*plugin.name), Value::from(&*home.path().to_string_lossy()));
    let config = format!("region.plugin_dir = {directory}\nplugins.{name} = '{LIBRARY}'");
    let filectl = std::env::current_exe()?;
    let mut failed = 0;
    for method in &plugin.access_methods {
        let runner = Runner::new(&filectl, &method.name).with_config(&config);
        let like = match cases().any(|case| case.applies_to(&method.name)) {
            true => &method.name,
            false if method.record_level_sharing => "rls",
            false if method.direct => "bdam",
            false if method.in_memory => "umt",
            false => DEFAULT_ACCESS,
        };
        let title = format!("access {}", method.name);
        failed += run_cases(&title, &runner, like, |case| case.lacking(method))?;
    }
    if plugin.exit {
        let chain = format!("{config}\nexits = [{{ plugin = {name}, options = {options} }}]");
        let runner = Runner::new(&filectl, DEFAULT_ACCESS).with_config(&chain);
        failed += run_cases(&format!("exit {}", plugin.name), &runner, DEFAULT_ACCESS, |_| None)?;
    } else if plugin.access_methods.is_empty() {
        bail!("{}: it offers neither an access method nor an exit", path.display());
    }
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Runs the cases of the access method `like`, and returns how many failed.
fn run_cases(
    title: &str,
    runner: &Runner,
    like: &str,
    lacking: impl Fn(&Case) -> Option<&'static str>,
) -> io::Result<usize> {
    let (mut out, mut passed, mut failed, mut skipped) = (io::stdout(), 0, 0, 0);
    for case in cases().filter(|case| case.applies_to(like)) {
        let (count, line) = match lacking(&case).map_or_else(|| Ok(runner.run(&case)), Err) {
            Ok(Ok(())) => (&mut passed, format!("ok      {}", case.name())),
            Ok(Err(failure)) => (&mut failed, format!("FAILED  {failure}")),
            Err(need) => (&mut skipped, format!("skipped {}: it needs `{need}`", case.name())),
        };
        *count += 1;
        writeln!(out, "{line}")?;
    }
    writeln!(out, "{title}: {passed} passed, {failed} failed, {skipped} skipped")?;
    Ok(failed)
}
