//! The region, as one plugin sees it.

use crate::telemetry::Telemetry;
use filectl_config::Config;
use filectl_plugin::{Host, Level, io::Storage};
use std::sync::Arc;

pub struct PluginHost {
    plugin: String,
    memory_budget: u64,
    storage: Arc<dyn Storage>,
    telemetry: Arc<Telemetry>,
}

impl PluginHost {
    pub fn new(
        plugin: &str,
        config: &Config,
        storage: &Arc<dyn Storage>,
        telemetry: &Arc<Telemetry>,
    ) -> Self {
        Self {
            plugin: plugin.into(),
            memory_budget: config.region.buffer_pool,
            storage: Arc::clone(storage),
            telemetry: Arc::clone(telemetry),
        }
    }
}

impl Host for PluginHost {
    fn storage(&self) -> &dyn Storage {
        &*self.storage
    }

    fn memory_budget(&self) -> u64 {
        self.memory_budget
    }

    fn log(&self, level: Level, message: &str) {
        let plugin = &self.plugin;
        match level {
            Level::Error => tracing::error!(plugin, "{message}"),
            Level::Warn => tracing::warn!(plugin, "{message}"),
            Level::Info => tracing::info!(plugin, "{message}"),
            _ => tracing::debug!(plugin, "{message}"),
        }
    }

    fn count(&self, name: &str, increment: u64) {
        self.telemetry.counter(name, &[("plugin", &self.plugin)]).increment(increment);
    }

    fn gauge(&self, name: &str, value: f64) {
        self.telemetry.gauge(name, &[("plugin", &self.plugin)]).set(value);
    }
}
