//! Files that earlier releases wrote must open for ever. Never write these fixtures again.

use crate::rig::*;
use filectl_plugin::Index;
use filectl_plugin::catalog::Organization;
use filectl_plugin::io::Storage;
use filectl_testkit::sim::SimDisk;

/// Five records were added, of 100, 100, 150, 100 and 700 bytes, and the fourth was backed out.
#[test]
fn version_1_opens() {
    let mut spec = spec(Organization::Esds, 512, 1000);
    add_index(&mut spec, 1, 8);
    let disk = SimDisk::new();
    disk.create(FILE).unwrap().write_at(include_bytes!("esds-v1.vsam"), 0).unwrap();
    let rig = Rig::start(disk, &spec, TINY_POOL, false).unwrap();
    assert_eq!(rig.set.checkpoint_lsn(), Ok(42));
    assert_eq!(rig.set.examine().unwrap().faults, [""; 0]);
    assert_eq!(rig.numbers(Index::BASE), [0, 100, 200, 512]);
    assert_eq!(rig.numbers(Index(1)), [100, 512, 0, 200]);
    assert_eq!(rig.get(Index::BASE, 512), Ok(Some(record(512, "a", 700))));
    assert_eq!(rig.get(Index::BASE, 350), Ok(None));
    assert_eq!(rig.set.next_address(1), Ok(1536));

    // The token of the insert at RBA 100.
    let insert = Logged::new(&id(100), None, Some(&record(100, "a", 100)));
    rig.apply(Logged { token: vec![1, 1, 0, 3], ..insert }.reversed()).unwrap();
    assert_eq!(rig.set.statistics(Index(1)).unwrap().records, 3);
    rig.examine();
}
