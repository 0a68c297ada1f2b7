//! A filectl exit. It counts file commands, and can be told to refuse some.

use filectl_plugin::{Call, Condition, Description, Exit, ExitSpec, Fault, Host, Plugin};
use filectl_plugin::{Result, Verdict};
use serde::Deserialize;
use std::sync::Arc;

const NAME: &str = "starter";

/// The `options` of an `[[exits]]` entry.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Verbs, such as `["DELETE"]`.
    refuse: Vec<String>,
}

struct ThisPlugin {
    host: Arc<dyn Host>,
}

filectl_plugin::export_plugin!(ThisPlugin);

impl Plugin for ThisPlugin {
    fn describe() -> Description {
        Description::new(NAME, env!("CARGO_PKG_VERSION")).with_exit()
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self { host })
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        Ok(Box::new(ThisExit { host: Arc::clone(&self.host), settings: spec.parse_options()? }))
    }
}

struct ThisExit {
    host: Arc<dyn Host>,
    settings: Settings,
}

impl Exit for ThisExit {
    /// XFCREQ. `call.request` can be altered here.
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let verb = call.request.get().command.name();
        if !self.settings.refuse.iter().any(|refused| refused.eq_ignore_ascii_case(verb)) {
            return Ok(Verdict::Continue);
        }
        let message = format!("{NAME} refuses {verb}");
        call.response.fault = Some(Fault::new(Condition::NotAuthorized, 101, message));
        Ok(Verdict::Bypass)
    }

    /// XFCREQC. `call.response` can be altered here.
    fn after_request(&self, _call: &mut Call<'_>) -> Result<Verdict> {
        self.host.count("exit_commands_total", 1);
        Ok(Verdict::Continue)
    }
}
