//! Formats, their diagnosis, output files and the sort.

mod formats;
mod output;
mod sort;
