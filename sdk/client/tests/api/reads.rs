//! A READ with no options takes a shorter way through the kernel, and must give the same results.

use filectl_client::catalog::{Cluster, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{Command, Condition, Config, Options, Region, Request, Response};
use filectl_types::service::RegionService;
use tempfile::TempDir;

const FILES: [(&str, &str); 10] = [
    ("VSAM", ""),
    ("CMT", ", access = 'cmt'"),
    ("UMT", ", access = 'umt'"),
    ("GAPS", ", access = 'umt', options.max_records = 2"),
    ("CFDT", ", access = 'cfdt'"),
    ("POOLED", ", dispatch = 'pool'"),
    ("FIXED", ", record_format = 'fixed'"),
    ("BROWSE", ", operations = ['browse']"),
    ("UPDATE", ", operations = ['update']"),
    ("ADD", ", operations = ['add']"),
];

/// Each key's record, of which the last is the longest that the cluster takes.
fn records(longest: usize) -> [Vec<u8>; 4] {
    [(b'A', 3), (b'B', 8), (b'C', longest - 1), (b'D', longest)].map(|(key, length)| {
        [b'.', key, key].into_iter().chain((3..length).map(|at| at as u8)).collect()
    })
}

fn loaded(dir: &TempDir, longest: usize) -> Config {
    let files = FILES.map(|(name, rest)| format!("files.{name} = {{ dsname = 'T.K'{rest} }}\n"));
    let text =
        format!("region = {{ name = 'API', log_segment_size = '64KiB' }}\n{}", files.concat());
    let config = Config::parse(&text, dir.path().join("region.toml")).unwrap();
    let region = Region::from_config(config.clone()).unwrap();
    let mut cluster = Cluster::new("T.K", Organization::Ksds, 8, longest as u32);
    cluster.key = KeyField { length: 2, offset: 1 };
    region.catalog().define(Entry::Cluster(cluster)).unwrap();
    let mut loader = region.catalog().loader("T.K", LoadOptions::default()).unwrap();
    records(longest).iter().for_each(|record| loader.add(record).unwrap());
    loader.finish().unwrap();
    region.close().unwrap();
    config
}

#[test]
fn a_read_gives_the_same_with_and_without_equal() {
    for longest in [13, 1024, 1025] {
        let dir = TempDir::new().unwrap();
        let region = Region::open_kernel(loaded(&dir, longest)).unwrap();
        let mut task = region.begin().unwrap();
        // They are used again, so that nothing of one read may show in the next.
        let (mut plain, mut general) = (Response::default(), Response::default());
        for (file, _) in FILES {
            for key in ["AA", "DD", "ZZ", "BB", "CC", "A", "AAA"] {
                let mut request = Request::new(Command::Read, file);
                request.ridfld = Some(key.as_bytes());
                for (key_length, area) in [(Some(1), None), (Some(2), Some(8)), (None, None)] {
                    (request.key_length, request.into_length) = (key_length, area);
                    request.options = Options::EQUAL | Options::AWAIT_LOAD;
                    task.execute(&request, &mut general);
                    request.options = Options::empty();
                    task.execute(&request, &mut plain);
                    assert_eq!(plain, general, "{request:?}");
                }
                let stored = records(longest).into_iter().find(|it| it[1..3] == *key.as_bytes());
                let wanted = match stored {
                    _ if file == "ADD" => (Condition::InvalidRequest, Vec::new()),
                    _ if key.len() != 2 => continue,
                    Some(record) if file != "GAPS" || key < "CC" => (Condition::Normal, record),
                    _ => (Condition::NotFound, Vec::new()),
                };
                assert_eq!((plain.condition(), &plain.data), (wanted.0, &wanted.1), "{request:?}");
            }
        }
    }
}
