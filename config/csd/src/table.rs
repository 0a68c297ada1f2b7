//! One definition as a table. CICS's defaults are spelled out, since region.toml's are more generous.

use crate::attributes::Definition;
use filectl_text::TextError;
use toml::Value;

#[derive(Default)]
struct Settings(Vec<String>);

impl Settings {
    fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.0.push(format!("{key} = {}", value.into()));
    }

    fn maybe(&mut self, key: &str, value: Option<impl Into<Value>>) {
        value.into_iter().for_each(|value| self.set(key, value));
    }

    fn nest(&mut self, key: &str, inner: &Self) {
        if !inner.0.is_empty() {
            self.0.push(format!("{key} = {{ {} }}", inner.0.join(", ")));
        }
    }
}

pub(crate) fn write(file: &Definition, notes: &mut Vec<String>) -> Result<String, TextError> {
    let (name, mut settings) = (&file.name, Settings::default());
    if let Some(sysid) = file.get("REMOTESYSTEM") {
        let mut remote = Settings::default();
        remote.set("sysid", sysid);
        remote.set("name", file.get("REMOTENAME").unwrap_or(name));
        settings.nest("remote", &remote);
        notes.push(format!("{name} is remote: add a [connections.{sysid}] table with its url"));
    } else {
        local(file, &mut settings, notes)?;
    }
    settings.maybe("description", file.get("DESCRIPTION"));
    let key = if name.contains(['@', '#', '$']) { format!("\"{name}\"") } else { name.clone() };
    Ok(format!("[files.{key}]\n{}\n", settings.0.join("\n")))
}

fn local(
    file: &Definition,
    settings: &mut Settings,
    notes: &mut Vec<String>,
) -> Result<(), TextError> {
    let (name, lower) = (&file.name, |attribute| file.choice(attribute).to_ascii_lowercase());
    let access = match (file.choice("TABLE"), file.choice("RLSACCESS")) {
        ("CICS", _) => "cmt",
        ("USER", _) => "umt",
        ("CF", _) => "cfdt",
        (_, "YES") => "rls",
        _ => "vsam",
    };
    let has_source = access != "cfdt" || file.choice("LOAD") == "YES";
    match has_source.then(|| file.get("DSNAME")) {
        Some(Some(dsname)) => {
            let unfilled = dsname.contains(['<', '&']);
            filectl_types::catalog::check_name(dsname).map_err(|cause| {
                file.fail("DSNAME", if unfilled { "fill in the placeholder" } else { &cause })
            })?;
            settings.set("dsname", dsname);
        }
        Some(None) => notes.push(format!("{name} has no DSNAME: add `dsname`, as its DD had it")),
        None => {}
    }
    settings.set("access", access);
    settings.set("recovery", lower("RECOVERY").trim_end_matches("only"));
    let operations = ["READ", "BROWSE", "ADD", "UPDATE", "DELETE"];
    let permitted = operations.into_iter().filter(|operation| file.choice(operation) == "YES");
    settings.set("operations", Vec::from_iter(permitted.map(str::to_ascii_lowercase)));
    settings.set("record_format", lower("RECORDFORMAT"));
    // CICS applies STRINGS only where it has the data set open itself.
    if matches!(access, "vsam" | "cmt") {
        settings.set("strings", file.number("STRINGS").unwrap_or(1));
    }
    settings.set("status", lower("STATUS"));
    settings.set("open_time", lower("OPENTIME"));
    settings.nest("options", &options(file, access, has_source)?);
    if !matches!(access, "umt" | "cfdt") {
        streams(file, settings);
    }
    Ok(())
}

fn streams(file: &Definition, settings: &mut Settings) {
    let stream = |attribute| file.number(attribute).map(|number| format!("DFHJ{number:02}"));
    settings.maybe("forward_log", stream("FWDRECOVLOG"));
    let Some(name) = stream("JOURNAL") else { return };
    let mut journal = Settings::default();
    journal.set("name", name);
    for (key, attribute) in [("read", "JNLREAD"), ("add", "JNLADD")] {
        journal.set(key, file.choice(attribute).to_ascii_lowercase());
    }
    let flags =
        [("update", "JNLUPDATE"), ("sync_read", "JNLSYNCREAD"), ("sync_write", "JNLSYNCWRITE")];
    flags
        .into_iter()
        .for_each(|(key, attribute)| journal.set(key, file.choice(attribute) == "YES"));
    settings.nest("journal", &journal);
}

fn options(file: &Definition, access: &str, has_source: bool) -> Result<Settings, TextError> {
    let mut options = Settings::default();
    match access {
        "vsam" => {}
        "rls" => options.set("read_integrity", file.choice("READINTEG").to_ascii_lowercase()),
        _ => options.maybe("max_records", file.number("MAXNUMRECS")),
    }
    if access == "cfdt" {
        options.set("update_model", file.choice("UPDATEMODEL").to_ascii_lowercase());
        options.maybe("table", file.get("TABLENAME"));
    }
    if !has_source {
        for (key, attribute) in [("key_length", "KEYLENGTH"), ("record_size", "RECORDSIZE")] {
            let missing = || file.fail(attribute, "a CF table with LOAD(NO) needs a value");
            options.set(key, file.number(attribute).ok_or_else(missing)?);
        }
    }
    Ok(options)
}
