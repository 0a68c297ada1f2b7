//! The script language of filectl exec.
