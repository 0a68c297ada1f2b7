//! The commands that filectl offers, and their options.
//!
//! | After an option's name | Its value |
//! |---|---|
//! | nothing | none |
//! | `<` | any data item or constant |
//! | `?` | the same, or none |
//! | `#` | a number |
//! | `>` | a data item, which the command may change |
//! | `@` | a pointer, or ADDRESS OF a data item, which the command sets |
//! | `:` | a label |
//!
//! In a rule, `A|B` means that they exclude each other, `!A|B` that one is needed too, and `A>B`
//! that A needs B.

pub(crate) struct Syntax {
    pub(crate) name: &'static str,
    options: &'static [&'static str],
    rules: &'static str,
    /// Options that CICS has and filectl does not. `*` is all the rest.
    lacking: &'static str,
}

const fn command(
    name: &'static str,
    options: &'static [&'static str],
    rules: &'static str,
) -> Syntax {
    Syntax { name, options, rules, lacking: "" }
}

const EVERY: &str = "RESP> RESP2> NOHANDLE";
const FILE: &str = "FILE< SYSID<";
const ID: &str = "RIDFLD< KEYLENGTH# RBA XRBA RRN";
const SEARCH: &str = "GENERIC GTEQ EQUAL DEBKEY DEBREC";
const READING: &str =
    "INTO> SET@ LENGTH# UPDATE TOKEN> UNCOMMITTED CONSISTENT REPEATABLE NOSUSPEND";
const STEP_RULES: &str = "!RIDFLD !INTO|SET";
const DATES: &str = "ABSTIME# DATE> FULLDATE> DATEFORM> DATESEP? TIME> TIMESEP? DAYCOUNT> \
                     DAYOFMONTH> DAYOFWEEK> MONTHOFYEAR> YEAR> MILLISECONDS> DDMMYY> DDMMYYYY> \
                     MMDDYY> MMDDYYYY> YYDDD> YYDDMM> YYMMDD> YYYYDDD> YYYYDDMM> YYYYMMDD>";
const ASSIGNED: &str = "ABCODE> ORGABCODE> ABPROGRAM> APPLID> SYSID> PROGRAM> INVOKINGPROG> \
                        LINKLEVEL> STARTCODE> USERID> CWALENG> TWALENG> TCTUALENG>";

/// They hold for every command that has these options.
const COMMON_RULES: &str = "!FILE RBA|XRBA|RRN|DEBKEY|DEBREC GTEQ|EQUAL GENERIC>KEYLENGTH \
                            UPDATE|UNCOMMITTED|CONSISTENT|REPEATABLE";

pub(crate) const COMMANDS: &[Syntax] = &[
    command("READ", &[FILE, ID, SEARCH, READING], STEP_RULES),
    command("READNEXT", &[FILE, ID, READING, "REQID#"], STEP_RULES),
    command("READPREV", &[FILE, ID, READING, "REQID#"], STEP_RULES),
    command("WRITE", &[FILE, ID, "FROM< LENGTH# MASSINSERT NOSUSPEND"], "!FROM !RIDFLD"),
    command("REWRITE", &[FILE, "FROM< LENGTH# TOKEN# NOSUSPEND"], "!FROM"),
    command(
        "DELETE",
        &[FILE, ID, "GENERIC NUMREC> TOKEN# NOSUSPEND"],
        "TOKEN|RIDFLD KEYLENGTH>RIDFLD",
    ),
    command("UNLOCK", &[FILE, "TOKEN#"], ""),
    command("STARTBR", &[FILE, ID, SEARCH, "REQID#"], "!RIDFLD"),
    command("RESETBR", &[FILE, ID, "GENERIC GTEQ EQUAL REQID#"], "!RIDFLD"),
    command("ENDBR", &[FILE, "REQID#"], ""),
    command("SYNCPOINT", &["ROLLBACK"], ""),
    command("HANDLE CONDITION", &[], ""),
    command("IGNORE CONDITION", &[], ""),
    command("PUSH HANDLE", &[], ""),
    command("POP HANDLE", &[], ""),
    command("HANDLE ABEND", &["LABEL: PROGRAM< CANCEL RESET"], "LABEL|PROGRAM|CANCEL|RESET"),
    command("ABEND", &["ABCODE< CANCEL NODUMP"], ""),
    command("RETURN", &[], "")
        .lacking("TRANSID COMMAREA LENGTH CHANNEL IMMEDIATE INPUTMSG INPUTMSGLEN ENDACTIVITY"),
    command(
        "LINK",
        &["PROGRAM< COMMAREA< LENGTH# DATALENGTH# SYNCONRETURN"],
        "!PROGRAM LENGTH>COMMAREA",
    )
    .lacking("CHANNEL SYSID TRANSID INPUTMSG INPUTMSGLEN ACQPROCESS ACTIVITY ACQACTIVITY"),
    command("ADDRESS", &["EIB@ COMMAREA@"], "").lacking("*"),
    command("ASSIGN", &[ASSIGNED], "").lacking("*"),
    command("ASKTIME", &["ABSTIME>"], ""),
    command("FORMATTIME", &[DATES], "!ABSTIME").lacking("DATESTRING STRINGFORMAT STRINGZONE"),
    command(
        "DELAY",
        &["INTERVAL# TIME# FOR UNTIL HOURS# MINUTES# SECONDS# MILLISECS# REQID<"],
        "INTERVAL|TIME|FOR|UNTIL",
    ),
];

impl Syntax {
    const fn lacking(self, lacking: &'static str) -> Self {
        Self { lacking, ..self }
    }

    /// Each option, with the mark of its value or a blank.
    pub(crate) fn options(&self) -> impl Iterator<Item = (&'static str, char)> {
        self.options.iter().chain([&EVERY]).flat_map(|list| list.split(' ')).map(|option| {
            let name = option.trim_end_matches(|c: char| c.is_ascii_punctuation());
            (name, option[name.len()..].chars().next().unwrap_or(' '))
        })
    }

    pub(crate) fn lacks(&self, option: &str) -> bool {
        self.lacking.split(' ').any(|name| name == option || name == "*")
    }

    /// Checks which options are given together.
    pub(crate) fn check(&self, given: impl Fn(&str) -> bool) -> Result<(), String> {
        let has_file = self.options.contains(&FILE);
        let common = COMMON_RULES.split(' ').filter(|_| has_file);
        for rule in common.chain(self.rules.split_whitespace()) {
            if let Some((option, needed)) = rule.split_once('>') {
                if given(option) && !given(needed) {
                    return Err(format!("{option} needs {needed}"));
                }
                continue;
            }
            let names = rule.trim_start_matches('!');
            match Vec::from_iter(names.split('|').filter(|name| given(name)))[..] {
                [] if rule.starts_with('!') => {
                    return Err(format!("{} needs {}", self.name, names.replace('|', " or ")));
                }
                [one, other, ..] => return Err(format!("{one} and {other} exclude each other")),
                _ => {}
            }
        }
        Ok(())
    }
}
