//! Loading a plugin, and swapping one, while work goes on.
//!
//! The kernel keeps browse positions, locks and undo, so a sphere can be checkpointed and closed by
//! one build and opened by the next between any two calls. Spheres change over one at a time, and
//! each holds its requests only for the open, and the redo of what came after that checkpoint.

use super::{Build, Code, Method, library};
use crate::catalog::Layout;
use crate::region::Region;
use crate::sphere::Sphere;
use crate::spheres;
use filectl_config::Config;
use filectl_locks::{Mode, Owner};
use filectl_types::service::PluginStatus;
use filectl_types::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const DRAIN_ROUNDS: usize = 8;

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

pub fn load(region: &Region, name: &str, path: &Path) -> Result<PluginStatus> {
    let plugins = &region.plugins;
    let _changing = plugins.changing.lock();
    if plugins.get(name).is_ok() {
        return Err(Error::new(
            ErrorKind::Duplicate,
            format!("plugin {name} is loaded; swap it instead"),
        ));
    }
    let code = library::load(&region.config.region.plugin_dir, path)?;
    let build = start(region, name, code, None)?;
    plugins.publish(&build);
    tracing::info!("plugin {name} was loaded from {}", build.code.source);
    Ok(build.status())
}

/// Takes the new plugins and the exits of a new configuration. Returns a note on each that it left.
pub fn reload(region: &Region, config: &Config) -> Vec<String> {
    let mut notes = Vec::new();
    for (name, path) in &config.plugins {
        let place = config.place(&["plugins", name]);
        let named = region.config.region.plugin_dir.join(path).canonicalize().ok();
        match region.plugins.get(name) {
            Ok(build) if Path::new(&build.code.source).canonicalize().ok() == named => {}
            Ok(_) => notes.push(format!(
                "{place}: this takes effect at the next start, or by `filectl plugin swap`"
            )),
            Err(_) => notes.extend(load(region, name, path).err().map(|e| format!("{place}: {e}"))),
        }
    }
    let unchanged = |error| format!("{error}; the exits stay as they were");
    notes.extend(region.exits.configure(region, config).err().map(unchanged));
    notes
}

/// Swaps in the library at `path`, or with `None` the build that the last swap replaced.
pub fn swap(region: &Region, name: &str, path: Option<&Path>) -> Result<PluginStatus> {
    swap_to(region, name, |old| match path {
        Some(path) => library::load(&region.config.region.plugin_dir, path),
        None => old
            .previous
            .clone()
            .ok_or_else(|| invalid(format!("plugin {name} has not been swapped"))),
    })
}

/// Swaps in a new instance of the build that is serving.
pub fn renew(region: &Region, name: &str) -> Result<PluginStatus> {
    swap_to(region, name, |old| Ok(old.code.clone()))
}

fn swap_to(
    region: &Region,
    name: &str,
    successor: impl FnOnce(&Build) -> Result<Code>,
) -> Result<PluginStatus> {
    let _changing = region.plugins.changing.lock();
    let old = region.plugins.get(name)?;
    let code = successor(&old)?;
    let source = code.source.clone();
    let owner = region.new_owner();
    let swapped = check_successor(&old, &code).and_then(|()| {
        let new = start(region, name, code, Some(&old))?;
        for (file, config) in region.files.definitions.load().iter() {
            if let Some(method) = new.method(&config.access).filter(|_| config.remote.is_none()) {
                method.plan(file, config).map_err(|e| e.at(format_args!("file {file}")))?;
            }
        }
        let exits = region.exits.create_for(region, &new)?;
        hand_over(region, owner, &old, &new)?;
        region.exits.replace(exits);
        Ok(new.status())
    });
    region.locks.release_all(owner);
    let refused = |error: Error| {
        error.at(format_args!("{source} cannot replace {name}, which goes on serving"))
    };
    swapped.map_err(refused).inspect(|_| {
        region.telemetry.count("plugin_swaps_total");
        tracing::info!("plugin {name} is now {source}");
    })
}

