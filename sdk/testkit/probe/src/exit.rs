//! An exit that does what a command's key says, and notes its calls in the file `trace`.

use filectl_plugin::{Admission, Error, ErrorKind, Result, StateChange, TableEvent, Verdict};
use filectl_plugin::{Backout, Call, Command, Condition, Exit, ExitSpec, Fault, IdKind, Request};
use serde::Deserialize;
use std::{fs::OpenOptions, io::Write, path::PathBuf};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scripted {
    tag: String,
    /// The change of state to refuse, or `table` for one that has been loaded.
    refuse: String,
    /// At XFCLDEL: `mark` or `fail`. At XFCBFAIL: `ignore`.
    backout: String,
    #[serde(skip)]
    directory: PathBuf,
}

impl Scripted {
    pub fn new(spec: &ExitSpec) -> Result<Self> {
        Ok(Self { directory: spec.directory.clone(), ..spec.parse_options()? })
    }

    fn note(&self, text: &str) -> Result<()> {
        let mut file =
            OpenOptions::new().create(true).append(true).open(self.directory.join("trace"))?;
        let stamp = char::from(crate::build()[0]);
        Ok(file.write_all(format!("{}{stamp} {text}\n", self.tag).as_bytes())?)
    }
}

fn write<'a>(file: &'a str, record: &'a [u8]) -> Request<'a> {
    let mut request = Request::new(Command::Write, file);
    (request.ridfld, request.from) = (record.get(..2), Some(record));
    request
}

impl Exit for Scripted {
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        call.task_token += 1;
        call.request_token = 100 + call.task_token;
        let arguments = call.request.clone();
        let request = arguments.get();
        self.note(&format!("XFCREQ {} {} {}", request.command.name(), request.file, call.depth))?;
        match request.ridfld.unwrap_or_default() {
            b"FI" => call.request.set_file("other"),
            b"SY" => call.request.set_sysid(Some("FAR")),
            b"KE" => call.request.set_ridfld(Some(b"01"), IdKind::Key),
            b"DA" => call.request.set_from(Some(b"DAexit")),
            b"BY" => {
                call.response.data.extend(b"BYpass");
                return Ok(Verdict::Bypass);
            }
            b"PU" => return Ok(Verdict::Purge),
            b"PA" => panic!("an exit met PA"),
            b"ER" => return Err(Error::new(ErrorKind::Other, "an exit met ER")),
            b"NE" => call.response = call.execute(&write("OTHER", b"02nest")),
            b"RE" => drop(call.execute(&request)),
            b"SP" => {
                call.response = call.execute(&Request::syncpoint());
                return Ok(Verdict::Bypass);
            }
            _ => {}
        }
        Ok(Verdict::Continue)
    }

    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let condition = call.response.condition();
        self.note(&format!("XFCREQC {condition} {} {}", call.request_token, call.task_token))?;
        match call.request.get().ridfld.unwrap_or_default() {
            b"RS" => {
                call.response.fault = Some(Fault::new(Condition::Suppressed, 7, "by the exit"))
            }
            b"LP" => return Ok(Verdict::Purge),
            _ => {}
        }
        Ok(Verdict::Continue)
    }

    fn before_state_change(&self, change: &StateChange) -> Result<Verdict> {
        self.note(&format!("XFCSREQ {} {}", change.action, change.file))?;
        Ok(if change.action == self.refuse { Verdict::Bypass } else { Verdict::Continue })
    }

    fn after_state_change(&self, change: &StateChange) -> Result<()> {
        let outcome = if change.failure.is_some() { "failed" } else { "done" };
        self.note(&format!("XFCSREQC {} {outcome}", change.action))
    }

    fn logical_delete(&self, _: &Backout, record: &mut [u8]) -> Result<bool> {
        assert!(self.backout != "fail", "XFCLDEL was told to fail");
        record[0] = b'X';
        Ok(self.backout == "mark")
    }

    fn table_read(&self, table: &TableEvent<'_>, record: &mut Vec<u8>) -> Result<Admission> {
        let key = table.key.escape_ascii();
        self.note(&format!("XDTRD {} {key} {}", table.file, table.by_load))?;
        match table.key {
            b"RJ" => return Ok(Admission::Reject),
            b"SK" => return Ok(Admission::SkipTo(b"SM".into())),
            b"ED" => record.push(b'+'),
            b"KY" => record[0] = b'k',
            b"HO" => {
                while table.by_load && self.directory.join("hold").exists() {
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
            }
            _ => {}
        }
        Ok(Admission::Accept)
    }

    fn table_add(&self, table: &TableEvent<'_>, _: &[u8]) -> Result<Verdict> {
        self.note(&format!("XDTAD {} {}", table.file, table.key.escape_ascii()))?;
        Ok(if table.key == b"NO" { Verdict::Bypass } else { Verdict::Continue })
    }

    fn table_loaded(&self, table: &TableEvent<'_>) -> Result<Verdict> {
        self.note(&format!("XDTLC {} {}", table.file, table.failure.unwrap_or("done")))?;
        Ok(if self.refuse == "table" { Verdict::Bypass } else { Verdict::Continue })
    }

    fn backout_failed(&self, backout: &Backout) -> Result<Verdict> {
        self.note(&format!("XFCBFAIL {} {}", backout.file, backout.dsname))?;
        Ok(if self.backout == "ignore" { Verdict::Bypass } else { Verdict::Continue })
    }
}
