//! The region.toml schema and its checks.
