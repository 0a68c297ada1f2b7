//! Code pages, and the decoding of text files that people type.
