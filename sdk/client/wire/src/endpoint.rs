//! Where a region is, and how to get in.

use crate::message::{Hello, Kind, PROTOCOL, VERSIONS, Welcome};
use crate::{Link, malformed, tls};
use filectl_types::{Error, ErrorKind, Result};
use rustix::fs::{Mode, OFlags};
use rustls::{ClientConfig, ClientConnection, pki_types::ServerName};
use socket2::{Domain, SockAddr, Socket, Type};
use std::net::{IpAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::{fmt, io, sync::Arc, time::Duration};

/// The room in `sun_path`, less its terminator.
const SOCKET_PATH_BYTES: usize = 107;

/// A region's address, with the caller's credentials.
#[derive(Clone)]
pub struct Endpoint {
    address: Address,
    token: Option<Token>,
    shipped: bool,
    patience: Duration,
}

#[derive(Clone)]
enum Address {
    Unix(PathBuf),
    Tcp { host: String, port: u16, tls: Option<(Arc<ClientConfig>, ServerName<'static>)> },
}

#[derive(Clone)]
enum Token {
    Given(String),
    File(PathBuf),
}

/// Why a connection was not made.
pub(crate) enum Failure {
    /// Nothing answered, or not in this protocol.
    Link(io::Error),
    /// The region said no, or the caller has nothing to show it.
    Refused(Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Link(error)
    }
}

/// Calls `act` with an address for the socket at `path`, however long that is.
pub fn with_short_path<T>(
    path: &Path,
    act: impl FnOnce(&SockAddr) -> io::Result<T>,
) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) if path.as_os_str().len() > SOCKET_PATH_BYTES => {
            let directory =
                rustix::fs::open(parent, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
            let alias = PathBuf::from(format!("/proc/self/fd/{}", directory.as_raw_fd()));
            act(&SockAddr::unix(alias.join(name))?)
        }
        _ => act(&SockAddr::unix(path)?),
    }
}

fn read_token(path: &Path) -> Result<String> {
    let wrong = |cause: &dyn fmt::Display| {
        Error::new(ErrorKind::Config, format!("{}: cannot read a token: {cause}", path.display()))
    };
    let text = std::fs::read_to_string(path).map_err(|error| wrong(&error))?;
    match text.trim_start_matches('\u{FEFF}').split_whitespace().collect::<Vec<_>>()[..] {
        [token] => Ok(token.into()),
        _ => Err(wrong(&"the file must hold the token and nothing else")),
    }
}

impl Endpoint {
    pub(crate) fn is_unix(&self) -> bool {
        matches!(self.address, Address::Unix(_))
    }

    /// The socket at this path.
    pub fn unix(path: &Path) -> Self {
        // Later connections must reach the same region, wherever the process has moved by then.
        Self::new(Address::Unix(std::path::absolute(path).unwrap_or_else(|_| path.into())))
    }

    fn new(address: Address) -> Self {
        Self { address, token: None, shipped: false, patience: Duration::from_secs(10) }
    }

    /// `unix:PATH`, `tcp://HOST:PORT` on loopback, or `tls://HOST:PORT`, whose certificate must
    /// come from an authority in `tls_ca`.
    pub fn parse(url: &str, tls_ca: Option<&Path>) -> Result<Self> {
        let wrong = |cause: &str| Error::new(ErrorKind::Config, format!("{url}: {cause}"));
        let unknown = || wrong("expected unix:PATH, tcp://HOST:PORT or tls://HOST:PORT");
        let (scheme, rest) = url.split_once(':').ok_or_else(unknown)?;
        if tls_ca.is_some() && scheme != "tls" {
            return Err(wrong("a certificate authority needs a tls:// address"));
        }
        if scheme == "unix" && !rest.is_empty() {
            return Ok(Self::unix(Path::new(rest)));
        }
        let (host, port) =
            rest.strip_prefix("//").and_then(|rest| rest.rsplit_once(':')).ok_or_else(unknown)?;
        let (host, port) = (host.trim_matches(['[', ']']), port.parse().map_err(|_| unknown())?);
        let loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let tls = match (scheme, tls_ca) {
            ("tcp", _) if loopback => None,
            ("tcp", _) => return Err(wrong("tcp:// is for loopback only; use tls://")),
            ("tls", None) => return Err(wrong("tls:// needs `tls_ca`, the authority to trust")),
            ("tls", Some(authorities)) => {
                let name = host.to_owned().try_into().map_err(|_| wrong("that is no host name"))?;
                Some((tls::client(authorities)?, name))
            }
            _ => return Err(unknown()),
        };
        Ok(Self::new(Address::Tcp { host: host.into(), port, tls }))
    }

    /// Identifies the caller by this token.
    #[must_use]
    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(Token::Given(token.trim().into())), ..self }
    }

    /// Identifies the caller by the token in this file, which each new connection reads afresh.
    pub fn with_token_file(self, path: &Path) -> Result<Self> {
        read_token(path)?;
        Ok(Self { token: Some(Token::File(std::path::absolute(path)?)), ..self })
    }

    /// Says that the caller is a region, which ships its tasks' requests.
    #[must_use]
    pub fn shipped(self) -> Self {
        Self { shipped: true, ..self }
    }

    /// How long to wait for a connection, a handshake, or the rest of a frame.
    #[must_use]
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub(crate) fn connect(&self) -> Result<(Link, Welcome), Failure> {
        let token = match &self.token {
            None => None,
            Some(Token::Given(token)) => Some(token.clone()),
            Some(Token::File(path)) => Some(read_token(path).map_err(Failure::Refused)?),
        };
        let mut link = self.dial()?;
        let hello = Hello {
            protocol: PROTOCOL.into(),
            versions: VERSIONS.into(),
            token,
            shipped: self.shipped,
        };
        link.outbox().push_json(Kind::Hello, &hello)?;
        // A server that is full says so and closes, perhaps before this is sent.
        match link.flush() {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error.into()),
            _ => {}
        }
        let (frame, _) = link.receive()?;
        let welcome: Welcome = match frame.kind {
            Kind::Value => frame.json()?,
            Kind::Failure | Kind::Goodbye => return Err(Failure::Refused(frame.json()?)),
            _ => return Err(malformed("its greeting is not filectl's").into()),
        };
        if !VERSIONS.contains(&welcome.version) {
            return Err(malformed("it chose a version that was not offered").into());
        }
        link.establish();
        Ok((link, welcome))
    }

    fn dial(&self) -> io::Result<Link> {
        let (socket, tls) = match &self.address {
            Address::Unix(path) => {
                let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
                // This is what limits the wait for room in a listener's backlog.
                socket.set_write_timeout(Some(self.patience))?;
                with_short_path(path, |address| {
                    loop {
                        match socket.connect(address) {
                            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                            outcome => return outcome,
                        }
                    }
                })?;
                (socket, None)
            }
            Address::Tcp { host, port, tls } => (self.dial_tcp(host, *port)?, tls.clone()),
        };
        let tls = tls.map(|(config, name)| ClientConnection::new(config, name).map(Into::into));
        Link::new(Arc::new(socket), tls.transpose().map_err(io::Error::other)?, self.patience)
    }

    fn dial_tcp(&self, host: &str, port: u16) -> io::Result<Socket> {
        let mut failure = io::ErrorKind::AddrNotAvailable.into();
        for address in (host, port).to_socket_addrs()? {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None);
            match socket.and_then(|s| s.connect_timeout(&address.into(), self.patience).map(|()| s))
            {
                Ok(socket) => return tls::tune_tcp(&socket).map(|()| socket),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.address {
            Address::Unix(path) => write!(f, "unix:{}", path.display()),
            Address::Tcp { host, port, tls } => {
                write!(f, "{}://{host}:{port}", if tls.is_some() { "tls" } else { "tcp" })
            }
        }
    }
}
