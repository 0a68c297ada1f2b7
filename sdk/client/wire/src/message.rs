//! The kinds of frame, and the bodies of those that are JSON.

use filectl_types::FileChange;
use filectl_types::service::LoadOptions;
use serde::{Deserialize, Serialize};

/// What a `Hello` calls the protocol.
pub const PROTOCOL: &str = "filectl";
/// The versions that this release speaks, oldest first.
pub const VERSIONS: &[u32] = &[1];

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:ident = $code:literal,)*) => {
        /// What a frame holds. Requests are below 0x80, and each gets exactly one reply.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum Kind { $($(#[$doc])* $name = $code,)* }

        impl Kind {
            pub(crate) fn from_code(code: u8) -> Option<Self> {
                match code { $($code => Some(Self::$name),)* _ => None }
            }
        }
    };
}

kinds! {
    /// [`Hello`], answered by a [`Welcome`].
    Hello = 0x01,
    /// An `Admin`, answered by a `Reply`.
    Admin = 0x02,
    /// Ends the task, scan or load.
    End = 0x03,
    /// A file's name, answered by `Terms`, with the descriptors of the table and of the beacon.
    Lend = 0x04,
    /// Starts a task, and is answered by its number.
    Begin = 0x10,
    /// A file command.
    Command = 0x11,
    /// A file command that is skipped unless the one before it did its work.
    Chained = 0x12,
    /// [`SetFile`], answered by a `Response`.
    SetFile = 0x13,
    /// A file's name, answered by a `Result<FileStatus, Fault>`.
    InquireFile = 0x14,
    /// A `GlobalId`, answered by a `Vote`.
    Prepare = 0x15,
    /// An `Allocation`, answered by an `Allocated`.
    Allocate = 0x16,
    /// The name of an allocated file, which ends its allocation.
    Free = 0x17,
    /// A facility `Call`, answered by an `Answer`.
    Share = 0x18,
    /// [`Scan`].
    Scan = 0x20,
    /// Asks for a scan's next `Records`.
    Fetch = 0x21,
    /// [`Load`].
    Load = 0x30,
    /// Records to load, answered by an `Option<Refusal>`.
    Add = 0x31,
    /// A place in the last `Add` to go on from, answered likewise.
    Resume = 0x32,
    /// Makes the load durable, and ends it.
    Finish = 0x33,
    /// The JSON answer to a request that succeeded.
    Value = 0x80,
    /// The `Error` of a request that failed.
    Failure = 0x81,
    /// The outcome of a file command.
    Response = 0x82,
    /// A `Chained` command was not run.
    Skipped = 0x83,
    /// Records of a scan.
    Records = 0x84,
    /// The server is closing the connection, for this reason. It ran no unanswered request.
    Goodbye = 0x85,
    /// What a facility made of a `Share`.
    Answer = 0x86,
}

/// The first frame of a connection. It has no `Debug`, so that the token cannot reach a log.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    /// [`PROTOCOL`].
    pub protocol: String,
    /// The versions that the caller speaks.
    pub versions: Vec<u32>,
    /// Without one, the caller is known by its socket's credentials.
    #[serde(default)]
    pub token: Option<String>,
    /// Whether the caller is a region that ships its tasks' requests.
    #[serde(default)]
    pub shipped: bool,
}

/// The answer to a [`Hello`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Welcome {
    /// The highest version that both sides speak.
    pub version: u32,
    /// The region's name.
    pub region: String,
    /// Its code page.
    pub codepage: String,
    /// Whom it takes the caller for.
    pub user: String,
}

/// SET FILE.
#[derive(Serialize, Deserialize)]
pub struct SetFile {
    /// The file.
    pub file: String,
    /// What to do to it.
    pub change: FileChange,
}

/// Starts a scan.
#[derive(Serialize, Deserialize)]
pub struct Scan {
    /// A cluster or a path.
    pub name: String,
    /// The lowest identifier wanted.
    pub from: Vec<u8>,
}

/// Starts a load.
#[derive(Serialize, Deserialize)]
pub struct Load {
    /// A cluster or a path.
    pub name: String,
    /// How to treat what it holds.
    pub options: LoadOptions,
}

/// Appends the body of a `Share` or an `Answer`.
pub fn put_shared(body: &mut Vec<u8>, value: &impl Serialize) {
    // Neither these types nor a vector can make it fail.
    let _ = postcard::to_io(value, body);
}

/// Reads the body of a `Share` or an `Answer`.
pub fn shared<'a, T: Deserialize<'a>>(body: &'a [u8]) -> std::io::Result<T> {
    postcard::from_bytes(body).map_err(|error| crate::malformed(error.to_string()))
}
