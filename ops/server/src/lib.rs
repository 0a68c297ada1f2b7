//! Serves a region to other processes.
//!
//! A [`Premises`] is claimed before the region opens, so that callers and health checks can tell a
//! server that is recovering from none. It becomes a [`Server`] when it is given the [`Kernel`].
//!
//! | Thread | Does |
//! |---|---|
//! | `listener` | Accepts connections, and notices callers that hang up (`listener`) |
//! | `connection`, one each | Runs one caller's requests (`session`) |
//! | `monitor`, and one for each request | /metrics, /healthz and /readyz (`monitor`) |
//!
//! This crate is no promised interface.

mod admission;
mod connections;
mod counters;
mod help;
mod listener;
mod monitor;
mod premises;
mod session;
mod settings;
mod token;
mod users;

pub use premises::Premises;
pub use token::Token;

use admission::Admission;
use arc_swap::ArcSwap;
use connections::Connections;
use counters::{Counters, Event};
use filectl_config::Config;
use filectl_kernel::Kernel;
use filectl_types::service::RegionService;
use filectl_types::{Error, ErrorKind, Result, TaskId};
use listener::Listener;
use parking_lot::Mutex;
use settings::Settings;
use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Instant};

/// Checks what only a server can tell about a configuration: its logins and its TLS files.
pub fn check(config: &Config) -> Result<()> {
    Settings::new(config).map(drop)
}

/// A region that takes callers. Dropping it stops it.
pub struct Server {
    shared: Arc<Shared>,
    /// `None` once it has stopped.
    listener: Option<Listener>,
    /// Given up last, when the region has closed.
    premises: Premises,
}

/// What every thread of a server uses.
struct Shared {
    kernel: Arc<Kernel>,
    settings: Arc<ArcSwap<Settings>>,
    connections: Connections,
    admission: Admission,
    counters: Counters,
    /// The partner that each shipped task works for, which may purge it.
    mirrors: Mutex<HashMap<TaskId, String>>,
}

impl Server {
    /// Takes callers from now on.
    pub fn start(premises: Premises, kernel: Arc<Kernel>) -> Result<Self> {
        let shared = Arc::new(Shared {
            kernel,
            settings: Arc::clone(&premises.settings),
            connections: Connections::default(),
            admission: Admission::default(),
            counters: Counters::default(),
            mirrors: Mutex::default(),
        });
        let listener = Listener::start(&shared, &premises.config)?;
        premises.monitor.iter().for_each(|monitor| monitor.watch(&shared));
        Ok(Self { shared, listener: Some(listener), premises })
    }

    /// The TCP address that takes callers, if any does.
    pub fn address(&self) -> Option<SocketAddr> {
        self.listener.as_ref().and_then(Listener::address)
    }

    /// The address that serves /metrics, if any does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.premises.metrics_address()
    }

    /// Reads the configuration again, and puts it in force. It gives a note on each setting that
    /// was not applied.
    ///
    /// # Errors
    /// The new configuration is wrong. Nothing has changed.
    pub fn reload(&self) -> Result<Vec<String>> {
        self.reload_with(|_| {})
    }

    /// As [`reload`](Self::reload), for a server whose command line overrides some settings.
    ///
    /// # Errors
    /// The same.
    pub fn reload_with(&self, overrides: impl FnOnce(&mut Config)) -> Result<Vec<String>> {
        let outcome = Config::load(&self.premises.config.path).and_then(|mut new| {
            overrides(&mut new);
            self.apply(new)
        });
        self.shared.counters.count(if outcome.is_ok() { Event::Reload } else { Event::BadReload });
        outcome
    }

    fn apply(&self, new: Config) -> Result<Vec<String>> {
        let (old, mut settings) = (&self.premises.config, Settings::new(&new)?);
        (settings.region, settings.codepage) = (old.region.name.clone(), old.region.codepage);
        let moved = old.server.listen != new.server.listen;
        if moved {
            // The new TLS settings were checked for another address than the one in use.
            settings.tls = self.shared.settings.load().tls.clone();
        }
        let fixed = [
            (["server", "listen"], moved),
            (["server", "socket"], old.server.socket != new.server.socket),
            (["metrics", "listen"], old.metrics.listen != new.metrics.listen),
        ];
        let changed = fixed.iter().filter(|(_, changed)| *changed);
        let mut notes: Vec<_> = changed
            .map(|(keys, _)| format!("{}: this takes effect at the next start", new.place(keys)))
            .collect();
        notes.extend(self.shared.kernel.reload(new)?);
        let opened = self.listener.as_ref().map(|listener| listener.open_to(&settings.users));
        notes.extend(opened.and_then(Result::err).map(|error| error.to_string()));
        self.shared.settings.store(Arc::new(settings));
        self.shared.kernel.revoke_loans();
        self.shared.admission.wake_all();
        Ok(notes)
    }

    /// Refuses new work, gives units of work `drain_timeout` to end, backs out the rest, and closes
    /// the region.
    ///
    /// # Errors
    /// The last checkpoint failed. The next start recovers from the log.
    pub fn stop(mut self) -> Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> Result<()> {
        let Some(listener) = self.listener.take() else { return Ok(()) };
        let Shared { connections, admission, kernel, settings, .. } = &*self.shared;
        listener.refuse_callers();
        connections.drain();
        admission.close();
        let left = connections.wait_until(Instant::now() + settings.load().server.drain_timeout);
        if left > 0 {
            tracing::warn!("ending {left} connections that are still at work");
        }
        connections.end_all(kernel);
        drop(listener);
        kernel.close()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            tracing::warn!("the region did not close cleanly, and will recover: {error}");
        }
    }
}

fn stopping() -> Error {
    Error::new(ErrorKind::Unavailable, "the region is stopping")
}

fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(run);
    thread.map_err(|error| Error::from(error).at("cannot start a thread"))
}
