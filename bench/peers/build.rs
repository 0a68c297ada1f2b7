//! Berkeley DB's methods are members of C structs, so a little C calls them.

fn main() {
    println!("cargo::rerun-if-changed=src/engines/bdb.c");
    #[cfg(feature = "bdb")]
    {
        cc::Build::new().file("src/engines/bdb.c").compile("bdb_calls");
        println!("cargo::rustc-link-lib=db-5.3");
    }
}
