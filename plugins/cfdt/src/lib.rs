//! Coupling facility data tables: named tables that outlive the files that use them.
//! `docs/tables.md` describes them.

use filectl_memory::{MAX_RECORDS, Table};
use filectl_plugin::catalog::{Cluster, KeyField, Organization};
use filectl_plugin::{AccessMethod, BadOption, DataSet, Description, FilePlan, FileSpec, Host};
use filectl_plugin::{Module, NamedTable, OpenSpec, Plugin, Result, Stores};
use std::sync::{Arc, LazyLock};

const NAME: &str = "cfdt";
const LONGEST_KEY: u32 = 16;
const LONGEST_RECORD: u32 = 32767;
const OPTIONS: &[&str] =
    &[MAX_RECORDS, "update_model", "table", "facility", "key_length", "record_size"];

/// The plugin, to link in as a built-in.
pub fn module() -> Module {
    static MODULE: LazyLock<Module> = LazyLock::new(Module::new::<Cfdt>);
    *MODULE
}

/// The plugin.
pub struct Cfdt;

impl Plugin for Cfdt {
    fn describe() -> Description {
        let mut method = AccessMethod::new(NAME);
        method.in_memory = true;
        Description::new(NAME, env!("CARGO_PKG_VERSION")).with_access_method(method)
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(OPTIONS)?;
        filectl_memory::check_limit(file)?;
        let models = [("locking", false), ("contention", true)];
        let mut table = NamedTable::default();
        table.name = name(file)?;
        table.contention = file.choice("update_model", &models)?.unwrap_or_default();
        table.facility = file.text("facility")?.map(Into::into);
        (table.shape, table.longest_key) = (shape(file, &table.name)?, LONGEST_KEY);
        Ok(FilePlan::new(Stores::NamedTable(table)))
    }

    fn start(_: Arc<dyn Host>) -> Result<Self> {
        Ok(Self)
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        Ok(Box::new(Table::create(spec)?))
    }
}

fn name(file: &FileSpec) -> Result<String, BadOption> {
    let name = file.text("table")?.unwrap_or(&file.file);
    let allowed = |c: char| c.is_ascii_alphanumeric() || "@#$-_".contains(c);
    if !(1..=8).contains(&name.len()) || !name.chars().all(allowed) {
        let rule = "a table's name has 1 to 8 letters, digits, @, #, $, - and _";
        return Err(BadOption::new("table", rule));
    }
    Ok(name.to_ascii_uppercase())
}

/// The form of a table that has no source. With one, the source's form wins.
fn shape(file: &FileSpec, name: &str) -> Result<Option<Cluster>, BadOption> {
    let key_length = file.number("key_length", 1..=LONGEST_KEY)?;
    let record_size = file.number("record_size", key_length.unwrap_or(1)..=LONGEST_RECORD)?;
    match (key_length, record_size) {
        _ if file.dsname.is_some() => Ok(None),
        (Some(length), Some(size)) => {
            let mut cluster = Cluster::new(name, Organization::Ksds, size, size);
            cluster.key = KeyField { length, offset: 0 };
            Ok(Some(cluster))
        }
        _ => Err(BadOption::new(
            if key_length.is_none() { "key_length" } else { "record_size" },
            "a CF table with no `dsname` needs `key_length` and `record_size`",
        )),
    }
}
