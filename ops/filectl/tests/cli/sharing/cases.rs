//! The conformance cases of both access methods, in each home.

use super::{Facility, Home, Postgres};
use filectl_testkit::conformance::{Case, Runner, cases};

/// It opens a cluster in non-RLS mode, which only the region's own allow. That a facility's refuse
/// is tested in `utilities`.
const OWN_CLUSTER: &str = "rls-one-mode";

/// PostgreSQL shows a task nothing that another has yet to commit. These are the lines of cases that
/// rely on that, and what stands in their place.
const NO_DIRTY_READS: [(&str, &str, &str); 7] = [
    ("browse-changes", "READNEXT FILE(K) => END", "B: SYNCPOINT\nREADNEXT FILE(K) => END"),
    ("lock-duration", "('AA10') => NORMAL data='AA10new'", "('AA10') => NORMAL data='AA10one'"),
    ("lock-duration", "numrec=1 waited", "numrec=1"),
    ("path-over-esds", "FROM('SF.9')", "FROM('SF.9')\nB: SYNCPOINT"),
    ("rls-dirty-read", "data='AA10new'", "data='AA10one'"),
    ("rls-dirty-read", "NOTFND/80", "NORMAL data='BB10two'"),
    ("table-limits", "FROM('04d')\n", "FROM('04d') => NOSPACE/102\n"),
];

fn without_dirty_reads(case: Case) -> Case {
    let path =
        format!("{}/../../sdk/testkit/cases/{}.case", env!("CARGO_MANIFEST_DIR"), case.name());
    let mut text = std::fs::read_to_string(path).unwrap();
    for (name, from, to) in NO_DIRTY_READS.into_iter().filter(|(name, ..)| *name == case.name()) {
        assert_eq!(text.matches(from).count(), 1, "{name}: {from}");
        text = text.replace(from, to);
    }
    Case::new(case.name(), &text)
}

fn run(mut home: Option<&mut dyn Home>, cases: impl Iterator<Item = Case>) {
    let (mut failures, mut count) = (Vec::new(), 0);
    for case in cases {
        for access in ["rls", "cfdt"].into_iter().filter(|access| case.applies_to(access)) {
            let mut runner = Runner::new(env!("CARGO_BIN_EXE_filectl"), access)
                .with_config("region.log_segment_size = '64KiB'");
            if let Some(home) = &mut home {
                home.wipe();
                // A table's source stays in the region, where the cases write it through VSAM.
                let datasets = if access == "rls" { "'**'" } else { "" };
                let settings = format!("{{ url = '{}', datasets = [{datasets}] }}", home.url());
                runner = runner.with_config(&format!("facilities.default = {settings}"));
            }
            failures.extend(runner.run(&case).err().map(|failure| failure.to_string()));
            count += 1;
        }
    }
    println!("{count} cases");
    assert!(count > 0 && failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn every_case_passes_in_the_region() {
    run(None, cases());
}

#[test]
fn every_case_passes_on_a_socket() {
    run(Some(&mut Facility::start()), cases().filter(|case| case.name() != OWN_CLUSTER));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_case_passes_in_postgresql() {
    // It chooses the victim of a deadlock itself; `faults` shows that there is just one.
    // It also gives up a unit of work's locks one at a time, so their waiters wake in any order.
    let unfit = [OWN_CLUSTER, "rls-deadlock", "freed-together"];
    let cases = cases().filter(|case| !unfit.contains(&case.name()));
    run(Some(&mut Postgres::start("")), cases.map(without_dirty_reads));
}
