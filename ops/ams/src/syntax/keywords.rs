//! The keywords of each command.

/// What follows a keyword.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Flag,
    /// From so many to so many numbers.
    Numbers(usize, usize),
    Values(usize, usize),
    Group(Table),
    /// A list or none, unchecked.
    Anything,
}

pub(crate) type Table = &'static [&'static [Keyword]];

#[derive(Clone, Copy)]
pub(crate) struct Keyword {
    /// The full name, then the short forms.
    spellings: &'static str,
    pub(crate) shape: Shape,
    /// Keywords of one family exclude each other. Commands look a keyword up by its family.
    family: Option<&'static str>,
    /// It is accepted, and has no effect.
    pub(crate) idle: bool,
}

impl Keyword {
    pub(crate) fn name(&self) -> &'static str {
        self.spellings.split(' ').next().unwrap_or_default()
    }

    pub(crate) fn is(&self, word: &str) -> bool {
        self.spellings.split(' ').any(|spelling| spelling == word)
    }

    pub(crate) fn family(&self) -> &'static str {
        self.family.unwrap_or_else(|| self.name())
    }

    const fn of(self, family: &'static str) -> Self {
        Self { family: Some(family), ..self }
    }
}

const fn keyword(spellings: &'static str, shape: Shape) -> Keyword {
    Keyword { spellings, shape, family: None, idle: false }
}

const fn flag(spellings: &'static str) -> Keyword {
    keyword(spellings, Shape::Flag)
}

const fn number(spellings: &'static str) -> Keyword {
    keyword(spellings, Shape::Numbers(1, 1))
}

const fn value(spellings: &'static str) -> Keyword {
    keyword(spellings, Shape::Values(1, 1))
}

const fn group(spellings: &'static str, table: Table) -> Keyword {
    keyword(spellings, Shape::Group(table))
}

macro_rules! idle {
    ($($spellings:literal),* $(,)?) => {
        &[$(Keyword { idle: true, ..keyword($spellings, Shape::Anything) }),*]
    };
}

// The families that a command must have one of are named so that an error can say so.
pub(crate) const OBJECT: &str = "CLUSTER, ALTERNATEINDEX, PATH or GENERATIONDATAGROUP";
pub(crate) const INPUT: &str = "INFILE or INDATASET";
pub(crate) const OUTPUT: &str = "OUTFILE or OUTDATASET";
pub(crate) const TARGET: &str = "FILE or DATASET";
pub(crate) const ORGANIZATION: &str = "organization";
pub(crate) const RETENTION: &str = "retention";
pub(crate) const START: &str = "start";
pub(crate) const END: &str = "end";
pub(crate) const STYLE: &str = "style";
pub(crate) const SELECTION: &str = "selection";

const CATALOG: &[Keyword] = idle!["CATALOG CAT"];
const NAME: &[Keyword] = &[value("NAME")];
const MODEL: &[Keyword] = &[keyword("MODEL", Shape::Values(1, 2))];
const KEPT: &[Keyword] = &[value("TO").of(RETENTION), number("FOR").of(RETENTION)];
const ERASE: &[Keyword] = &[flag("ERASE ERAS"), flag("NOERASE NERAS").of("ERASE")];
const REUSE: &[Keyword] = &[flag("REUSE RUS"), flag("NOREUSE NRUS").of("REUSE")];
const UPDATE: &[Keyword] = &[flag("UPDATE UPD"), flag("NOUPDATE NUPD").of("UPDATE")];
const LOGGING: &[Keyword] = &[value("LOG"), value("LOGSTREAMID LSID")];

const RECORDS: &[Keyword] = &[
    keyword("KEYS", Shape::Numbers(2, 2)),
    keyword("RECORDSIZE RECSZ", Shape::Numbers(2, 2)),
    keyword("SHAREOPTIONS SHR", Shape::Numbers(1, 2)),
];

const INTERVALS: &[Keyword] = &[
    number("CONTROLINTERVALSIZE CISZ CNVSZ CISIZE"),
    flag("SPANNED SPND"),
    flag("NONSPANNED NSPND").of("SPANNED"),
];

const ORGANIZATIONS: &[Keyword] = &[
    flag("INDEXED IXD").of(ORGANIZATION),
    flag("NONINDEXED NIXD").of(ORGANIZATION),
    flag("NUMBERED NUMD").of(ORGANIZATION),
    flag("LINEAR LIN").of(ORGANIZATION),
];

const ALTERNATE_KEYS: &[Keyword] = &[
    flag("UNIQUEKEY UNQK"),
    flag("NONUNIQUEKEY NUNQK").of("UNIQUEKEY"),
    flag("UPGRADE UPG"),
    flag("NOUPGRADE NUPG").of("UPGRADE"),
];

