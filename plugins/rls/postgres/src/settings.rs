//! A facility's URL, as libpq spells it.

use crate::tls;
use filectl_plugin::facility::FacilitySpec;
use filectl_plugin::{Error, ErrorKind, Result};
use percent_encoding::percent_decode_str;
use std::{error::Error as _, fmt, path::PathBuf, time::Duration};
use tokio_postgres::config::{Config, Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

pub struct Settings {
    pub login: Config,
    pub addresses: Vec<Address>,
    pub tls: MakeRustlsConnect,
    /// For the whole of one attempt at one address.
    pub connect_timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Tcp { host: String, port: u16 },
    Unix(PathBuf),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

pub fn wrong(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Config, message.into())
}

impl Settings {
    pub fn new(spec: &FacilitySpec) -> Result<Self> {
        // The driver knows neither `sslrootcert` nor the modes that verify.
        let (base, query) = spec.url.split_once('?').unwrap_or((&spec.url, ""));
        let (mut mode, mut authorities, mut rest) = (None, spec.tls_ca.clone(), Vec::new());
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", path)) => {
                    authorities = Some((*percent_decode_str(path).decode_utf8_lossy()).into());
                }
                _ => rest.push(parameter),
            }
        }
        let parsed = format!("{base}?{}", rest.join("&")).trim_end_matches('?').parse::<Config>();
        let mut login = parsed.map_err(|error| {
            wrong(error.source().map_or(error.to_string(), |cause| format!("{error}: {cause}")))
        })?;
        login.ssl_mode(ssl_mode(mode, authorities.is_some())?);
        if let Some(path) = &spec.password_file {
            let text = std::fs::read_to_string(path);
            let text = text.map_err(|error| wrong(format!("{}: {error}", path.display())))?;
            login.password(text.trim_end_matches(['\r', '\n']));
        }
        Ok(Self {
            addresses: addresses(&login)?,
            tls: tls::connector(authorities.as_deref())?,
            connect_timeout: *login.get_connect_timeout().unwrap_or(&DEFAULT_CONNECT_TIMEOUT),
            login,
        })
    }
}

fn ssl_mode(mode: Option<&str>, has_authorities: bool) -> Result<SslMode> {
    match (mode, has_authorities) {
        (Some("disable"), false) => Ok(SslMode::Disable),
        (None | Some("prefer" | "allow"), false) => Ok(SslMode::Prefer),
        (Some("require"), _) | (None | Some("verify-ca" | "verify-full"), true) => {
            Ok(SslMode::Require)
        }
        (Some(mode @ ("verify-ca" | "verify-full")), false) => {
            Err(wrong(format!("sslmode={mode} needs `tls_ca`")))
        }
        (Some(mode @ ("disable" | "prefer" | "allow")), true) => {
            Err(wrong(format!("`tls_ca` insists on TLS, so it cannot go with sslmode={mode}")))
        }
        _ => Err(wrong("sslmode is one of disable, prefer, require, verify-ca and verify-full")),
    }
}

fn addresses(login: &Config) -> Result<Vec<Address>> {
    let (hosts, ports) = (login.get_hosts(), login.get_ports());
    if hosts.is_empty() || !login.get_hostaddrs().is_empty() {
        return Err(wrong("name the host, as in postgres://USER@HOST:PORT/DATABASE"));
    }
    let address = |(at, host): (usize, &Host)| {
        let port = *ports.get(at).or(ports.first()).unwrap_or(&DEFAULT_PORT);
        match host {
            Host::Tcp(host) => Address::Tcp { host: host.clone(), port },
            Host::Unix(directory) => Address::Unix(directory.join(format!(".s.PGSQL.{port}"))),
        }
    };
    Ok(hosts.iter().enumerate().map(address).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Result<Settings> {
        let mut spec = FacilitySpec::default();
        spec.url = url.into();
        Settings::new(&spec)
    }

    #[test]
    fn a_url_names_several_hosts() {
        let settings = read("postgres://u@one:1,two/db?sslmode=require&connect_timeout=9").unwrap();
        let shown: Vec<_> = settings.addresses.iter().map(Address::to_string).collect();
        assert_eq!(shown, ["one:1", "two:5432"]);
        assert_eq!(settings.login.get_ssl_mode(), SslMode::Require);
        assert_eq!(settings.connect_timeout.as_secs(), 9);
    }

    #[test]
    fn a_wrong_url_is_explained_without_its_password() {
        for (url, cause) in [
            ("postgres://u:secret@/db", "name the host"),
            ("postgres://u:secret@h:port/db", "port"),
            ("postgres://u:secret@h/db?sslmod=require", "sslmod"),
            ("postgres://u:secret@h/db?sslmode=verify-full", "tls_ca"),
            ("postgres://u:secret@h/db?sslrootcert=no%20file", "no file"),
        ] {
            let message = read(url).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains("secret"), "{url}: {message}");
        }
    }
}
