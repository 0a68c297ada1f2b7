//! TLS 1.3 from PEM files, and the other options of a TCP connection.

use filectl_types::{Error, ErrorKind, Result};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore, ServerConfig, crypto::CryptoProvider};
use socket2::{Socket, TcpKeepalive};
use std::{fmt::Display, io, path::Path, sync::Arc, time::Duration};

fn wrong<E: Display>(path: &Path, what: &str) -> impl Fn(E) -> Error {
    move |error| Error::new(ErrorKind::Config, format!("{}: {what}: {error}", path.display()))
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, and docs/security.md says so")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let what = "cannot read PEM certificates";
    let all: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(wrong(path, what))?;
    if all.is_empty() { Err(wrong(path, what)("it holds none")) } else { Ok(all) }
}

/// The settings of a server with this certificate chain and key.
pub fn server(chain: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let certificates = certificates(chain)?;
    let private =
        PrivateKeyDer::from_pem_file(key).map_err(wrong(key, "cannot read a PEM private key"))?;
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(certificates, private))
        .map_err(wrong(chain, "it does not make a pair with the key"))?;
    // Bytes that are no part of a frame would look like a frame that has stalled.
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}

/// The settings of a caller that trusts the authorities in this file, and no others.
pub(crate) fn client(authorities: &Path) -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(authorities)? {
        roots.add(certificate).map_err(wrong(authorities, "cannot trust a certificate"))?;
    }
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map(|builder| Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
        .map_err(wrong(authorities, "cannot set TLS up"))
}

/// Sends frames at once, and notices within 30 seconds that the other machine has gone.
pub fn tune_tcp(socket: &Socket) -> io::Result<()> {
    let seconds = Duration::from_secs;
    let probes = TcpKeepalive::new().with_time(seconds(15)).with_interval(seconds(5));
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&probes.with_retries(3))?;
    socket.set_tcp_user_timeout(Some(seconds(30)))
}