#[rustfmt::skip]
const PHYSICAL: &[Keyword] = idle![
    "CYLINDERS CYL CYLINDER", "TRACKS TRK TRACK", "RECORDS REC RECORD", "KILOBYTES KB", "MEGABYTES MB",
    "VOLUMES VOLUME VOL", "FREESPACE FSPC", "BUFFERSPACE BUFSP BUFSPC", "SPEED", "RECOVERY RCVY", "UNIQUE UNQ",
    "SUBALLOCATION SUBAL", "ORDERED ORD", "UNORDERED UNORD", "WRITECHECK WCK", "NOWRITECHECK NWCK",
    "STORAGECLASS STORCLAS", "DATACLASS DATACLAS", "MANAGEMENTCLASS MGMTCLAS", "OWNER", "ACCOUNT ACCT", "FILE", "BWO",
    "FRLOG", "EATTR", "KEYLABEL KEYLBL", "EXCEPTIONEXIT EEXT", "LOGREPLICATE", "NOLOGREPLICATE", "RECATALOG RCTLG",
    "NORECATALOG NRCTLG", "RLSENABLE RLSE", "RLSQUIESCE RLSQ", "IMBED IMBD", "NOIMBED NIMBD", "REPLICATE REPL",
    "NOREPLICATE NREPL", "KEYRANGES KRNG", "MASTERPW MRPW", "CONTROLPW CTLPW", "UPDATEPW UPDPW", "READPW RDPW", "CODE",
    "ATTEMPTS ATT", "AUTHORIZATION AUTH",
];

const CLUSTER: Table = &[
    NAME,
    MODEL,
    ORGANIZATIONS,
    RECORDS,
    INTERVALS,
    REUSE,
    ERASE,
    KEPT,
    LOGGING,
    PHYSICAL,
    CATALOG,
];
const ALTERNATE_INDEX: Table = &[
    NAME,
    MODEL,
    &[value("RELATE REL")],
    ALTERNATE_KEYS,
    RECORDS,
    INTERVALS,
    REUSE,
    ERASE,
    KEPT,
    PHYSICAL,
    CATALOG,
];
const PATH: Table = &[NAME, MODEL, &[value("PATHENTRY PENT")], UPDATE, KEPT, PHYSICAL, CATALOG];
const DATA: Table = &[NAME, MODEL, RECORDS, INTERVALS, REUSE, ERASE, ALTERNATE_KEYS, PHYSICAL];
const INDEX: Table = &[
    NAME,
    idle![
        "MODEL",
        "CONTROLINTERVALSIZE CISZ CNVSZ CISIZE",
        "SHAREOPTIONS SHR",
        "REUSE RUS",
        "NOREUSE NRUS"
    ],
    PHYSICAL,
];
const ROLL_OFF: &[Keyword] = &[
    number("LIMIT LIM"),
    flag("EMPTY EMP"),
    flag("NOEMPTY NEMP").of("EMPTY"),
    flag("SCRATCH SCR"),
    flag("NOSCRATCH NSCR").of("SCRATCH"),
];
#[rustfmt::skip]
const GENERATIONS: Table = &[NAME, ROLL_OFF, idle![
    "PURGE PRG", "NOPURGE NPRG", "EXTENDED EXT", "NOEXTENDED NEXT", "FIFO", "LIFO", "OWNER", "TO", "FOR",
]];

pub(crate) const DEFINE: Table = &[
    &[
        group("CLUSTER CL", CLUSTER).of(OBJECT),
        group("ALTERNATEINDEX AIX", ALTERNATE_INDEX).of(OBJECT),
        group("PATH", PATH).of(OBJECT),
        group("GENERATIONDATAGROUP GDG", GENERATIONS).of(OBJECT),
        group("DATA", DATA),
        group("INDEX IX", INDEX),
    ],
    CATALOG,
];

#[rustfmt::skip]
pub(crate) const ALTER: Table = &[
    &[value("NEWNAME NEWNM"), flag("INHIBIT INH"), flag("UNINHIBIT UNINH").of("INHIBIT")],
    &[group("NULLIFY NULL", &[
        &[flag("LOG"), flag("LOGSTREAMID LSID"), flag("RETENTION RETN")],
        idle!["OWNER", "BWO", "CODE", "EXCEPTIONEXIT EEXT", "AUTHORIZATION AUTH", "MANAGEMENTCLASS MGMTCLAS"],
    ])],
    idle!["ADDVOLUMES AVOL", "REMOVEVOLUMES RVOL", "BUFND BFND", "BUFNI BFNI", "STRNO"],
    RECORDS, REUSE, ERASE, KEPT, LOGGING, ALTERNATE_KEYS, UPDATE, ROLL_OFF, PHYSICAL, CATALOG,
];

const TYPES: &[Keyword] = &[
    flag("CLUSTER CL"),
    flag("ALTERNATEINDEX AIX"),
    flag("PATH"),
    flag("NONVSAM NVSAM"),
    flag("GENERATIONDATAGROUP GDG"),
];

