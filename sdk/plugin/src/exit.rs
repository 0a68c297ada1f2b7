//! What a user exit implements.

use filectl_types::{Error, ErrorKind};
use filectl_types::{IdKind, Options, Request, Response, Result, TaskId, Token};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::borrow::Cow;

/// A program at the file control exit points. Implement the points that you need.
///
/// Exits run on the task's thread, many at once. An error or a panic at a request point abends
/// the task, which is backed out.
pub trait Exit: Send + Sync {
    /// XFCREQ: before each file command. [`Verdict::Bypass`] skips the command, the later exits
    /// and XFCREQC, and makes the call's response the result.
    fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let _ = call;
        Ok(Verdict::Continue)
    }

    /// XFCREQC: after each file command. What it leaves in the response is the result.
    fn after_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
        let _ = call;
        Ok(Verdict::Continue)
    }

    /// XFCSREQ: before a file is opened, closed, enabled or disabled. [`Verdict::Bypass`] or an
    /// error refuses the change, unless it is forced.
    fn before_state_change(&self, change: &StateChange) -> Result<Verdict> {
        let _ = change;
        Ok(Verdict::Continue)
    }

    /// XFCSREQC: after a change of state, also one that was refused or failed.
    fn after_state_change(&self, change: &StateChange) -> Result<()> {
        let _ = change;
        Ok(())
    }

    /// XFCLDEL: a WRITE to an ESDS is being backed out. Mark `record` as deleted and return true
    /// to have it rewritten so. If no exit does, the record is hidden. An error fails the backout.
    fn logical_delete(&self, backout: &Backout, record: &mut [u8]) -> Result<bool> {
        let _ = (backout, record);
        Ok(false)
    }

    /// XFCBFAIL: a backout has failed, for the first time in this data set and unit of work. Its
    /// locks are retained until it is retried. [`Verdict::Bypass`] gives up on the change
    /// instead, which then stands as if committed.
    fn backout_failed(&self, backout: &Backout) -> Result<Verdict> {
        let _ = backout;
        Ok(Verdict::Continue)
    }

    /// XDTRD: a record of the source is about to enter a data table. For a table that is no cache
    /// of its source you may edit the record, but not its key. An error fails the load.
    fn table_read(&self, table: &TableEvent<'_>, record: &mut Vec<u8>) -> Result<Admission> {
        let _ = (table, record);
        Ok(Admission::Accept)
    }

    /// XDTAD: a WRITE is about to add a record to a data table. [`Verdict::Bypass`] refuses it,
    /// which gives SUPPRESSED; a CICS-maintained table leaves it to the source alone.
    fn table_add(&self, table: &TableEvent<'_>, record: &[u8]) -> Result<Verdict> {
        let _ = (table, record);
        Ok(Verdict::Continue)
    }

    /// XDTLC: a data table's load has ended, other than by a close. [`Verdict::Bypass`] or an
    /// error closes the table's files.
    fn table_loaded(&self, table: &TableEvent<'_>) -> Result<Verdict> {
        let _ = table;
        Ok(Verdict::Continue)
    }
}

/// What an exit wants done next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// UERCNORM: go on.
    Continue = 0,
    /// UERCBYP: skip what was about to be done.
    Bypass = 1,
    /// UERCPURG: abend the task.
    Purge = 2,
}

/// What XDTRD wants done with a record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// UERCDTAC: take it.
    Accept,
    /// UERCDTRJ: leave it out.
    Reject,
    /// UERCDTOP: leave it out, and in a load all that follow it and are below this key.
    SkipTo(Vec<u8>),
}

/// The data table that an exit is called for.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct TableEvent<'a> {
    /// The file that loads it, or that is written to.
    pub file: &'a str,
    /// The file's access method.
    pub access: &'a str,
    /// The source, or nothing.
    pub dsname: &'a str,
    /// The record's key. Empty at XDTLC.
    pub key: &'a [u8],
    /// At XDTRD: the load read the record, and not a request that came before the load had.
    pub by_load: bool,
    /// At XDTLC: why the load stopped before the end of the source, if it did.
    pub failure: Option<&'a str>,
}

