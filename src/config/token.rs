//! `[auth]`, and files with a token.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{locate::Problem, read_text};
use crate::{formats::text::trim, serve::access::Token};

const MAX_FILE_BYTES: u64 = 4096;
/// Fewer can be guessed.
const ADVISED_LENGTH: usize = 16;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    write_token_file: Option<PathBuf>,
}

impl Section {
    pub fn check(
        self,
        folder: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Token>, Problem> {
        let Some(path) = self.write_token_file else { return Ok(None) };
        let token = read_token(&folder.join(path))
            .map_err(|what| Problem::new("auth.write_token_file", what))?;
        if token.len() < ADVISED_LENGTH {
            warnings.push(format!(
                "the write token has under {ADVISED_LENGTH} characters, so it may be guessed"
            ));
        }
        Ok(Some(Token::new(token.as_bytes())))
    }
}

/// The error never shows what the file holds.
pub fn read_token(path: &Path) -> Result<String, String> {
    let text = read_text(path, MAX_FILE_BYTES)
        .map_err(|error| format!("cannot be read; {}: {error}", path.display()))?
        .text;
    match trim(&text) {
        token if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
            Ok(token.to_owned())
        }
        _ => Err(format!(
            "holds no usable token; {} must have one word of printable ASCII",
            path.display()
        )),
    }
}
