//! Journals and backups of data sets in a facility.

use super::region::{DEFINE_SHARED, Exec, FILES, region};
use super::{Home, Postgres, in_both_homes};
use crate::journals::{brief, script};

in_both_homes!(a_region_journals_its_own_changes);

fn a_region_journals_its_own_changes(home: &mut dyn Home) {
    let files =
        "files.K = { dsname = 'S.K', access = 'rls', journal = { name = 'J', add = 'all' } }";
    let (journaled, other) = (region(&home.url(), files), region(&home.url(), FILES));
    other.run("ams -", DEFINE_SHARED).expect(0, "");
    other.run("exec -", script("01a")).expect(0, "");
    journaled.run("exec -", script("=01b . -01 ! 02a")).expect(0, "");
    // One is lost with the facility, and one with the region.
    let mut exec = Exec::start(&journaled);
    exec.run(&script("-02"));
    home.kill();
    home.restart();
    exec.expect("SYNCPOINT", "ROLLEDBACK");
    exec.run(&script("B:-01 =02b ."));
    drop(exec);
    assert_eq!(
        brief(&journaled.entries("J")),
        "tie-up, update 01a 01b, commit, delete 01b, undo 01b, backout, before-add 02a, add 02a, \
         commit, delete 02a, undo 02a, backout, delete 01b, update 02a 02b, commit, undo 01b, backout"
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_has_its_own_backups() {
    let database = Postgres::start("");
    let region = region(&database.url(), FILES);
    region.run("ams -", DEFINE_SHARED).expect(0, "");
    for command in ["backup S.K copy", "restore S.K copy"] {
        region.run(command, "").expect(1, "pg_basebackup");
    }
}
