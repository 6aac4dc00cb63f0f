//! What a client command or an agent shows to a daemon, and whom it trusts.

use std::path::{Path, PathBuf};

use super::{tls, token};
use crate::api::{Client, Connector};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reaching a daemon")]
pub struct Credentials {
    /// A file with a token to read or to write with
    #[arg(long, global = true, env = "TEDD_TOKEN_FILE", value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// The authorities to trust for https://, in PEM [default: the system's]
    #[arg(long, global = true, env = "TEDD_CA_FILE", value_name = "FILE")]
    pub ca_file: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(long, global = true, env = "TEDD_CERT_FILE", value_name = "FILE")]
    pub cert_file: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, global = true, env = "TEDD_KEY_FILE", value_name = "FILE")]
    pub key_file: Option<PathBuf>,
}

impl Credentials {
    pub fn within(self, folder: &Path) -> Self {
        let [token_file, ca_file, cert_file, key_file] =
            [self.token_file, self.ca_file, self.cert_file, self.key_file]
                .map(|path| path.map(|path| folder.join(path)));
        Self { token_file, ca_file, cert_file, key_file }
    }

    pub fn or(self, lower: Self) -> Self {
        Self {
            token_file: self.token_file.or(lower.token_file),
            ca_file: self.ca_file.or(lower.ca_file),
            cert_file: self.cert_file.or(lower.cert_file),
            key_file: self.key_file.or(lower.key_file),
        }
    }

    /// Of several tokens in the file, the first is sent.
    pub fn read(&self) -> Result<Connector, String> {
        let mut connector = Client::connector();
        if let Some(path) = &self.token_file {
            connector = connector
                .token(&token::read(path).map_err(|what| format!("the token file {what}"))?[0]);
        }
        if let Some(path) = &self.ca_file {
            connector = connector.authorities(
                tls::read_certificates(path).map_err(|what| format!("the CA file {what}"))?.0,
            );
        }
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(connector),
            (Some(chain), Some(key)) => {
                let chain = tls::read_certificates(chain)
                    .map_err(|what| format!("the certificate file {what}"))?
                    .0;
                Ok(connector.identity(
                    chain,
                    tls::read_key(key).map_err(|what| format!("the key file {what}"))?.0,
                ))
            }
            _ => Err("a client certificate needs both --cert-file and --key-file".to_owned()),
        }
    }
}
