//! The engine, through the access-method contract, on a simulated disk.

mod addresses;
mod alternates;
mod concurrency;
mod crashes;
mod damage;
mod format;
mod model;
mod rig;
mod space;
