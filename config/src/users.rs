//! `[users]`.

use crate::{plugins::read_pattern, reader::Item};
use filectl_types::Result;
use std::collections::BTreeMap;

/// A caller of the server, and its rights.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UserConfig {
    /// The login name by which a Unix socket knows it.
    pub login: Option<String>,
    /// The user id by which a Unix socket knows it, in place of `login`.
    pub uid: Option<u32>,
    /// The SHA-256 hash of its token.
    pub token_hash: Option<[u8; 32]>,
    /// Patterns of the files that it may read and browse.
    pub read: Vec<String>,
    /// Patterns of the files that it may also change.
    pub update: Vec<String>,
    /// Whether it may use operator commands, IDCAMS, load, unload and plugin swaps.
    pub admin: bool,
    /// Whether it is a region that may ship requests here, and decide their outcome.
    pub partner: bool,
}

const KEYS: &[&str] = &["login", "uid", "token_hash", "read", "update", "admin", "partner"];

pub(crate) fn read(table: &Item<'_>) -> Result<BTreeMap<String, UserConfig>> {
    let mut users = BTreeMap::<String, UserConfig>::new();
    for entry in table.entries()? {
        let user = read_user(&entry)?;
        if let Some((twin, _)) = users.iter().find(|(_, other)| other.has_token_of(&user)) {
            return Err(entry.get("token_hash").error(format!("user {twin} has the same token")));
        }
        users.insert(entry.key().to_owned(), user);
    }
    Ok(users)
}

impl UserConfig {
    fn has_token_of(&self, other: &Self) -> bool {
        self.token_hash.is_some() && self.token_hash == other.token_hash
    }
}

fn read_user(table: &Item<'_>) -> Result<UserConfig> {
    table.expect_keys(KEYS)?;
    if table.key().is_empty() || table.key().contains(char::is_control) {
        return Err(table.error("a user's name must not be empty, or hold control characters"));
    }
    let patterns = |key| -> Result<Vec<String>> {
        let items = table.get(key).array("an array such as [\"ACCT*\"]")?;
        items.iter().flatten().map(read_pattern).collect()
    };
    let user = UserConfig {
        login: table.get("login").word()?.map(Into::into),
        uid: table.get("uid").number(0..=u32::MAX - 1)?,
        token_hash: read_hash(&table.get("token_hash"))?,
        read: patterns("read")?,
        update: patterns("update")?,
        admin: table.get("admin").flag()?.unwrap_or(false),
        partner: table.get("partner").flag()?.unwrap_or(false),
    };
    match (&user.login, user.uid, user.token_hash) {
        (Some(_), Some(_), _) => Err(table.get("uid").error("give `login` or `uid`, not both")),
        (None, None, None) => Err(table.error("a user needs a `login`, a `uid` or a `token_hash`")),
        _ => Ok(user),
    }
}

/// What is wrong is not quoted, since it may be the token itself.
fn read_hash(item: &Item<'_>) -> Result<Option<[u8; 32]>> {
    let hash = |text: &str| {
        let digits = text.strip_prefix("sha256:").and_then(|digits| hex::decode(digits).ok());
        digits.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
            item.error("expected \"sha256:\" and 64 hex digits, as `filectl token` prints them")
        })
    };
    item.word()?.map(hash).transpose()
}
