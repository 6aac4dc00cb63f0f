//! `state_dir` and `[history]`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;

use super::{
    locate::Problem,
    values::{Size, Span},
};
use crate::store::Settings;

const DEFAULT_AGE: Duration = Duration::from_secs(7 * 86_400);
const DEFAULT_BYTES: u64 = 1 << 30;
/// An eighth of it still holds a segment's fixed pages.
const LEAST_BYTES: u64 = 1_000_000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct History {
    max_age: Option<Span>,
    max_size: Option<Size>,
}

pub fn check(
    state_dir: Option<PathBuf>,
    history: Option<History>,
    folder: &Path,
) -> Result<Option<Settings>, Problem> {
    let state_dir = match (state_dir, &history) {
        (None, None) => return Ok(None),
        (None, Some(_)) => {
            return Err(Problem::new(
                "history",
                "has no state_dir to be kept in; set that above the first section",
            ));
        }
        (Some(path), _) if path.as_os_str().is_empty() => {
            return Err(Problem::new("state_dir", "is empty; leave it out to store nothing"));
        }
        (Some(path), _) if path.starts_with("~") => {
            return Err(Problem::new(
                "state_dir",
                "begins with ~, which only a shell knows; write the whole path",
            ));
        }
        (Some(path), _) if folder.join(&path).is_file() => {
            return Err(Problem::new("state_dir", "is a file; name a folder"));
        }
        (Some(path), _) => path,
    };
    let History { max_age, max_size } = history.unwrap_or_default();
    let max_bytes = max_size.map_or(DEFAULT_BYTES, |size| size.0);
    if max_bytes < LEAST_BYTES {
        return Err(Problem::new("history.max_size", "is under 1MB, which is the least"));
    }
    Ok(Some(Settings {
        folder: folder.join(state_dir),
        max_age: max_age.map_or(DEFAULT_AGE, |span| span.0),
        max_bytes,
    }))
}