#[rustfmt::skip]
pub(crate) const DELETE: Table = &[
    &[flag("PURGE PRG"), flag("NOPURGE NPRG").of("PURGE"), flag("MASK"), flag("NOMASK").of("MASK")],
    &[flag("FORCE FRC"), flag("NOFORCE NFRC").of("FORCE")],
    idle!["FILE", "SCRATCH SCR", "NOSCRATCH NSCR", "RECOVERY RCVRY", "NORECOVERY NRCVRY"],
    TYPES, ERASE, CATALOG,
];

#[rustfmt::skip]
pub(crate) const LISTCAT: Table = &[
    &[keyword("ENTRIES ENT ENTRY", Shape::Values(1, 100)).of(SELECTION), value("LEVEL LVL").of(SELECTION)],
    &[flag("NAME NAMES").of(STYLE), flag("HISTORY HIST").of(STYLE), flag("VOLUME VOL").of(STYLE)],
    &[flag("ALLOCATION ALLOC").of(STYLE), flag("ALL").of(STYLE)],
    &[flag("DATA"), flag("INDEX IX"), value("OUTFILE OFILE")],
    idle!["FILE", "CREATION CREAT", "EXPIRATION EXPIR"],
    TYPES, CATALOG,
];

const INPUTS: &[Keyword] = &[value("INFILE IFILE").of(INPUT), value("INDATASET IDS").of(INPUT)];

const RANGE: &[Keyword] = &[
    number("SKIP").of(START),
    value("FROMKEY FKEY").of(START),
    number("FROMADDRESS FADDR").of(START),
    number("FROMNUMBER FNUM").of(START),
    number("COUNT").of(END),
    value("TOKEY TKEY").of(END),
    number("TOADDRESS TADDR").of(END),
    number("TONUMBER TNUM").of(END),
];

#[rustfmt::skip]
pub(crate) const REPRO: Table = &[
    &[value("OUTFILE OFILE").of(OUTPUT), value("OUTDATASET ODS").of(OUTPUT), number("ERRORLIMIT ELIMIT")],
    &[flag("REPLACE REP"), flag("NOREPLACE NREP").of("REPLACE")],
    idle!["RLSSOURCE RLSSRC", "RLSTARGET RLSTGT"],
    INPUTS, RANGE, REUSE,
];

#[rustfmt::skip]
pub(crate) const PRINT: Table = &[
    &[flag("CHARACTER CHAR").of(STYLE), flag("HEX").of(STYLE), flag("DUMP").of(STYLE), value("OUTFILE OFILE")],
    idle!["RLSSOURCE RLSSRC"],
    INPUTS, RANGE,
];

#[rustfmt::skip]
pub(crate) const BLDINDEX: Table = &[
    &[keyword("OUTFILE OFILE", Shape::Values(1, 255)).of(OUTPUT)],
    &[keyword("OUTDATASET ODS", Shape::Values(1, 255)).of(OUTPUT)],
    idle![
        "INTERNALSORT ISORT", "EXTERNALSORT ESORT", "SORTCALL", "NOSORTCALL", "WORKFILES WFILE", "SORTDEVICETYPE SORTDVT",
        "SORTFILENUMBER SORTFN", "SORTMESSAGEDD SORTMDD", "SORTMESSAGELEVEL SORTML",
    ],
    INPUTS, CATALOG,
];

pub(crate) const VERIFY: Table =
    &[&[value("FILE").of(TARGET), value("DATASET DS").of(TARGET)], idle!["RECOVER"]];

#[rustfmt::skip]
pub(crate) const EXAMINE: Table = &[
    &[number("ERRORLIMIT ELIMIT"), flag("INDEXTEST ITEST"), flag("DATATEST DTEST")],
    idle!["NOINDEXTEST NOITEST", "NODATATEST NODTEST"],
    NAME,
];

pub(crate) const PARM: Table =
    &[&[keyword("MARGINS MAR", Shape::Numbers(2, 2))], idle!["TEST", "GRAPHICS GRAPH"]];

#[cfg(test)]
mod tests {
    use super::*;

    fn check(table: Table) {
        let mut seen = std::collections::HashSet::new();
        for keyword in table.iter().copied().flatten() {
            keyword
                .spellings
                .split(' ')
                .for_each(|spelling| assert!(seen.insert(spelling), "{spelling}"));
            if let Shape::Group(inner) = keyword.shape {
                check(inner);
            }
        }
    }

    #[test]
    fn no_spelling_has_two_meanings() {
        [DEFINE, ALTER, DELETE, LISTCAT, REPRO, PRINT, BLDINDEX, VERIFY, EXAMINE, PARM]
            .into_iter()
            .for_each(check);
    }
}
