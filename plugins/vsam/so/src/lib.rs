//! The VSAM access method as a loadable library.

filectl_plugin::export_plugin!(filectl_vsam_engine::Vsam);
