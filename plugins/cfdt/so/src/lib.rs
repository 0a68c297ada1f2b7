//! Coupling facility data tables, as a loadable library.

filectl_plugin::export_plugin!(filectl_cfdt_plugin::Cfdt);
