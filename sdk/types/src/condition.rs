//! How a file command can end.

use serde::{Deserialize, Serialize};
use std::{borrow::Cow, fmt};

macro_rules! conditions {
    ($($(#[$doc:meta])* $variant:ident = $name:literal, $resp:literal, $rcode:literal, $abend:expr;)*) => {
        /// A CICS condition.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Condition { $($(#[$doc])* #[doc = concat!("(", $name, ")")] $variant,)* }

        impl Condition {
            /// Every condition, in declaration order.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name that CICS uses, such as `NOTFND`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The RESP value. CICS has none for an abend, which takes that of ERROR.
            pub fn resp(self) -> u32 {
                match self { $(Self::$variant => $resp,)* }
            }

            /// The abend code that CICS issues when a program does not handle the condition.
            pub fn default_abend(self) -> Option<&'static str> {
                match self { $(Self::$variant => $abend,)* }
            }

            fn rcode(self) -> u8 {
                match self { $(Self::$variant => $rcode,)* }
            }
        }
    };
}

conditions! {
    /// The command did its work.
    Normal = "NORMAL", 0, 0x00, None;
    /// The task abended, and its unit of work was backed out.
    Abend = "ABEND", 1, 0x00, None;
    /// No file has this name.
    FileNotFound = "FILENOTFOUND", 12, 0x01, Some("AEIL");
    /// No record satisfies the identifier.
    NotFound = "NOTFND", 13, 0x81, Some("AEIM");
    /// The key, or a unique alternate key, is taken.
    DuplicateRecord = "DUPREC", 14, 0x82, Some("AEIN");
    /// The command did its work, and more records share this alternate key.
    DuplicateKey = "DUPKEY", 15, 0x84, Some("AEIO");
    /// The command is not valid here.
    InvalidRequest = "INVREQ", 16, 0x08, Some("AEIP");
    /// The device failed, or stored bytes are damaged.
    IoError = "IOERR", 17, 0x80, Some("AEIQ");
    /// There is no room for the record.
    NoSpace = "NOSPACE", 18, 0x83, Some("AEIR");
    /// The file is closed and cannot be opened.
    NotOpen = "NOTOPEN", 19, 0x0C, Some("AEIS");
    /// The browse ran off either end.
    EndFile = "ENDFILE", 20, 0x0F, Some("AEIT");
    /// A VSAM error that fits no other condition.
    Illogic = "ILLOGIC", 21, 0x02, Some("AEIU");
    /// A length is wrong. The record was still delivered or stored, cut or padded.
    LengthError = "LENGERR", 22, 0xE1, Some("AEIV");
    /// The remote region is unknown or unreachable.
    SysIdError = "SYSIDERR", 53, 0xD0, Some("AEYQ");
    /// A remote failure that fits no other condition.
    IscInvalidRequest = "ISCINVREQ", 54, 0xD1, Some("AEYR");
    /// The caller lacks the right.
    NotAuthorized = "NOTAUTH", 70, 0xD6, Some("AEY7");
    /// An exit refused the record.
    Suppressed = "SUPPRESSED", 72, 0x85, Some("AEXW");
    /// The unit of work could not commit, and was backed out.
    RolledBack = "ROLLEDBACK", 82, 0x01, Some("AEXJ");
    /// The file is disabled.
    Disabled = "DISABLED", 84, 0x0D, Some("AEXL");
    /// The data table is still loading.
    Loading = "LOADING", 94, 0x86, Some("AEX2");
    /// The record has a retained lock.
    Locked = "LOCKED", 100, 0x03, Some("AEX8");
    /// NOSUSPEND met an active lock.
    RecordBusy = "RECORDBUSY", 101, 0x05, Some("AEX9");
    /// The record changed after it was read for update.
    Changed = "CHANGED", 105, 0x00, Some("AEZE");
}

impl Condition {
    /// The condition with this RESP value.
    pub fn from_resp(resp: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|condition| condition.resp() == resp)
    }

    /// The condition with this CICS name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = if name.eq_ignore_ascii_case("DSIDERR") { "FILENOTFOUND" } else { name };
        Self::ALL.iter().copied().find(|condition| condition.name().eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Any outcome of a command but NORMAL: a condition with its RESP2, or an abend.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    condition: Condition,
    resp2: u32,
    /// The abend code, or the VSAM return and reason codes.
    detail: [u8; 4],
    message: Cow<'static, str>,
}

impl Fault {
    /// A condition, with its cause in plain words.
    pub fn new(condition: Condition, resp2: u32, message: impl Into<Cow<'static, str>>) -> Self {
        Self { condition, resp2, detail: [0; 4], message: message.into() }
    }

    /// ILLOGIC, for the VSAM logical error with this reason code.
    pub fn illogic(reason: u8, message: impl Into<Cow<'static, str>>) -> Self {
        Self { detail: [8, reason, 0, 0], ..Self::new(Condition::Illogic, 110, message) }
    }

    /// An abend with this code.
    pub fn abend(code: &[u8; 4], message: impl Into<Cow<'static, str>>) -> Self {
        Self { detail: *code, ..Self::new(Condition::Abend, 0, message) }
    }

    /// The condition.
    pub fn condition(&self) -> Condition {
        self.condition
    }

    /// The RESP2 value.
    pub fn resp2(&self) -> u32 {
        self.resp2
    }

    /// The abend code, such as `AFCF`, if the task abended.
    pub fn abend_code(&self) -> Option<&str> {
        (self.condition == Condition::Abend).then(|| str::from_utf8(&self.detail).unwrap_or("????"))
    }

    /// EIBRCODE. For ILLOGIC, bytes 1 and 2 are the VSAM return and reason codes.
    pub fn eibrcode(&self) -> [u8; 6] {
        match self.condition {
            Condition::Abend => [0; 6],
            other => [other.rcode(), self.detail[0], self.detail[1], 0, 0, 0],
        }
    }

    /// The cause in plain words. It never holds record data.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.abend_code() {
            Some(code) => write!(f, "abend {code}: {}", self.message),
            None => write!(f, "{} (RESP2 {}): {}", self.condition, self.resp2, self.message),
        }
    }
}

impl std::error::Error for Fault {}
