//! Flat files of records: formats, diagnosis and sorting.
