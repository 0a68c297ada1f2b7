//! Taking a backup while updates go on.
//!
//! A backup holds a sphere's files as they were just after one checkpoint, and the changes in that
//! checkpoint that had not committed. So it stands alone. If the sphere has a forward recovery log,
//! the backup also leaves a mark there, from which a restore rolls forward.

mod file;
mod plan;
mod restore;
mod roll;

pub use restore::restore;

use super::Claim;
use crate::catalog::stem;
use crate::files::OpenFile;
use crate::journals::{self, Volume};
use crate::recovery;
use crate::region::Region;
use crate::spheres::Lease;
use file::{Input, Manifest, Output, Part};
use filectl_journal::{Entry, Event};
use filectl_log::Lsn;
use filectl_plugin::io::Storage;
use filectl_types::service::BackupReport;
use filectl_types::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;
use uuid::Uuid;

fn directory_and_name<'a>(region: &Region, path: &'a Path) -> Result<(Arc<dyn Storage>, &'a str)> {
    let invalid =
        || Error::new(ErrorKind::Invalid, "that is no name for a file").at(path.display());
    let name = path.file_name().and_then(|name| name.to_str()).ok_or_else(invalid)?;
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    Ok(((region.journals.volumes)(directory.unwrap_or(Path::new(".")), Volume::Backups)?, name))
}

pub fn backup(
    region: &Arc<Region>,
    (name, path): (&str, &Path),
    verify: bool,
) -> Result<BackupReport> {
    let claim = Claim::shared(region, name)?;
    let (directory, file) = directory_and_name(region, path)?;
    file::check_replaceable(&*directory, file).map_err(|error| error.at(path.display()))?;
    claim.view.check_usable()?;
    let (lease, id) = (claim.lease()?, Uuid::new_v4());
    let unfinished = format!("unfinished-{id}.backup");
    let written = Output::create(&*directory, &unfinished, id).and_then(|output| {
        let report = write(&claim, &lease, id, &Arc::new(output))?;
        if verify {
            let copy = Input::open(&*directory, &unfinished, path.display().to_string())?;
            restore::rehearse(region, copy, &lease.layout).map_err(|error| error.at(name))?;
        }
        directory.rename(&unfinished, file)?;
        directory.sync().map(|()| report)
    });
    // Best effort: what is left of a failure is only in the way.
    written.inspect_err(|_| drop(directory.remove(&unfinished)))
}

fn write(claim: &Claim, lease: &Lease, id: Uuid, output: &Arc<Output>) -> Result<BackupReport> {
    let (region, layout, journals) = (&*claim.region, &lease.layout, &claim.region.journals);
    let (dsname, mut catalog) =
        (layout.cluster.name.clone(), region.catalog.get().as_ref().clone());
    let stream = journals.forward_of(region, layout)?.map(|stream| {
        journals.tie_forward(region, layout, &stream)?;
        let position = journals.stream(region, &stream)?.1.unwrap_or(1);
        journals::note(region, Entry::new("", &dsname, layout.id, Event::Backup { id }), false)?;
        // Their units of work would end with no word to the stream. If they open again without
        // forward recovery, the gap comes after the mark.
        claim.close_files(OpenFile::updates_unforwarded, false)?;
        Ok::<_, Error>((stream, position))
    });
    let mut manifest = Manifest {
        key: journals::key(region, layout.id),
        origin: journals.origin(region, layout.id),
        stream: stream.transpose()?,
        items: catalog.remove(&dsname),
        access: lease.access.clone(),
        options: lease.options.clone(),
        lsn: 0,
        unix_microseconds: 0,
        files: Vec::new(),
    };
    lease.call(region, |_| Ok(()))?;
    let (hold, prefix) = (journals.hold(region), format!("{}.", stem(layout.id)));
    let frozen = lease.checkpoint(region, false, |store| {
        (manifest.lsn, manifest.unix_microseconds) =
            (store.checkpoint_lsn()?, filectl_journal::now());
        let is_the_plugin_s =
            |name: &str| name.starts_with(&prefix) && !recovery::is_redo_file(layout.id, name);
        region.freezer.freeze(is_the_plugin_s, |files| {
            if files.is_empty() {
                return Err(Error::new(ErrorKind::NotFound, "its files have been deleted"));
            }
            let suffixed =
                files.into_iter().map(|(name, size)| (name[prefix.len()..].into(), size));
            manifest.files = suffixed.collect();
            output.push(manifest.part());
            let output = Arc::clone(output);
            Ok(Arc::new(move |file, offset, bytes: Result<Vec<u8>>| {
                output.push(bytes.map(|bytes| Part::Chunk { file, offset, bytes: bytes.into() }))
            }))
        })
    })?;
    recovery::open_changes(region, hold.0..Lsn(manifest.lsn), layout.id, |change| {
        output.push(Ok(Part::Uncommitted(change)))
    })?;
    drop(hold);
    frozen.finish(|| region.check_running().and_then(|()| output.check()))?;
    if manifest.stream.is_some() {
        // The stream must reach the checkpoint even if the data directory is lost at once.
        journals.catch_up(region)?;
    }
    let Manifest { unix_microseconds, stream, .. } = manifest;
    Ok(BackupReport { dsname, bytes: output.finish()?, unix_microseconds, stream })
}
