//! An audit exit: one line for each file command, with its result.
//!
//! ```toml
//! [[exits]]
//! plugin = "audit"
//! options = { path = "audit.log", reads = true }
//! ```
//!
//! Without `path` the lines go to the region's log. They tell what was asked for, whether or not
//! it later commits, and never hold record data.

use filectl_plugin::{Call, Command, Description, Exit, ExitSpec, Host, Level, Plugin, Verdict};
use filectl_plugin::{Error, Result};
use serde::Deserialize;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::time::{SystemTime, UNIX_EPOCH};
use std::{path::PathBuf, sync::Arc};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    path: Option<PathBuf>,
    /// Whether to note every command, and not only those that change records.
    reads: bool,
}

struct Audit(Arc<dyn Host>);

filectl_plugin::export_plugin!(Audit);

impl Plugin for Audit {
    fn describe() -> Description {
        Description::new("audit", env!("CARGO_PKG_VERSION")).with_exit()
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self(host))
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        let Settings { path, reads } = spec.parse_options()?;
        let open = |path: PathBuf| {
            let opened = OpenOptions::new().create(true).append(true).open(&path);
            opened.map_err(|error| Error::from(error).at(path.display()))
        };
        let file = path.map(|path| open(spec.directory.join(path))).transpose()?;
        Ok(Box::new(Trail { host: Arc::clone(&self.0), file, reads }))
    }
}

struct Trail {
    host: Arc<dyn Host>,
    file: Option<File>,
    reads: bool,
}

impl Exit for Trail {
    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let (request, response) = (call.request.get(), &call.response);
        let changes =
            matches!(request.command, Command::Write | Command::Rewrite | Command::Delete);
        if !changes && !self.reads {
            return Ok(Verdict::Continue);
        }
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let key: String = response.ridfld.iter().map(|byte| format!("{byte:02X}")).collect();
        let (task, command, condition) = (call.task, request.command.name(), response.condition());
        let line =
            format!("{time:.3} task {task} {command} {} X'{key}' {condition}\n", request.file);
        match self.file.as_ref() {
            // One write keeps tasks' lines apart. If it fails the task abends, and is backed out.
            Some(mut file) => file.write_all(line.as_bytes())?,
            None => self.host.log(Level::Info, line.trim_end()),
        }
        self.host.count("audit_lines_total", 1);
        Ok(Verdict::Continue)
    }
}
