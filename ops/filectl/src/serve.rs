//! `filectl serve`.

use crate::Context;
use filectl_client::{Config, Region};
use filectl_server::{Premises, Server};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use std::io::{self, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{process::ExitCode, sync::Arc};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The form of the log, which goes to standard error
    #[arg(long, value_enum, default_value_t, env = "FILECTL_LOG_FORMAT", value_name = "FORMAT")]
    pub(crate) log_format: crate::logging::Format,
}

pub(crate) fn run(context: &Context) -> anyhow::Result<ExitCode> {
    serve(context.config()?, "region", |_| {})
}

/// Serves a region or a facility until a signal stops it. `overrides` applies the command line to
/// the configuration, each time that is read.
pub(crate) fn serve(
    mut config: Config,
    role: &str,
    overrides: impl Fn(&mut Config),
) -> anyhow::Result<ExitCode> {
    overrides(&mut config);
    // Caught from the start, so that none cuts a restart short.
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM])?;
    let premises = Premises::claim(&config)?;
    raise_file_limit();
    let kernel = Region::open_kernel(config.clone())?;
    let server = Server::start(premises, Arc::new(kernel))?;

    let own = config.region.data_dir.join(filectl_wire::SOCKET_FILE);
    let socket = config.server.socket.as_ref().unwrap_or(&own);
    let mut line = format!("{role} {} is ready on unix:{}", config.region.name, socket.display());
    let scheme = if config.server.tls_cert.is_some() { "tls" } else { "tcp" };
    line.extend(server.address().map(|address| format!(" and {scheme}://{address}")));
    line.extend(server.metrics_address().map(|at| format!(", metrics on http://{at}/metrics")));
    // A region is still of use when nobody reads its output.
    let _ = writeln!(io::stdout(), "{line}");
    run_until_stopped(server, signals, overrides)
}

fn run_until_stopped(
    server: Server,
    mut signals: Signals,
    overrides: impl Fn(&mut Config),
) -> anyhow::Result<ExitCode> {
    notify_systemd("READY=1");
    for _ in signals.forever().take_while(|&signal| signal == SIGHUP) {
        match server.reload_with(&overrides) {
            Ok(notes) => {
                notes.iter().for_each(|note| tracing::warn!("{note}"));
                tracing::info!("reloaded the configuration");
            }
            Err(error) => tracing::error!("the old configuration stays in force: {error}"),
        }
    }
    notify_systemd("STOPPING=1");
    tracing::info!("stopping");
    server.stop()?;
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}

/// Each connection takes a descriptor, and the usual soft limit is below the default `max_tasks`.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
}

/// sd_notify(3), for a unit of `Type=notify`.
fn notify_systemd(state: &str) {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&name),
    };
    let sent = address.and_then(|to| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &to));
    if let Err(error) = sent {
        tracing::warn!("cannot tell systemd {state}: {error}");
    }
}
