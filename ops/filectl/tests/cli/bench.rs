//! `filectl bench`.

use crate::Sandbox;

const SHORT: &str = "bench --records 50 --duration 50ms --json";

fn region() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("region.toml", "region = { name = 'B', log_segment_size = '256KiB' }");
    sandbox
}

#[test]
fn each_workload_passes_its_audit_and_leaves_nothing_behind() {
    let sandbox = region();
    for access in ["vsam", "rls", "bdam", "cmt", "umt", "cfdt"] {
        for options in ["--workload dsw --keys skewed", "--workload debit-credit --rate 500"] {
            if access == "bdam" && options.contains("dsw") {
                continue;
            }
            let output = sandbox.run(&format!("{SHORT} --access {access} {options}"), "");
            let report: serde_json::Value = serde_json::from_str(&output.expect(0, "")).unwrap();
            assert_eq!(report["access"], access);
            assert!(report["latency_ms"]["p99"].is_number());
        }
    }
    let files = std::fs::read_dir(sandbox.path("data")).unwrap();
    assert!(files.flatten().all(|file| !file.file_name().to_string_lossy().ends_with(".vsam")));
}

#[test]
fn a_data_set_in_the_way_is_deleted_only_when_asked() {
    let sandbox = region();
    sandbox.run("ams -", " DEFINE CLUSTER (NAME(MY.HISTORY) NONINDEXED)").expect(0, "");
    sandbox.run(&format!("{SHORT} --prefix my"), "").expect(1, "MY.HISTORY exists already");
    sandbox.run("ams -", " LISTCAT ENTRIES(MY.HISTORY)").expect(0, "");
    sandbox.run(&format!("{SHORT} --prefix my --replace"), "").expect(0, "");
    sandbox.run("ams -", " LISTCAT ENTRIES(MY.HISTORY)").expect(4, "");
}

#[test]
fn wrong_options_are_named() {
    let sandbox = region();
    sandbox.run("bench --prefix 1X", "").expect(2, "--prefix 1X: qualifier");
    sandbox.run("bench --access bdam --workload dsw", "").expect(2, "BDAM cannot");
    sandbox.run("bench --duration 0s", "").expect(2, "from 1 ms");
}
