//! Who may write.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tonic::{Status, metadata::MetadataMap};

/// Only a digest is kept, so that the token cannot reach a log, and its length stays unknown.
#[derive(Clone, Debug)]
pub struct Token([u8; 32]);

impl Token {
    pub fn new(secret: &[u8]) -> Self {
        Self(Sha256::digest(secret).into())
    }
}

pub fn check_write(token: Option<&Token>, metadata: &MetadataMap) -> Result<(), Status> {
    let token = token.ok_or_else(|| {
        Status::permission_denied(
            "this daemon takes no writes: to enable them, put a secret in a file, name that as \
             write_token_file under [auth] in its settings, and restart it",
        )
    })?;
    let header =
        metadata.get("authorization").and_then(|value| value.to_str().ok()?.split_once(' '));
    match header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, given)) if Token::new(given.trim().as_bytes()).0.ct_eq(&token.0).into() => Ok(()),
        Some(_) => Err(Status::unauthenticated("the token is not this daemon's write token")),
        None => Err(Status::unauthenticated(
            "writing needs the daemon's write token (as `authorization: Bearer TOKEN`)",
        )),
    }
}
