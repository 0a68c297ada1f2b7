//! A key-range routing exit: one file name in programs, and several files or regions behind it.
//!
//! ```toml
//! [[exits]]
//! plugin = "route"
//! files = ["ACCT"]    # one entry for each file that is split
//! options.ranges = [{ from = "4", file = "ACCT2" }, { from = "7", file = "ACCT3", sysid = "FOR1" }]
//! ```
//!
//! Keys below the first range stay with the file itself. A browse or a GENERIC command stays in
//! the range that it starts in. TOKEN, MASSINSERT and REQIDs above 6 are refused.

use filectl_plugin::{Call, Command, Condition, Description, Exit, ExitSpec, Fault, Host, Options};
use filectl_plugin::{Error, ErrorKind, Plugin, Result, Verdict};
use serde::Deserialize;
use std::sync::Arc;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    ranges: Vec<Range>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Range {
    from: String,
    file: String,
    sysid: Option<String>,
}

struct Routing;

filectl_plugin::export_plugin!(Routing);

impl Plugin for Routing {
    fn describe() -> Description {
        Description::new("route", env!("CARGO_PKG_VERSION")).with_exit()
    }

    fn start(_: Arc<dyn Host>) -> Result<Self> {
        Ok(Self)
    }

    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        let Settings { ranges } = spec.parse_options()?;
        let starts = ranges.iter().map(|range| spec.encode(&range.from));
        let starts = starts.collect::<Result<Vec<_>>>()?;
        if starts.len() > 255 || !starts.is_sorted_by(|a, b| a < b) {
            let message = "options: give up to 255 ranges, ascending in the region's code page";
            return Err(Error::new(ErrorKind::Config, message));
        }
        Ok(Box::new(Router { ranges, starts, blank: spec.encode(" ")?[0] }))
    }
}

/// Routes are numbered from 1, and 0 is the file itself. The task token holds eight of them: that
/// of the pending update, then that of each browse.
struct Router {
    ranges: Vec<Range>,
    starts: Vec<Vec<u8>>,
    blank: u8,
}

/// The request token of a command that begins a sequence: this, plus 256 × its slot, plus its route.
const BEGINS: u64 = 1 << 16;

impl Router {
    fn route(&self, key: &[u8]) -> u8 {
        // A short key is padded with blanks before it is looked for.
        let padded = || key.iter().chain(std::iter::repeat(&self.blank));
        self.starts.partition_point(|start| start.iter().le(padded().take(start.len()))) as u8
    }
}

fn refuse(call: &mut Call<'_>, message: &'static str) -> Result<Verdict> {
    call.response.fault = Some(Fault::new(Condition::InvalidRequest, 0, message));
    Ok(Verdict::Bypass)
}

impl Exit for Router {
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        use Command::{EndBrowse, ReadNext, ReadPrevious, ResetBrowse, StartBrowse};
        let (request, routes) = (call.request.get(), call.task_token.to_le_bytes());
        if self.ranges.is_empty() {
            return Ok(Verdict::Continue);
        }
        let unroutable = request.options.intersects(Options::TOKEN | Options::MASSINSERT);
        if unroutable || !(0..7).contains(&request.reqid) {
            return refuse(call, "a routed file takes no TOKEN, MASSINSERT or REQID above 6");
        }
        let (browse, keyed) = (1 + request.reqid as usize, request.ridfld.map(|k| self.route(k)));
        let (route, begins) = match request.command {
            StartBrowse => (keyed.unwrap_or(0), Some(browse)),
            ResetBrowse if keyed != Some(routes[browse]) => {
                return refuse(call, "a browse of a routed file stays in its range");
            }
            ResetBrowse | ReadNext | ReadPrevious | EndBrowse => (routes[browse], None),
            _ => {
                (keyed.unwrap_or(routes[0]), request.options.contains(Options::UPDATE).then_some(0))
            }
        };
        call.request_token =
            begins.map_or(0, |slot| BEGINS | (slot as u64) << 8 | u64::from(route));
        if let Some(range) = route.checked_sub(1).map(|at| &self.ranges[usize::from(at)]) {
            call.request.set_file(&range.file);
            call.request.set_sysid(range.sysid.as_deref());
        }
        Ok(Verdict::Continue)
    }

    /// Only a command that succeeds begins a sequence.
    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let succeeded = call.response.fault.is_none() || call.response.length.is_some();
        if succeeded && call.request_token & BEGINS != 0 {
            let ([route, slot, ..], mut routes) =
                (call.request_token.to_le_bytes(), call.task_token.to_le_bytes());
            routes[usize::from(slot)] = route;
            call.task_token = u64::from_le_bytes(routes);
        }
        Ok(Verdict::Continue)
    }
}
