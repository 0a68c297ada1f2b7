//! The conformance cases, on the built-in VSAM.

use filectl_testkit::conformance::{Case, Home, Runner, cases};

fn runner(access: &str) -> Runner {
    Runner::new(env!("CARGO_BIN_EXE_filectl"), access)
        .with_config("region.log_segment_size = '64KiB'")
}

#[test]
fn vsam_passes_every_case() {
    run_every_case(Home::Embedded);
}

#[test]
fn every_case_passes_through_the_socket() {
    run_every_case(Home::Served);
}

#[test]
fn every_case_passes_through_a_shipped_file() {
    run_every_case(Home::Shipped);
}

fn run_every_case(home: Home) {
    run_cases_of("vsam", home);
}

pub(crate) fn run_cases_of(access: &str, home: Home) {
    let cases: Vec<_> = cases().filter(|c| c.applies_to(access) && c.applies_in(home)).collect();
    assert!(!cases.is_empty());
    let failures = cases.iter().filter_map(|case| runner(access).in_home(home).run(case).err());
    let failures: Vec<_> = failures.map(|failure| failure.to_string()).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn the_runner_fails_a_wrong_expectation() {
    let case = Case::new("wrong", "SYNCPOINT\n#! restart\nENDBR FILE(NONE) => INVREQ/35");
    let failure = runner("vsam").run(&case).unwrap_err().to_string();
    assert!(failure.starts_with("wrong.case [vsam] line 3: ENDBR"), "{failure}");
}
