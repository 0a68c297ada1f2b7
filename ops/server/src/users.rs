//! Who a caller is, and what it may do.

use filectl_config::{Config, UserConfig};
use filectl_text::matches_pattern;
use filectl_types::service::{Admin, Right};
use filectl_types::{Error, ErrorKind, Result};
use subtle::ConstantTimeEq;

/// What a connection has shown. It is looked up afresh for each decision, so that a reload reaches
/// connections that are already open.
#[derive(Clone, Copy)]
pub enum Credential {
    Uid(u32),
    TokenHash([u8; 32]),
    None,
}

pub struct Users {
    /// The owner comes last, so that an entry for its uid takes its place.
    users: Vec<User>,
    owner: u32,
}

#[derive(Default)]
pub struct User {
    pub name: String,
    uid: Option<u32>,
    token_hash: Option<[u8; 32]>,
    read: Vec<String>,
    update: Vec<String>,
    admin: bool,
    partner: bool,
}

/// What a request needs, apart from rights to files.
#[derive(Clone, Copy)]
pub enum Need {
    Nothing,
    Admin,
    Partner,
}

impl Need {
    /// Whatever is not named here needs the admin right, and so will any request added later.
    pub fn of(request: &Admin) -> Self {
        match request {
            Admin::ListFiles | Admin::ListWaits => Self::Nothing,
            Admin::Resync(_) => Self::Partner,
            _ => Self::Admin,
        }
    }
}

impl Users {
    pub fn new(config: &Config) -> Result<Self> {
        let mut users = Vec::<User>::new();
        for (name, user) in &config.users {
            let wrong = |cause| Error::new(ErrorKind::Config, cause);
            let user = User::new(name, user)
                .map_err(|cause| wrong(cause).at(config.place(&["users", name, "login"])))?;
            if let Some(twin) = users.iter().find(|u| u.uid.is_some() && u.uid == user.uid) {
                let cause = format!("user {} has the same uid", twin.name);
                return Err(wrong(cause).at(config.place(&["users", name])));
            }
            users.push(user);
        }
        let owner = rustix::process::geteuid().as_raw();
        let login = uzers::get_user_by_uid(owner);
        users.push(User {
            name: login.map_or(owner.to_string(), |user| user.name().to_string_lossy().into()),
            uid: Some(owner),
            update: vec!["*".into()],
            admin: true,
            partner: true,
            ..User::default()
        });
        Ok(Self { users, owner })
    }

    /// Whether anyone but the owner may come in by a Unix socket.
    pub fn has_guests(&self) -> bool {
        self.users.iter().any(|user| user.token_hash.is_some() || user.uid != Some(self.owner))
    }

    pub fn identify(&self, credential: Credential) -> Result<&User> {
        let found = self.users.iter().find(|user| match credential {
            Credential::Uid(uid) => user.uid == Some(uid),
            Credential::TokenHash(hash) => user.token_hash.is_some_and(|h| h.ct_eq(&hash).into()),
            Credential::None => false,
        });
        found.ok_or_else(|| {
            refusal(match credential {
                Credential::Uid(uid) => format!("uid {uid} is not in the region's [users]"),
                Credential::TokenHash(_) => "the token is not in the region's [users]".into(),
                Credential::None => "a caller over TCP needs a token".into(),
            })
        })
    }

    pub fn authorize(&self, credential: Credential, need: Need) -> Result<&User> {
        let user = self.identify(credential)?;
        let right = match need {
            Need::Admin if !user.admin => "admin",
            Need::Partner if !user.partner => "partner",
            _ => return Ok(user),
        };
        let name = &user.name;
        Err(refusal(format!("user {name} lacks the {right} right: see `users.{name}.{right}`")))
    }
}

fn refusal(cause: String) -> Error {
    Error::new(ErrorKind::NotAllowed, format!("not authorized: {cause}"))
}

impl User {
    fn new(name: &str, config: &UserConfig) -> Result<Self, String> {
        let uid_of = |login: &String| {
            let user = uzers::get_user_by_name(login);
            user.map(|user| user.uid())
                .ok_or_else(|| format!("this machine has no login `{login}`"))
        };
        Ok(Self {
            name: name.into(),
            uid: config.login.as_ref().map(uid_of).transpose()?.or(config.uid),
            token_hash: config.token_hash,
            read: config.read.clone(),
            update: config.update.clone(),
            admin: config.admin,
            partner: config.partner,
        })
    }

    pub fn right_to(&self, file: &str) -> Right {
        let covers = |patterns: &[String]| patterns.iter().any(|p| matches_pattern(p, file));
        if covers(&self.update) {
            Right::Update
        } else if covers(&self.read) {
            Right::Read
        } else {
            Right::None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn users(text: &str) -> Result<Users> {
        Users::new(&Config::parse(&format!("region.name = 'R'\n{text}"), "region.toml")?)
    }

    #[test]
    fn by_default_only_the_owner_gets_in() {
        let users = users("").unwrap();
        assert!(users.authorize(Credential::Uid(users.owner), Need::Admin).is_ok());
        assert!(!users.has_guests());
        for other in
            [Credential::Uid(users.owner ^ 1), Credential::TokenHash([0; 32]), Credential::None]
        {
            assert_eq!(users.identify(other).err().unwrap().kind(), ErrorKind::NotAllowed);
        }
    }

    #[test]
    fn a_uid_gets_the_rights_of_its_entry() {
        let users = users("users.teller = { uid = 64123, read = ['*'], update = ['acct*'] }");
        let (users, teller) = (users.unwrap(), Credential::Uid(64123));
        let user = users.identify(teller).unwrap();
        assert_eq!(["ACCTFIL", "RATES"].map(|f| user.right_to(f)), [Right::Update, Right::Read]);
        assert!(users.has_guests() && users.authorize(teller, Need::Admin).is_err());
    }

    #[test]
    fn logins_must_exist_and_differ() {
        let error = |text| users(text).err().unwrap().to_string();
        assert_eq!(
            error("users.a.login = 'no-such-login'"),
            "region.toml:2: users.a.login: this machine has no login `no-such-login`"
        );
        assert!(error("users.a.login = 'root'\nusers.b.uid = 0").ends_with("has the same uid"));
    }
}
