//! The BDAM access method, as a loadable library.

filectl_plugin::export_plugin!(filectl_bdam_plugin::Bdam);
