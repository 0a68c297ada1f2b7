//! CF tables that several regions use.

use super::region::{DEFINE_SHARED, Exec, FILES, data, region};
use super::{Home, in_both_homes};

in_both_homes!(a_table_outlives_its_regions, contention_is_noticed_between_regions);

fn a_table_outlives_its_regions(home: &mut dyn Home) {
    let files = format!(
        "{FILES}
        files.T = {{ dsname = 'S.K', access = 'cfdt', options = {{ max_records = 3, table = '1_T' }} }}
        files.U = {{ dsname = 'S.K', access = 'umt' }}"
    );
    let [one, two] = [(); 2].map(|()| region(&home.url(), &files));
    one.write("in", "01a\n02b\n");
    one.run("ams -", DEFINE_SHARED).expect(0, "");
    one.run("load S.K in --format text", "").expect(0, "");
    one.run("exec -", "DELETE FILE(T) RIDFLD('01')\nWRITE FILE(T) RIDFLD('03') FROM('03c')")
        .expect(0, "");
    home.kill();
    home.restart();

    let [mut one, mut two] = [&one, &two].map(Exec::start);
    two.expect("READ FILE(T) RIDFLD('01')", "NOTFND");
    assert_eq!(data(&two.run("READ FILE(U) RIDFLD('01')")), "01a");
    two.expect("READ FILE(K) RIDFLD('03')", "NOTFND");
    // An add that has not committed has its place, and gives it back.
    two.run("READ FILE(T) RIDFLD('02')\nWRITE FILE(T) RIDFLD('04') FROM('04d')");
    assert_eq!(one.expect("WRITE FILE(T) RIDFLD('05') FROM('05e')", "NOSPACE")["resp2"], 102);
    two.run("SYNCPOINT ROLLBACK");
    one.run("WRITE FILE(T) RIDFLD('05') FROM('05e')\nSYNCPOINT");
    home.kill();
    assert_eq!(one.expect("READ FILE(T) RIDFLD('05')", "SYSIDERR")["resp2"], 131);
}

fn contention_is_noticed_between_regions(home: &mut dyn Home) {
    let files = "[files.C]\naccess = 'cfdt'
        options = { update_model = 'contention', key_length = 2, record_size = 8 }";
    let regions = [files, files, &files.replace("contention", "locking")]
        .map(|files| region(&home.url(), files));
    let [mut one, mut two, mut other] = regions.each_ref().map(Exec::start);
    one.run("WRITE FILE(C) RIDFLD('01') FROM('01old')\nREAD FILE(C) RIDFLD('01') UPDATE");
    two.run("READ FILE(C) RIDFLD('01') UPDATE\nREWRITE FILE(C) FROM('01two')");
    one.expect("REWRITE FILE(C) FROM('01one')", "CHANGED");
    let refused = other.expect("READ FILE(C) RIDFLD('01')", "NOTOPEN");
    assert!(refused["message"].as_str().unwrap().contains("update_model"));
}

#[test]
fn check_finds_a_facility_that_is_not_configured() {
    let check = |name: &str| {
        let options = format!("{{ facility = '{name}', key_length = 2, record_size = 8 }}");
        let file = format!("files.T = {{ access = 'cfdt', options = {options} }}");
        region("unix:near", &format!("facilities.far.url = 'unix:far'\n{file}")).run("check", "")
    };
    check("far").expect(0, "");
    check("fra").expect(2, "region.toml:6: files.T.options.facility: there is no [facilities.fra]");
}
