//! What a client command or an agent shows to a daemon, and whom it trusts.

use std::path::{Path, PathBuf};

use super::{tls, token};
use crate::api::{Client, Connector};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reaching a daemon")]
pub struct Credentials {
    /// A file with a token to read or to write with
    #[arg(long, global = true, env = "TEDD_TOKEN_FILE", value_name = "FILE", value_parser = path)]
    pub token_file: Option<PathBuf>,
    /// The authorities to trust for https://, in PEM [default: the system's]
    #[arg(long, global = true, env = "TEDD_CA_FILE", value_name = "FILE", value_parser = path)]
    pub ca_file: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(long, global = true, env = "TEDD_CERT_FILE", value_name = "FILE", value_parser = path)]
    pub cert_file: Option<PathBuf>,
    /// Its private key, in PEM [default: in the same file]
    #[arg(long, global = true, env = "TEDD_KEY_FILE", value_name = "FILE", value_parser = path)]
    pub key_file: Option<PathBuf>,
}

/// It may be empty, as a variable that is set to nothing is.
fn path(text: &str) -> Result<PathBuf, std::convert::Infallible> {
    Ok(text.into())
}

impl Credentials {
    pub fn without_empty(self) -> Self {
        self.map(|path| Some(path).filter(|path| !path.as_os_str().is_empty()))
    }

    pub fn within(self, folder: &Path) -> Self {
        self.map(|path| Some(folder.join(path)))
    }

    fn map(self, change: impl Fn(PathBuf) -> Option<PathBuf>) -> Self {
        let [token_file, ca_file, cert_file, key_file] =
            [self.token_file, self.ca_file, self.cert_file, self.key_file]
                .map(|path| path.and_then(&change));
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
        let Some(chain_file) = &self.cert_file else {
            return self
                .key_file
                .is_none()
                .then_some(connector)
                .ok_or("a key needs its certificate: give --cert-file".to_owned());
        };
        let (chain_pem, chain) = tls::read_certificates(chain_file)
            .map_err(|what| format!("the certificate file {what}"))?;
        let key_file = self.key_file.as_ref().unwrap_or(chain_file);
        let (key_pem, key) =
            tls::read_key(key_file).map_err(|what| format!("the key file (--key-file) {what}"))?;
        tls::check_pair(&chain, &key).map_err(|(blamed, what)| {
            format!("{} {what}", if blamed == "key_file" { key_file } else { chain_file }.display())
        })?;
        Ok(connector.identity(chain_pem, key_pem))
    }
}
