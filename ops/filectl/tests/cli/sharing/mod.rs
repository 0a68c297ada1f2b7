//! RLS and CF tables in their three homes.

mod books;
mod commits;
mod connecting;
mod facility;
mod faults;
mod postgres;
mod region;
mod relay;
mod tables;
mod utilities;

use facility::Facility;
use filectl_testkit::conformance::{Runner, cases};
use postgres::Postgres;

/// A home outside the region.
trait Home: Send {
    fn url(&self) -> String;
    /// Ends it without warning.
    fn kill(&mut self);
    fn restart(&mut self);
    /// Makes it as new.
    fn wipe(&mut self);
}

/// Makes a test in each outside home of a function that takes one.
macro_rules! in_both_homes {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn on_a_socket() {
                super::$test(&mut $crate::sharing::Facility::start());
            }

            #[test]
            #[ignore = "needs PostgreSQL"]
            fn in_postgresql() {
                super::$test(&mut $crate::sharing::Postgres::start(""));
            }
        }
    )*};
}
use in_both_homes;

/// Runs the cases of both access methods, but for those named.
fn run_cases(mut home: Option<&mut dyn Home>, except: &[&str]) {
    let (mut failures, mut count) = (Vec::new(), 0);
    for access in ["rls", "cfdt"] {
        for case in cases().filter(|case| case.applies_to(access) && !except.contains(&case.name()))
        {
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
    run_cases(None, &[]);
}

#[test]
fn every_case_passes_on_a_socket() {
    run_cases(Some(&mut Facility::start()), &["rls-one-mode"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_case_passes_in_postgresql() {
    // It has no dirty reads, and chooses the victim of a deadlock itself.
    run_cases(Some(&mut Postgres::start("")), &["rls-one-mode", "rls-dirty-read", "rls-deadlock"]);
}
