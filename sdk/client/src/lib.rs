//! The Rust application API of filectl.
