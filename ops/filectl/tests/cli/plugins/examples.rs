//! The plugins in sdk/examples.

use super::{Driver, built, check_case};
use crate::Sandbox;
use filectl_client::{Command, Config};
use filectl_kernel::{Kernel, Parts};
use filectl_testkit::sim::SimDisk;
use filectl_types::catalog::{Cluster, Entry, KeyField, Organization};
use filectl_types::service::{Admin, RegionService};
use std::sync::Arc;

#[test]
fn audit_notes_each_change() {
    let more = "plugins.audit = 'audit.so'\nexits = [{ plugin = 'audit', options.path = 'trail' }]";
    let sandbox = Sandbox::with_probe("vsam", "");
    sandbox.install("audit", "audit.so", ("", ""));
    let config = std::fs::read_to_string(sandbox.path("region.toml")).unwrap();
    sandbox.write("region.toml", config + more);
    let script = "WRITE FILE(KSDS) RIDFLD('01') FROM('01one')
        READ FILE(KSDS) RIDFLD('01')\nDELETE FILE(KSDS) RIDFLD('02') NOHANDLE";
    sandbox.run("exec -", script).expect(0, "");
    let trail = std::fs::read_to_string(sandbox.path("trail")).unwrap();
    let events: Vec<_> = trail.lines().filter_map(|line| line.splitn(4, ' ').last()).collect();
    assert_eq!(events, ["WRITE KSDS X'3031' NORMAL", "DELETE KSDS X'3032' NOTFND"]);
}

#[test]
fn mask_hides_fields_from_every_kind_of_read() {
    check_case(
        &["mask"],
        "#! region codepage = 'ibm-037'
        #! toml files = { PLAIN.dsname = 'K', MASKED.dsname = 'K' }
        #! toml exits = [{ plugin = 'mask', files = ['M*'], options.fields = [{ offset = 3, length = 4 }] }]
        WRITE FILE(PLAIN) RIDFLD('01') FROM('01 1234 x')
        READ FILE(masked) RIDFLD('01') => NORMAL data=X'F0F1405C5C5C5C40A7'
        READ FILE(MASKED) RIDFLD('01') LENGTH(4) => LENGERR data=X'F0F1405C'
        STARTBR FILE(MASKED) RIDFLD('01')
        READNEXT FILE(MASKED) => NORMAL data=X'F0F1405C5C5C5C40A7'
        READ FILE(MASKED) RIDFLD('01') UPDATE => NOTAUTH
        READ FILE(PLAIN) RIDFLD('01') => NORMAL data=X'F0F140F1F2F3F440A7'",
    );
}

#[test]
fn route_sends_each_sequence_to_the_file_of_its_key() {
    check_case(
        &["route"],
        "#! toml files = { ALL.dsname = 'K', LOW.dsname = 'K', HIGH.dsname = 'O' }
        #! toml [[exits]]
        #! toml plugin = 'route'
        #! toml files = ['ALL']
        #! toml options.ranges = [{ from = '5', file = 'HIGH' }, { from = '9', file = 'X', sysid = 'FAR' }]
        WRITE FILE(ALL) RIDFLD('49') FROM('49low')
        WRITE FILE(ALL) RIDFLD('50') FROM('50high')
        READ FILE(ALL) RIDFLD('90') => SYSIDERR
        STARTBR FILE(ALL) RIDFLD('00') REQID(1)
        READ FILE(ALL) RIDFLD('50') UPDATE
        READ FILE(ALL) RIDFLD('00') UPDATE => NOTFND
        REWRITE FILE(ALL) FROM('50new')
        STARTBR FILE(ALL) RIDFLD('5')
        READNEXT FILE(ALL) REQID(1) => NORMAL data='49low'
        READNEXT FILE(ALL) => NORMAL data='50new'
        RESETBR FILE(ALL) RIDFLD('00') => INVREQ
        READ FILE(HIGH) RIDFLD('00') GTEQ => NORMAL data='50new'
        READ FILE(LOW) RIDFLD('50') => NOTFND",
    );
}

#[test]
fn redb_passes_the_cases_that_fit_it() {
    let library = built("redb_store");
    let report =
        Sandbox::new().run(&format!("plugin test {}", library.display()), "").expect(0, "");
    for line in
        ["ok      backout", "ok      deadlock", "skipped esds: it needs `esds`", " 0 failed"]
    {
        assert!(report.contains(line), "{report}");
    }
}

#[test]
fn the_kernel_recovers_an_outside_access_method_after_a_power_cut() {
    for (library, access) in [("redb_store", "redb"), ("new_access_method", "starter")] {
        let sandbox = Sandbox::new();
        sandbox.install(library, "store.so", ("", ""));
        let text = format!(
            "region.name = 'T'\nplugins.p = 'store.so'\nfiles.KSDS = {{ dsname = 'K', access = '{access}' }}"
        );
        let open = |disk: &SimDisk| {
            let config = Config::parse(&text, sandbox.path("region.toml")).unwrap();
            Kernel::open_on(config, Parts::new(&[]), Arc::new(disk.clone())).unwrap()
        };
        let disk = SimDisk::new();
        let kernel = open(&disk);
        let mut cluster = Cluster::new("K", Organization::Ksds, 4, 40);
        cluster.key = KeyField { length: 2, offset: 0 };
        kernel.admin(Admin::Define(Entry::Cluster(cluster))).unwrap();
        let [mut finisher, mut laggard] = [(); 2].map(|()| Driver::new(&kernel));
        finisher.must(Command::Write, "01saved");
        laggard.must(Command::Write, "02saved");
        kernel.admin(Admin::Verify("K".into())).unwrap();
        laggard.must(Command::Write, "03logged");
        finisher.must(Command::Write, "04logged");
        finisher.must(Command::Syncpoint, "");
        for seed in 0..3 {
            let kernel = open(&disk.power_on(seed));
            let found = ["01", "02", "03", "04"].map(|key| Driver::new(&kernel).read(key));
            assert_eq!(found, ["01saved", "NOTFND", "NOTFND", "04logged"], "{access} {seed}");
        }
    }
}
