//! The Rust API, on an embedded region.

mod allocation;
mod browse;
mod catalog;
mod files;
mod reads;

use filectl_client::catalog::{AlternateIndex, Cluster, Entry, KeyField, Organization, Path};
use filectl_client::{Config, Region};
use tempfile::TempDir;

const CONFIG: &str = "
    region = { name = 'API', log_segment_size = '64KiB' }
    [files]
    K.dsname = 'T.K'
    PATH.dsname = 'T.PATH'
    E.dsname = 'T.E'
    R.dsname = 'T.R'
";

fn open(dir: &TempDir) -> Region {
    Region::from_config(Config::parse(CONFIG, dir.path().join("region.toml")).unwrap()).unwrap()
}

/// Empty files: K, with keys of 4 bytes; PATH, by K's fifth byte; the ESDS E; and the RRDS R.
fn sample() -> (TempDir, Region) {
    let dir = TempDir::new().unwrap();
    let region = open(&dir);
    let mut keyed = Cluster::new("T.K", Organization::Ksds, 5, 8);
    keyed.key = KeyField { length: 4, offset: 0 };
    let mut index = AlternateIndex::new("T.X", "T.K");
    index.key = KeyField { length: 1, offset: 4 };
    for entry in [
        Entry::Cluster(keyed),
        Entry::AlternateIndex(index),
        Entry::Path(Path::new("T.PATH", "T.X")),
        Entry::Cluster(Cluster::new("T.E", Organization::Esds, 4, 4)),
        Entry::Cluster(Cluster::new("T.R", Organization::Rrds, 4, 4)),
    ] {
        region.catalog().define(entry).unwrap();
    }
    (dir, region)
}

/// As [`sample`], with three records in K, of which the first two share an alternate key.
fn filled() -> (TempDir, Region) {
    let (dir, region) = sample();
    let task = region.task().unwrap();
    for record in ["AA10x", "AA20x", "BB10y"] {
        task.file("K").mass_insert(&record[..4], record.as_bytes()).unwrap();
    }
    task.commit().unwrap();
    (dir, region)
}