/// The exit to create.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ExitSpec {
    /// The `options` table of its `[[exits]]` entry. Refuse what you do not know.
    pub options: serde_json::Map<String, serde_json::Value>,
    /// The directory of region.toml, which relative paths in options start from.
    pub directory: std::path::PathBuf,
    /// The region's code page, as region.toml spells it.
    pub codepage: String,
    /// The character that each of the 256 bytes stands for in it.
    pub characters: String,
}

impl ExitSpec {
    /// The options, as a type of yours. Give it `#[serde(deny_unknown_fields)]`.
    pub fn parse_options<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_value(self.options.clone().into())
            .map_err(|error| Error::new(ErrorKind::Config, format!("options: {error}")))
    }

    /// Text in the region's code page, to compare with keys and records.
    pub fn encode(&self, text: &str) -> Result<Vec<u8>> {
        let byte = |character: char| {
            let found = self.characters.chars().position(|known| known == character);
            found.map(|byte| byte as u8).ok_or_else(|| {
                Error::new(ErrorKind::Config, format!("{} has no {character:?}", self.codepage))
            })
        };
        text.chars().map(byte).collect()
    }
}

/// A change of a file's state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct StateChange {
    /// The file.
    pub file: String,
    /// Its data set.
    pub dsname: Option<String>,
    /// `open`, `close`, `enable` or `disable`.
    pub action: String,
    /// Whether it cannot be refused.
    pub forced: bool,
    /// At XFCSREQC: why it did not happen, if it did not.
    pub failure: Option<String>,
}

/// A change that is being backed out.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Backout {
    /// The file that made the change.
    pub file: String,
    /// The base cluster.
    pub dsname: String,
    /// The unit of work.
    pub unit_of_work: String,
    /// The record's key, or its RBA or RRN in 8 bytes, big-endian.
    pub id: Vec<u8>,
    /// At XFCBFAIL: why it failed.
    pub failure: Option<String>,
}

/// A request whose arguments can be replaced by copies.
#[derive(Clone, Debug)]
pub struct Arguments<'a> {
    /// Everything but the borrowed fields, which are below.
    scalars: Request<'static>,
    file: Cow<'a, str>,
    sysid: Option<Cow<'a, str>>,
    ridfld: Option<Cow<'a, [u8]>>,
    from: Option<Cow<'a, [u8]>>,
    pub(crate) altered: bool,
}

fn with_scalars<'a>(file: &'a str, of: &Request<'_>) -> Request<'a> {
    let mut request = Request::new(of.command, file);
    request.id_kind = of.id_kind;
    request.key_length = of.key_length;
    request.into_length = of.into_length;
    request.options = of.options;
    request.token = of.token;
    request.reqid = of.reqid;
    request
}

impl<'a> Arguments<'a> {
    /// The arguments of this request.
    pub fn new(request: &Request<'a>) -> Self {
        Self {
            scalars: with_scalars("", request),
            file: request.file.into(),
            sysid: request.sysid.map(Cow::from),
            ridfld: request.ridfld.map(Cow::from),
            from: request.from.map(Cow::from),
            altered: false,
        }
    }

