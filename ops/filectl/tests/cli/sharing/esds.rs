//! The addresses that an ESDS in a facility gives out.

use super::region::{Exec, region};
use super::{Home, Postgres, in_both_homes};
use crate::Sandbox;
use filectl_client::Region;
use std::collections::BTreeSet;

in_both_homes!(addresses_are_those_of_a_local_cluster, regions_append_at_once);

fn with_esds(url: &str, settings: &str) -> Sandbox {
    let files = "files.E = { dsname = 'S.E', access = 'rls' }\nfiles.OWN.dsname = 'OWN.E'";
    region(url, &format!("{files}\n{settings}"))
}

fn define(region: &Sandbox, name: &str) {
    let deck = format!(
        " DEFINE CLUSTER (NAME({name}) NONINDEXED -\n RECORDSIZE(9 1600) CISZ(512) SPANNED)"
    );
    region.run("ams -", deck).expect(0, "");
}

fn addresses_are_those_of_a_local_cluster(home: &mut dyn Home) {
    let region = with_esds(&home.url(), "");
    region.write("in", "one\ntwo\nthree\n");
    for name in ["S.E", "OWN.E"] {
        define(&region, name);
        region.run(&format!("load {name} in --format text"), "").expect(0, "");
    }
    // Runs of one length, lengths at each edge of a control interval, and a unit of work so large
    // that PostgreSQL has to begin its transaction.
    let edges = [5, 5, 505, 506, 502, 1, 1, 1004, 1005, 251, 251, 1, 250, 249, 250, 250, 1506];
    let mut random = fastrand::Rng::with_seed(1);
    let runs = (0..40).flat_map(|_| std::iter::repeat_n(random.usize(1..200), random.usize(1..5)));
    let mut exec = Exec::start(&region);
    for length in edges.into_iter().chain(runs) {
        let [shared, own] = ["E", "OWN"].map(|file| {
            exec.run(&format!("WRITE FILE({file}) RBA FROM('{}')", "x".repeat(length)))
        });
        assert_eq!(shared["ridfld"], own["ridfld"], "{length}");
    }
    exec.run("SYNCPOINT");
    drop(exec);
    let unload = |name| {
        region.run(&format!("load {name} in --format text"), "").expect(0, "");
        region.run("ams -", format!(" PRINT INDATASET({name}) SKIP(100) CHARACTER")).expect(0, "")
    };
    assert_eq!(unload("S.E").replace("S.E", "OWN.E"), unload("OWN.E"));
}

fn regions_append_at_once(home: &mut dyn Home) {
    let regions = [(); 2].map(|()| with_esds(&home.url(), ""));
    define(&regions[0], "S.E");
    let mut execs = regions.each_ref().map(Exec::start);
    execs.iter_mut().for_each(|exec| exec.send(&["WRITE FILE(E) RBA FROM('abc')"; 30].join("\n")));
    let mut addresses = BTreeSet::new();
    for exec in &mut execs {
        addresses.extend((0..30).map(|_| exec.receive().unwrap()["ridfld"].to_string()));
    }
    assert_eq!(addresses.len(), 60);
    // A new record is locked from the start, so one region or the other is refused.
    let outcomes = execs
        .each_mut()
        .map(|exec| exec.ask("READ FILE(E) RIDFLD(0) RBA UPDATE NOSUSPEND").unwrap());
    let outcomes: BTreeSet<_> = outcomes.iter().map(super::region::outcome).collect();
    assert_eq!(outcomes, ["NORMAL", "RECORDBUSY"].into());
    execs[0].run("SYNCPOINT ROLLBACK");
    execs[1].run("SYNCPOINT");
    drop(execs);
    assert_eq!(regions[0].run("unload S.E - --format text", "").expect(0, ""), "abc\n".repeat(30));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_append_waits_for_a_load() {
    let database = Postgres::start("");
    let [one, two] = [(); 2].map(|()| with_esds(&database.url(), "region.lock_timeout = '300ms'"));
    define(&one, "S.E");
    let (batch, mut exec) = (Region::open(one.path("")).unwrap(), Exec::start(&two));
    let mut loader = batch.catalog().loader("S.E", Default::default()).unwrap();
    loader.add(b"loaded").unwrap();
    exec.expect("WRITE FILE(E) RBA FROM('added')", "AFCV");
    loader.finish().unwrap();
    assert_eq!(exec.run("WRITE FILE(E) RBA FROM('added')")["ridfld"], "00000006");
}
