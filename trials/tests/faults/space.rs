//! A day's work on a disk that fills up, or fails a sync, at each of its steps.

use crate::site::{Link, Site};
use crate::{BANK, audited, open};
use filectl_client::catalog::{AlternateIndex, Cluster, DeleteOptions, Entry, KeyField};
use filectl_client::catalog::{LoadOptions, Organization};
use filectl_client::{Condition, Error, ErrorKind, FileError, Result};
use filectl_plugin::io::Storage;
use filectl_testkit::sim::{Lasting, SimDisk};
use filectl_trials::transfer;

const MORE_FILES: &str = r#"
BLOCKS = { dsname = "T.BLOCKS", access = "bdam", options = { block_size = 4000, blocks = 50 } }
"#;
const TRANSFERS: u64 = 60;
const LOADED: u32 = 400;

type Step = Box<dyn Fn(&Site) -> Result<()>>;

fn from_condition(error: FileError) -> Error {
    let full = error.is(Condition::NoSpace);
    Error::new(if full { ErrorKind::NoSpace } else { ErrorKind::Io }, error.to_string())
}

/// Each is done wholly or not at all, so it can be tried again.
fn steps() -> Vec<(&'static str, Step)> {
    let define = |site: &Site| {
        let mut cluster = Cluster::new("T.K", Organization::Ksds, 200, 200);
        cluster.key = KeyField { length: 4, offset: 0 };
        site.region.catalog().define(Entry::Cluster(cluster)).map(drop)
    };
    let load = |site: &Site| {
        let mut loader = site.region.catalog().loader("T.K", LoadOptions::default())?;
        (0..LOADED).try_for_each(|number| loader.add(&number.to_be_bytes().repeat(50)))?;
        Ok(loader.finish().map(drop)?)
    };
    let define_index = |site: &Site| {
        let mut index = AlternateIndex::new("T.X", "T.K");
        index.key = KeyField { length: 100, offset: 4 };
        site.region.catalog().define(Entry::AlternateIndex(index)).map(drop)
    };
    let write_blocks = |site: &Site| {
        let task = site.region.task()?;
        let write = |block| task.file("BLOCKS").write(&[0, 0, block], &[7; 4000]);
        (0..10).try_for_each(write).and_then(|()| task.commit()).map_err(from_condition)
    };
    let mut steps: Vec<(_, Step)> = vec![
        ("DEFINE", Box::new(define)),
        ("load", Box::new(load)),
        ("DEFINE AIX", Box::new(define_index)),
        ("BLDINDEX", Box::new(|site| site.region.catalog().build_index("T.X").map(drop))),
        ("BDAM", Box::new(write_blocks)),
        ("swap", Box::new(|site| site.kernel.renew_plugin("bdam"))),
    ];
    for id in 0..TRANSFERS {
        let step = move |site: &Site| transfer(&site.region.task()?, id).map_err(from_condition);
        steps.push(("transfer", Box::new(step)));
    }
    steps.push(("VERIFY", Box::new(|site| site.region.catalog().verify("BANK.HISTORY"))));
    steps
}

fn start() -> Site {
    let site =
        Site::start(SimDisk::new(), &format!("{BANK}{MORE_FILES}"), &Link::default()).unwrap();
    filectl_trials::found(&site.region, &["LEFT", "RIGHT", "HISTORY"]).unwrap();
    site
}

/// What a whole day adds to the disk, and how many operations it takes.
fn needs() -> (u64, u64) {
    let site = start();
    let (bytes, operations) = (site.disk.used_bytes(), site.disk.operations());
    steps().iter().for_each(|(_, step)| step(&site).unwrap());
    (site.disk.used_bytes() - bytes, site.disk.operations() - operations)
}

#[test]
fn wherever_the_disk_fills_the_answer_is_nospace_and_the_step_works_once_there_is_room() {
    let (mut refused, points) = (std::collections::BTreeSet::new(), 24 * crate::seeds().end);
    let bytes = needs().0;
    for room in (0..points).map(|point| bytes * point / points) {
        let site = start();
        site.disk.set_capacity(Some(site.disk.used_bytes() + room));
        for (name, step) in steps() {
            let Err(error) = step(&site) else { continue };
            assert_eq!(error.kind(), ErrorKind::NoSpace, "{name} with {room} bytes: {error}");
            refused.insert(name);
            site.disk.set_capacity(None);
            step(&site).unwrap_or_else(|error| panic!("{name} again, after {room} bytes: {error}"));
        }
        let region = open(&site.disk.power_on(room), BANK).unwrap();
        assert_eq!(audited(&region), TRANSFERS as usize);
        assert_eq!(region.catalog().statistics("T.K").unwrap().records, u64::from(LOADED));
        assert!(region.catalog().examine("T.K").unwrap().faults.is_empty());
        region.catalog().delete("T.K", DeleteOptions::default()).unwrap();
    }
    assert!(["load", "BLDINDEX", "BDAM"].iter().all(|name| refused.contains(name)), "{refused:?}");
}

#[test]
fn after_any_sync_has_failed_nothing_more_is_written() {
    let mut failed = 0;
    // The transfers, which are alike, come after the first hundred operations.
    let chosen = |operation: &u64| crate::seeds().end > 1 || *operation < 100 || operation % 9 < 2;
    for operation in (0..needs().1).filter(chosen) {
        let (site, kind) =
            (start(), [ErrorKind::Io, ErrorKind::NoSpace][operation as usize / 2 % 2]);
        site.disk.fail_at(site.disk.operations() + operation, kind, Lasting::Once);
        let first = steps().into_iter().find_map(|(name, step)| Some((name, step(&site).err()?)));
        let Some((name, error)) = first.filter(|(_, error)| error.message().contains("in a sync"))
        else {
            continue;
        };
        // A new segment that found no room is thrown away, so nothing rests on its sync.
        if error.message().contains("the system log cannot grow") {
            continue;
        }
        failed += 1;
        let written = site.region.task().unwrap().file("HISTORY").write(&[9; 8], &[9; 32]);
        assert!(written.is_err_and(|e| e.is(Condition::IoError)), "{name} at {operation}: {error}");
    }
    assert!(failed > 10, "{failed}");
}

#[test]
fn a_catalog_that_lacks_only_its_last_byte_does_not_count() {
    let (old, cluster) = (SimDisk::new(), Cluster::new("T.NEW", Organization::Esds, 80, 80));
    open(&old, "").unwrap().close().unwrap();
    let new = old.reopen();
    open(&new, "").unwrap().catalog().define(Entry::Cluster(cluster)).unwrap();
    let longer = new.contents("catalog.a").unwrap();
    for (length, entries) in [(longer.len(), 1), (longer.len() - 1, 0)] {
        let disk = old.reopen();
        disk.open("catalog.a").unwrap().write_at(&longer[..length], 0).unwrap();
        assert_eq!(open(&disk, "").unwrap().catalog().entries().unwrap().len(), entries);
    }
}
