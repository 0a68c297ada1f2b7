//! Shared data tables, as a loadable library.

filectl_plugin::export_plugin!(filectl_tables_plugin::Tables);
