//! RLS and CF tables in their three homes.

mod books;
mod cases;
mod commits;
mod connecting;
mod esds;
mod facility;
mod faults;
mod journals;
mod postgres;
mod region;
mod relay;
mod standby;
mod tables;
mod trips;
mod utilities;

use facility::Facility;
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
