//! `filectl plugin`.

mod new;
mod test;

use crate::{Context, UNFIT};
use anyhow::bail;
use filectl_client::Region;
use filectl_types::service::{Admin, ExitStatus, PluginStatus, Reply};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the plugins, and the chain of exits
    List {
        /// Print an array of {name, kind, version, generation, source}
        #[arg(long)]
        json: bool,
    },
    /// Replace a plugin with another build, while work goes on
    Swap(Library),
    /// Add a plugin to the running region
    Load(Library),
    /// Go back to the build that the last swap replaced
    Rollback { name: String },
    /// Start calling an exit; one with no [[exits]] entry is called last, for every file
    Enable { name: String },
    /// Stop calling an exit
    Disable { name: String },
    /// Write a crate for a new plugin, which builds as it is
    New(new::Args),
    /// Run the conformance cases that fit a library's capabilities
    Test(test::Args),
}

#[derive(clap::Args)]
pub(crate) struct Library {
    /// The plugin
    name: String,
    /// Its library, which must lie in plugin_dir: a path from here, or else from there
    path: PathBuf,
}

pub(crate) fn run(context: &Context, command: Command) -> anyhow::Result<ExitCode> {
    let request = match command {
        Command::New(args) => return new::run(&args),
        Command::Test(args) => return test::run(context, &args),
        Command::List { json } => return list(context, json),
        Command::Swap(Library { name, path }) => {
            Admin::SwapPlugin { name, path: Some(from_here(path)?) }
        }
        Command::Load(Library { name, path }) => Admin::LoadPlugin { name, path: from_here(path)? },
        Command::Rollback { name } => Admin::SwapPlugin { name, path: None },
        Command::Enable { name } => Admin::SetExit { plugin: name, enabled: true },
        Command::Disable { name } => Admin::SetExit { plugin: name, enabled: false },
    };
    let region = context.open_region()?;
    let served = filectl_wire::has_server(&region.config().region.data_dir);
    let (done, setting) = match (region.admin(request.clone())?, request) {
        (Reply::Plugins(built), _) if built.len() == 1 => describe_build(&region, &built[0]),
        (_, Admin::SetExit { plugin, enabled }) => (
            format!("exit {plugin} is {}", if enabled { "enabled" } else { "disabled" }),
            exit_setting(&region, &plugin, enabled),
        ),
        _ => bail!(UNFIT),
    };
    region.close()?;
    let config = region.config().path.display();
    let Some(setting) = setting else {
        let checked = if served { "" } else { "No server is running, so this was only checked.\n" };
        writeln!(io::stdout(), "{done}\n{checked}{config} does the same at each start.")?;
        return Ok(ExitCode::SUCCESS);
    };
    let lasts = match served {
        true => "This lasts until the server stops.",
        false => "No server is running, so this was checked, but it ends with this command.",
    };
    writeln!(io::stdout(), "{done}\n{lasts}\nTo make it last, edit {config}, and {setting}")?;
    Ok(ExitCode::SUCCESS)
}

/// A server has another current directory, and takes a relative path from plugin_dir.
fn from_here(path: PathBuf) -> io::Result<PathBuf> {
    if path.exists() { std::path::absolute(path) } else { Ok(path) }
}

/// The setting that does the same at each start, unless the configuration has it.
fn exit_setting(region: &Region, plugin: &str, enabled: bool) -> Option<String> {
    let mut entries = region.config().exits.iter().filter(|exit| exit.plugin == plugin).peekable();
    let is_set = (entries.peek().is_some() || !enabled) && entries.all(|e| e.enabled == enabled);
    (!is_set).then(|| {
        format!("give it this entry:\n  [[exits]]\n  plugin = {plugin:?}\n  enabled = {enabled}")
    })
}

/// What was done, and the setting that does the same at each start, unless the configuration has it.
fn describe_build(region: &Region, build: &PluginStatus) -> (String, Option<String>) {
    let PluginStatus { name, version, generation, source, .. } = build;
    let done = format!("{name} {version} from {source} is generation {generation}");
    let named = region.config().plugins.get(name);
    if source == "built-in" {
        return (done, named.map(|_| format!("take `{name}` out of [plugins]")));
    }
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.into());
    let (library, home) = (real(source.as_ref()), real(&region.config().region.plugin_dir));
    if named.is_some_and(|named| real(&home.join(named)) == library) {
        return (done, None);
    }
    let library = library.strip_prefix(home).unwrap_or(&library);
    (done, Some(format!("name the library:\n  [plugins]\n  {name} = {library:?}")))
}

fn list(context: &Context, json: bool) -> anyhow::Result<ExitCode> {
    let region = context.open_region()?;
    let replies = (region.admin(Admin::ListPlugins)?, region.admin(Admin::ListExits)?);
    let (Reply::Plugins(plugins), Reply::Exits(exits)) = replies else { bail!(UNFIT) };
    region.close()?;
    let mut out = io::stdout().lock();
    if json {
        writeln!(out, "{}", serde_json::to_string(&plugins)?)?;
        return Ok(ExitCode::SUCCESS);
    }
    writeln!(out, "{:12} {:13} {:9} GENERATION SOURCE", "NAME", "KIND", "VERSION")?;
    for PluginStatus { name, kind, version, generation, source } in plugins {
        writeln!(out, "{name:12} {kind:13} {version:9} {generation:<10} {source}")?;
    }
    if !exits.is_empty() {
        writeln!(out, "\n{:12} {:13} FILES", "EXIT", "STATE")?;
    }
    for ExitStatus { plugin, files, enabled } in exits {
        let state = if enabled { "enabled" } else { "disabled" };
        let files = if files.is_empty() { "*".into() } else { files.join(" ") };
        writeln!(out, "{plugin:12} {state:13} {files}")?;
    }
    Ok(ExitCode::SUCCESS)
}
