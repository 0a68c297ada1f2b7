//! The VSAM access method as a loadable library.