    /// The request as it now stands.
    pub fn get(&self) -> Request<'_> {
        let mut request = with_scalars(&self.file, &self.scalars);
        request.sysid = self.sysid.as_deref();
        request.ridfld = self.ridfld.as_deref();
        request.from = self.from.as_deref();
        request
    }

    /// A copy that borrows nothing, if anything was altered.
    pub fn into_altered(self) -> Option<Arguments<'static>> {
        self.altered.then(|| Arguments {
            scalars: self.scalars,
            file: self.file.into_owned().into(),
            sysid: self.sysid.map(|sysid| sysid.into_owned().into()),
            ridfld: self.ridfld.map(|ridfld| ridfld.into_owned().into()),
            from: self.from.map(|from| from.into_owned().into()),
            altered: true,
        })
    }

    fn edit(&mut self) -> &mut Self {
        self.altered = true;
        self
    }

    /// Sends the command to another file.
    pub fn set_file(&mut self, file: &str) {
        self.edit().file = file.to_owned().into();
    }

    /// Ships the command to another region, or with `None` does not.
    pub fn set_sysid(&mut self, sysid: Option<&str>) {
        self.edit().sysid = sysid.map(|sysid| sysid.to_owned().into());
    }

    /// Replaces RIDFLD, and says what it holds.
    pub fn set_ridfld(&mut self, ridfld: Option<&[u8]>, kind: IdKind) {
        self.edit().ridfld = ridfld.map(|ridfld| ridfld.to_vec().into());
        self.scalars.id_kind = kind;
    }

    /// Replaces the record to store.
    pub fn set_from(&mut self, record: Option<&[u8]>) {
        self.edit().from = record.map(|record| record.to_vec().into());
    }

    /// Replaces KEYLENGTH.
    pub fn set_key_length(&mut self, length: Option<i32>) {
        self.edit().scalars.key_length = length;
    }

    /// Replaces the options.
    pub fn set_options(&mut self, options: Options) {
        self.edit().scalars.options = options;
    }

    /// Replaces TOKEN.
    pub fn set_token(&mut self, token: Option<Token>) {
        self.edit().scalars.token = token;
    }

    /// Replaces REQID.
    pub fn set_reqid(&mut self, reqid: i16) {
        self.edit().scalars.reqid = reqid;
    }

    /// Delivers at most this many bytes. The caller's area cannot be enlarged.
    pub fn limit_length(&mut self, length: usize) {
        let area = &mut self.edit().scalars.into_length;
        *area = Some(area.map_or(length, |area| area.min(length)));
    }

    /// Takes over all that an exit may alter.
    pub(crate) fn replace(&mut self, request: &Request<'_>) {
        self.set_file(request.file);
        self.set_sysid(request.sysid);
        self.set_ridfld(request.ridfld, request.id_kind);
        self.set_from(request.from);
        self.set_key_length(request.key_length);
        self.set_options(request.options);
        self.set_token(request.token);
        self.set_reqid(request.reqid);
        if let Some(length) = request.into_length {
            self.limit_length(length);
        }
    }
}

/// Runs a file command in the task that an exit was called for.
pub type Runner<'a> = dyn FnMut(&Request<'_>, &mut Response) + 'a;

/// One file command, as XFCREQ and XFCREQC see it.
#[non_exhaustive]
pub struct Call<'a> {
    /// The command, with the file's name in upper case and without trailing blanks. At XFCREQ,
    /// what you alter here is what runs.
    pub request: Arguments<'a>,
    /// The result: NORMAL and empty at XFCREQ, and the command's at XFCREQC.
    pub response: Response,
    /// The task.
    pub task: TaskId,
    /// UEPRECUR: 0, plus one for each exit whose own command this is nested in.
    pub depth: u32,
    /// UEPFCTOK: yours to set at XFCREQ, and handed to the same request's XFCREQC.
    pub request_token: u64,
    /// UEPTSTOK: yours to set, and handed to your later calls in this task.
    pub task_token: u64,
    runner: &'a mut Runner<'a>,
}

impl<'a> Call<'a> {
    /// A call with an empty response, at depth 0, whose nested commands go to `runner`.
    pub fn new(request: Arguments<'a>, task: TaskId, runner: &'a mut Runner<'a>) -> Self {
        let response = Response::default();
        Self { request, response, task, depth: 0, request_token: 0, task_token: 0, runner }
    }

    /// Runs a file command in this task and its unit of work. It passes through the exits, this
    /// one included, with `depth` one higher; past a depth of 8 the task abends. SYNCPOINT is
    /// refused. If the nested command abends, so does the one that the exit was called for.
    pub fn execute(&mut self, request: &Request<'_>) -> Response {
        let mut response = Response::default();
        (self.runner)(request, &mut response);
        response
    }
}
