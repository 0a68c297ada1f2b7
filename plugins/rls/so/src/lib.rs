//! The RLS access method as a loadable library.

filectl_plugin::export_plugin!(filectl_rls_method::Rls);
