//! The benchmark runs to its end. How fast anything is, and so its exit status, is not tested.

#[test]
fn every_kind_of_read_finds_its_records() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_filectl-bench-tables"))
        // Enough for the tables to have cells.
        .args(["--records", "60000", "--rounds", "1", "--directory"])
        .arg(std::env::temp_dir())
        .output()
        .unwrap();
    let [report, errors] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    println!("{report}");
    assert_eq!(report.matches("times as fast").count(), 3, "{errors}");
}
