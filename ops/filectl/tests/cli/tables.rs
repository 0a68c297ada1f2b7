//! Data tables through the command line.

use crate::Sandbox;
use crate::conformance::run_cases_of;
use filectl_testkit::conformance::Home;

#[test]
fn every_case_passes() {
    ["cmt", "umt", "cfdt"].iter().for_each(|access| run_cases_of(access, Home::Embedded));
}

#[test]
fn every_case_passes_from_another_region() {
    ["cmt", "umt"].iter().for_each(|access| run_cases_of(access, Home::Shipped));
}

#[test]
fn a_wrong_option_is_named_with_its_line() {
    for (access, option, message) in [
        ("vsam", "max_records = 1", "max_records: unknown option `max_records`: `vsam` takes none"),
        ("cmt", "max_records = 0", "max_records: expected a whole number from 1"),
        ("umt", "max_records = 'many'", "max_records: expected a whole number from 1"),
        ("cfdt", "update_model = 'lock'", "update_model: expected one of \"locking\""),
        ("cfdt", "key_length = 17", "key_length: expected a whole number from 1 to 16"),
        ("cfdt", "table = 'TOOLONGNAME'", "table: a table's name has 1 to 8"),
    ] {
        let sandbox = Sandbox::new();
        let file = format!("[files.T]\naccess = '{access}'\noptions.{option}");
        sandbox.write("region.toml", format!("region.name = 'R'\n{file}"));
        for command in ["check", "exec -"] {
            sandbox
                .run(command, "")
                .expect(2, &format!("region.toml:4: files.T.options.{message}"));
        }
    }
}
