//! The chain of user exits, and the exit points outside the request sequence.

use crate::plugins::{Build, Plugins, misconfigured};
use crate::region::Region;
use arc_swap::ArcSwap;
use filectl_config::{Config, ExitConfig};
use filectl_plugin::{Backout, Exit, ExitSpec, StateChange, Verdict};
use filectl_types::service::ExitStatus;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

/// One `[[exits]]` entry.
#[derive(Clone)]
pub struct Link {
    /// Finds its task token. A swap keeps it, and no other entry ever has it.
    pub number: usize,
    pub config: ExitConfig,
    pub exit: Arc<dyn Exit>,
}

impl Link {
    fn new(region: &Config, build: &Build, number: usize, config: ExitConfig) -> Result<Self> {
        let mut spec = ExitSpec::default();
        spec.options = config.options.clone();
        spec.directory = region.path.parent().map(Into::into).unwrap_or_default();
        spec.codepage = region.region.codepage.to_string();
        spec.characters = (0..=255).map(|byte| region.region.codepage.character(byte)).collect();
        Ok(Self { number, config, exit: build.instance.exit(&spec)?.into() })
    }

    pub fn covers(&self, file: &str) -> bool {
        self.config.enabled && self.config.covers(file)
    }

    /// Names the exit in an error of its own.
    pub fn blame(&self, error: Error) -> Error {
        error.at(format_args!("exit {}", self.config.plugin))
    }
}

#[derive(Default)]
pub struct Exits {
    chain: ArcSwap<Vec<Link>>,
    /// Whether any link is enabled: all that a request pays when none is.
    any: AtomicBool,
    /// The entries as the configuration last gave them.
    configured: Mutex<Vec<ExitConfig>>,
    numbers: AtomicUsize,
}

impl Exits {
    pub fn new(config: &Config, plugins: &Plugins) -> Result<Self> {
        let this = Self::default();
        this.take_entries(config, config, plugins).map(|()| this)
    }

    /// Replaces the chain, if a new configuration's entries are not those of the last.
    pub fn configure(&self, region: &Region, config: &Config) -> Result<()> {
        let _changing = region.plugins.changing.lock();
        self.take_entries(&region.config, config, &region.plugins)
    }

    fn take_entries(&self, running: &Config, config: &Config, plugins: &Plugins) -> Result<()> {
        let link = |(at, entry): (usize, &ExitConfig)| {
            let build = plugins.get(&entry.plugin);
            let link = build.and_then(|b| Link::new(running, &b, self.new_number(), entry.clone()));
            link.map_err(|error| misconfigured(config, &["exits", &at.to_string()], &error))
        };
        let mut configured = self.configured.lock();
        if *configured != config.exits {
            self.replace(config.exits.iter().enumerate().map(link).collect::<Result<_>>()?);
            configured.clone_from(&config.exits);
        }
        Ok(())
    }

    fn new_number(&self) -> usize {
        self.numbers.fetch_add(1, Ordering::Relaxed)
    }

    /// The chain with a new build in place of its plugin's old one.
    pub fn create_for(&self, region: &Region, build: &Build) -> Result<Vec<Link>> {
        let renew = |link: &Link| match link.config.plugin == build.name {
            true => Link::new(&region.config, build, link.number, link.config.clone()),
            false => Ok(link.clone()),
        };
        self.chain.load().iter().map(renew).collect()
    }

    /// Commands that have begun keep the old chain.
    pub fn replace(&self, chain: Vec<Link>) {
        let any = chain.iter().any(|link| link.config.enabled);
        self.chain.store(Arc::new(chain));
        self.any.store(any, Ordering::Release);
    }

    /// Enables or disables a plugin's links. If it has none, it gets one for every file.
    pub fn set_enabled(&self, region: &Region, plugin: &str, enabled: bool) -> Result<()> {
        let _changing = region.plugins.changing.lock();
        let (build, mut chain) = (region.plugins.get(plugin)?, Vec::clone(&self.chain.load()));
        if chain.iter().all(|link| link.config.plugin != plugin) {
            let link =
                Link::new(&region.config, &build, self.new_number(), ExitConfig::new(plugin));
            chain.push(link.map_err(|error| error.at(format_args!("plugin {plugin}")))?);
        }
        chain
            .iter_mut()
            .filter(|link| link.config.plugin == plugin)
            .for_each(|link| link.config.enabled = enabled);
        self.replace(chain);
        Ok(())
    }

    pub fn statuses(&self) -> Vec<ExitStatus> {
        let status = |link: &Link| {
            let ExitConfig { plugin, files, enabled, .. } = link.config.clone();
            ExitStatus { plugin, files, enabled }
        };
        self.chain.load().iter().map(status).collect()
    }

    /// The chain as it is now, if any exit is enabled.
    #[inline]
    pub fn chain(&self) -> Option<Arc<Vec<Link>>> {
        self.any.load(Ordering::Acquire).then(|| self.chain.load_full())
    }

    pub fn covering(&self, file: &str) -> Vec<Link> {
        self.chain.load().iter().filter(|link| link.covers(file)).cloned().collect()
    }

    /// Runs a change of a file's state between XFCSREQ and XFCSREQC.
    pub fn around_state_change<T>(
        &self,
        mut change: StateChange,
        act: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let links = self.covering(&change.file);
        let allowed =
            links.iter().try_for_each(|link| match link.exit.before_state_change(&change) {
                Ok(Verdict::Continue) => Ok(()),
                _ if change.forced => Ok(()),
                Ok(_) => {
                    let message = format!("it refused to {} {}", change.action, change.file);
                    Err(link.blame(Error::new(ErrorKind::NotAllowed, message)))
                }
                Err(error) => Err(link.blame(error)),
            });
        let result = allowed.and_then(|()| act());
        change.failure = result.as_ref().err().map(Error::to_string);
        for link in &links {
            if let Err(error) = link.exit.after_state_change(&change) {
                tracing::warn!("XFCSREQC: {}", link.blame(error));
            }
        }
        result
    }

    /// XFCLDEL: the record as the first willing exit marks it.
    pub fn logical_delete(&self, backout: &Backout, record: &[u8]) -> Result<Option<Vec<u8>>> {
        for link in self.covering(&backout.file) {
            let mut marked = record.to_vec();
            if link.exit.logical_delete(backout, &mut marked).map_err(|error| link.blame(error))? {
                return Ok(Some(marked));
            }
        }
        Ok(None)
    }

    /// XFCBFAIL: whether an exit says to give up on the change.
    pub fn ignores_failure(&self, backout: &Backout) -> bool {
        let mut ignore = false;
        for link in self.covering(&backout.file) {
            match link.exit.backout_failed(backout) {
                Ok(verdict) => ignore |= verdict == Verdict::Bypass,
                Err(error) => tracing::warn!("XFCBFAIL: {}", link.blame(error)),
            }
        }
        ignore
    }
}
