//! Reaching a region that another process serves.

use crate::{Config, Error, ErrorKind, Result, embedded};
use filectl_types::service::RegionService;
use filectl_wire::{Endpoint, Remote, SOCKET_FILE, has_server, message::Welcome};
use std::time::{Duration, Instant};
use std::{fmt, path::PathBuf};

/// How long to wait for a server that is starting or stopping.
const PATIENCE: Duration = Duration::from_secs(60);

/// The credentials for [`Region::connect`](crate::Region::connect). With none, a Unix socket knows
/// the caller by its user id.
#[derive(Clone, Default)]
pub struct ConnectOptions {
    token: Option<Secret>,
    tls_ca: Option<PathBuf>,
}

#[derive(Clone)]
enum Secret {
    Token(String),
    File(PathBuf),
}

impl ConnectOptions {
    /// Presents this token, which `filectl token` made.
    #[must_use]
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(Secret::Token(token.into())), ..self }
    }

    /// Presents the token in this file.
    #[must_use]
    pub fn token_file(self, path: impl Into<PathBuf>) -> Self {
        Self { token: Some(Secret::File(path.into())), ..self }
    }

    /// Trusts the certificate authorities in this PEM file, and no others. `tls://` needs it.
    #[must_use]
    pub fn tls_ca(self, path: impl Into<PathBuf>) -> Self {
        Self { tls_ca: Some(path.into()), ..self }
    }

    fn endpoint(&self, url: &str) -> Result<Endpoint> {
        let endpoint = Endpoint::parse(url, self.tls_ca.as_deref())?;
        match &self.token {
            None => Ok(endpoint),
            Some(Secret::Token(token)) => Ok(endpoint.with_token(token)),
            Some(Secret::File(path)) => endpoint.with_token_file(path),
        }
    }
}

impl fmt::Debug for ConnectOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectOptions").field("tls_ca", &self.tls_ca).finish_non_exhaustive()
    }
}

/// The region at `url`, with a configuration that holds its name and its code page.
pub(crate) fn connect(
    url: &str,
    options: &ConnectOptions,
) -> Result<(Config, Box<dyn RegionService>)> {
    let remote = Remote::new(options.endpoint(url)?);
    let mut config = Config::parse("region.name = 'REMOTE'", url)?;
    adopt(&mut config, remote.greet()?)?;
    Ok((config, Box::new(remote)))
}

/// What the server started with is in force, whatever its region.toml says by now.
fn adopt(config: &mut Config, welcome: Welcome) -> Result<()> {
    let unknown =
        |cause| Error::new(ErrorKind::Unsupported, format!("{}: {cause}", welcome.region));
    config.region.codepage = welcome.codepage.parse().map_err(unknown)?;
    config.region.name = welcome.region;
    Ok(())
}

/// How the kernel reaches the region of a SYSID. No connection is made until one is needed.
pub(crate) fn partner(
    connection: &filectl_config::ConnectionConfig,
) -> Result<Box<dyn RegionService>> {
    let token = connection.token_file.clone().map(Secret::File);
    let options = ConnectOptions { token, tls_ca: connection.tls_ca.clone() };
    Ok(Box::new(Remote::new(options.endpoint(&connection.url)?.shipped())))
}

/// The region's server if it has one, and otherwise the region itself.
pub(crate) fn find_or_open(config: &mut Config) -> Result<Box<dyn RegionService>> {
    let (data_dir, deadline) = (&config.region.data_dir, Instant::now() + PATIENCE);
    loop {
        if let Some((remote, welcome)) = find(config)? {
            adopt(config, welcome)?;
            return Ok(Box::new(remote));
        }
        if !has_server(data_dir) {
            match embedded::open(config.clone()) {
                Err(error) if error.kind() == ErrorKind::InUse && has_server(data_dir) => {}
                opened => return Ok(Box::new(opened?)),
            }
        }
        if Instant::now() > deadline {
            let (directory, seconds) = (data_dir.display(), PATIENCE.as_secs());
            let message = format!(
                "the server of {directory} has taken no callers for {seconds} seconds; it may \
                 still be recovering or stopping"
            );
            return Err(Error::new(ErrorKind::Unavailable, message));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn find(config: &Config) -> Result<Option<(Remote, Welcome)>> {
    let greet = |path: &PathBuf| {
        let remote = Remote::new(Endpoint::unix(path));
        Ok(remote.greet_if_served()?.map(|welcome| (remote, welcome)))
    };
    let own: Result<_> = greet(&config.region.data_dir.join(SOCKET_FILE));
    match (own, &config.server.socket) {
        (Err(error), Some(second)) if error.kind() == ErrorKind::NotAllowed => {
            greet(second)?.map(Some).ok_or(error)
        }
        (own, _) => own,
    }
}
