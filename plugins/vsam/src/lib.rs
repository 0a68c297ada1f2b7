//! The VSAM access method: KSDS, ESDS, RRDS and alternate indexes.
