//! The conformance cases, on the built-in VSAM.

use filectl_testkit::conformance::{Case, Runner, cases};

fn runner() -> Runner {
    Runner::new(env!("CARGO_BIN_EXE_filectl"), "vsam")
        .with_config("region.log_segment_size = '64KiB'")
}

#[test]
fn vsam_passes_every_case() {
    let cases: Vec<_> = cases().filter(|case| case.applies_to("vsam")).collect();
    assert!(!cases.is_empty());
    let failures = cases.iter().filter_map(|case| runner().run(case).err());
    let failures: Vec<_> = failures.map(|failure| failure.to_string()).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn the_runner_fails_a_wrong_expectation() {
    let case = Case::new("wrong", "SYNCPOINT\n#! restart\nENDBR FILE(NONE) => INVREQ/35");
    let failure = runner().run(&case).unwrap_err().to_string();
    assert!(failure.starts_with("wrong.case [vsam] line 3: ENDBR"), "{failure}");
}
