//! RLS and CF tables in their three homes.

use filectl_testkit::conformance::{Runner, cases};

#[test]
fn rls_passes_every_case_in_the_region() {
    let runner = Runner::new(env!("CARGO_BIN_EXE_filectl"), "rls")
        .with_config("region.log_segment_size = '64KiB'");
    let cases: Vec<_> = cases().filter(|case| case.applies_to("rls")).collect();
    assert!(!cases.is_empty());
    let failures = cases.iter().filter_map(|case| runner.run(case).err());
    let failures: Vec<_> = failures.map(|failure| failure.to_string()).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}