fn check_successor(old: &Build, new: &Code) -> Result<()> {
    let (was, is) = (&old.code.description, &new.description);
    if was.exit && !is.exit {
        return Err(invalid(format!("it is plugin `{}`, which has no exit", is.name)));
    }
    if let Some(scheme) = was.facilities.iter().find(|scheme| !is.facilities.contains(scheme)) {
        return Err(invalid(format!(
            "it is plugin `{}`, which knows no `{scheme}:` URLs",
            is.name
        )));
    }
    // Open files have been told what their access method can do.
    match was
        .access_methods
        .iter()
        .find(|method| !is.access_methods.iter().any(|other| other.covers(method)))
    {
        Some(lost) => Err(invalid(format!(
            "it is plugin `{}`, which lacks access `{}` or part of it",
            is.name, lost.name
        ))),
        None => Ok(()),
    }
}

fn start(region: &Region, name: &str, code: Code, old: Option<&Build>) -> Result<Arc<Build>> {
    for method in &code.description.access_methods {
        if let Some(other) =
            region.plugins.method(&method.name).ok().filter(|other| other.build.name != name)
        {
            return Err(invalid(format!(
                "plugin {} already offers access `{}`",
                other.build.name, method.name
            )));
        }
    }
    let build = Build::start(name, code, &region.config, &region.storage, &region.telemetry)?;
    let (generation, previous) =
        old.map_or((1, None), |old| (old.generation + 1, Some(old.code.clone())));
    Ok(Arc::new(Build { generation, previous, ..build }))
}

/// Moves the old build's spheres to the new one and publishes it, or leaves them all with the old.
fn hand_over(region: &Region, owner: Owner, old: &Arc<Build>, new: &Arc<Build>) -> Result<()> {
    let is_old = |sphere: &Arc<Sphere>| old.method(&sphere.access).is_some();

    let catalog = region.catalog.get();
    let stored_by_old =
        |layout: &Layout| layout.format.as_ref().is_some_and(|format| old.method(format).is_some());
    for layout in
        catalog.items.values().filter_map(|item| catalog.layout(item.id)).filter(stored_by_old)
    {
        region.spheres.hold_still(|open| {
            let closed = open.iter().all(|sphere| sphere.layout.id != layout.id);
            if closed { try_opening(region, layout.id, old, new) } else { Ok(()) }
        })?;
    }
    region.spheres.all().iter().filter(|sphere| is_old(sphere)).for_each(|s| drain(region, s));
    // Dropped last, when nothing waits for their buffers to be freed.
    let mut detached = Vec::new();
    region.spheres.hold_still(|open| {
        let open: Vec<_> = open.into_iter().filter(is_old).collect();
        for sphere in &open {
            // A load's records are in no log, so they could not be handed over.
            let busy = |_| {
                Error::new(ErrorKind::InUse, "a utility has it").at(&sphere.layout.cluster.name)
            };
            region
                .locks
                .try_acquire(owner, &spheres::lock_name(sphere.layout.id), Mode::Shared)
                .map_err(busy)?;
        }
        let mut to = |build: &Arc<Build>, sphere: &Sphere| {
            let method: Option<Method> = build.method(&sphere.access);
            let moved = method.map_or(Ok(None), |method| sphere.hand_over(region, method));
            moved.map(|store| detached.push(store))
        };
        for (done, sphere) in open.iter().enumerate() {
            if let Err(error) = to(new, sphere) {
                for error in open[..done].iter().filter_map(|sphere| to(old, sphere).err()) {
                    tracing::error!("a data set stays with the build that was refused: {error}");
                }
                return Err(error);
            }
        }
        region.plugins.publish(new);
        Ok(())
    })
}

/// Checkpoints with requests flowing, for as long as each round is much shorter than the last. That
/// leaves little to redo while they are held.
fn drain(region: &Region, sphere: &Sphere) {
    let mut last = Duration::MAX;
    for _ in 0..DRAIN_ROUNDS {
        let began = Instant::now();
        // What cannot be saved is redone too.
        if sphere.save(region).is_err() || began.elapsed() > last / 4 * 3 {
            return;
        }
        last = began.elapsed();
    }
}

/// Fails if the old build can open a closed sphere and the new one cannot.
fn try_opening(region: &Region, id: u64, old: &Arc<Build>, new: &Arc<Build>) -> Result<()> {
    let Some(layout) = region.catalog.get().layout(id) else { return Ok(()) };
    let (method, options) = spheres::default_opening(region, &layout)?;
    let open = |build: &Arc<Build>| match build.method(&method.capabilities.name) {
        Some(method) => Sphere::open(region, layout.clone(), method, &options).map(drop),
        None => Ok(()),
    };
    open(new).or_else(|error| if open(old).is_ok() { Err(error) } else { Ok(()) })
}
