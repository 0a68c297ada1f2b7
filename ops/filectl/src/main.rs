//! The filectl command.

fn main() {}
