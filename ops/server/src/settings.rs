//! The part of the configuration that a reload replaces as one.

use crate::users::Users;
use filectl_config::{CodePage, Config, ServerConfig};
use filectl_types::Result;
use std::sync::Arc;

pub struct Settings {
    pub region: String,
    pub codepage: CodePage,
    pub server: ServerConfig,
    pub users: Users,
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

impl Settings {
    pub fn new(config: &Config) -> Result<Self> {
        let server = config.server.clone();
        let files = server.tls_cert.as_ref().zip(server.tls_key.as_ref());
        let tls = files.map(|(chain, key)| filectl_wire::tls::server(chain, key)).transpose();
        Ok(Self {
            region: config.region.name.clone(),
            codepage: config.region.codepage,
            users: Users::new(config)?,
            tls: tls.map_err(|error| error.at(config.place(&["server", "tls_cert"])))?,
            server,
        })
    }
}
