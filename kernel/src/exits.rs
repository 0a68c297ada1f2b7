//! The chain of user exits, and the exit points outside the request sequence.

use crate::plugins::{Plugins, misconfigured};
use arc_swap::ArcSwap;
use filectl_config::{Config, ExitConfig};
use filectl_plugin::{Backout, Exit, ExitSpec, StateChange, Verdict};
use filectl_types::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// One `[[exits]]` entry.
#[derive(Clone)]
pub struct Link {
    /// Its place in the configuration, which also finds its task token.
    pub number: usize,
    pub config: ExitConfig,
    pub exit: Arc<dyn Exit>,
}

impl Link {
    pub fn covers(&self, file: &str) -> bool {
        self.config.enabled && self.config.covers(file)
    }

    /// Names the exit in an error of its own.
    pub fn blame(&self, error: Error) -> Error {
        error.at(format_args!("exit {}", self.config.plugin))
    }
}

pub struct Exits {
    chain: ArcSwap<Vec<Link>>,
    /// Whether any link is enabled: all that a request pays when none is.
    any: AtomicBool,
}

impl Exits {
    pub fn new(config: &Config, plugins: &Plugins) -> Result<Self> {
        let mut chain = Vec::new();
        for (number, entry) in config.exits.iter().enumerate() {
            let mut spec = ExitSpec::default();
            spec.options = entry.options.clone();
            spec.directory = config.path.parent().map(Into::into).unwrap_or_default();
            spec.codepage = config.region.codepage.to_string();
            let exit = plugins.get(&entry.plugin)?.instance.exit(&spec);
            let exit =
                exit.map_err(|e| misconfigured(config, &["exits", &number.to_string()], &e))?;
            chain.push(Link { number, config: entry.clone(), exit: exit.into() });
        }
        let any = AtomicBool::new(chain.iter().any(|link| link.config.enabled));
        Ok(Self { chain: ArcSwap::from_pointee(chain), any })
    }

    /// The chain as it is now, if any exit is enabled.
    #[inline]
    pub fn chain(&self) -> Option<Arc<Vec<Link>>> {
        self.any.load(Ordering::Acquire).then(|| self.chain.load_full())
    }

    fn covering(&self, file: &str) -> Vec<Link> {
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
