//! Ties a problem in the settings to its key and line.

use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

#[derive(Debug)]
pub struct Problem {
    /// Such as `bgp.peer[0].asn`; empty for an error of syntax.
    key: String,
    /// What is wrong with the key, and after a semicolon what would be right.
    what: String,
    offset: Option<usize>,
}

impl Problem {
    pub fn new(key: impl Into<String>, what: impl Into<String>) -> Self {
        Self { key: key.into(), what: what.into(), offset: None }
    }

    pub fn describe(&self, text: &str, path: &Path) -> String {
        let offset = self.offset.or_else(|| offset_of(&self.key, text)).unwrap_or(0);
        let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        let (fault, remedy) = self.what.split_at(self.what.find("; ").unwrap_or(self.what.len()));
        let key = if self.key.is_empty() { "the file" } else { &self.key };
        format!("{key} {fault} ({} line {line}){remedy}", path.display())
    }
}

pub fn deserialize<T: DeserializeOwned>(text: &str) -> Result<T, Problem> {
    let problem = |key: String, what: String, error: &toml::de::Error| Problem {
        key,
        what,
        offset: error.span().map(|span| span.start),
    };
    let deserializer = toml::Deserializer::parse(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        let line = text
            .lines()
            .nth(text.bytes().take(start).filter(|&byte| byte == b'\n').count())
            .unwrap_or_default();
        // What word processors and web pages put in the place of plain characters.
        let cause = match line.split('#').next().unwrap_or(line) {
            line if line.contains(['“', '”', '„', '‘', '’']) => {
                "it has curly quotes, where TOML needs straight ones"
            }
            line if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
                "it has a no-break space, where TOML needs a plain one"
            }
            _ => error.message(),
        };
        problem(String::new(), format!("is not valid TOML; {cause}"), &error)
    })?;
    serde_path_to_error::deserialize(deserializer).map_err(|error| {
        let message = error.inner().message();
        let what = match message
            .strip_prefix("unknown field")
            .and_then(|rest| rest.rsplit_once("`, expected "))
        {
            // TOML puts a key under the last section before it.
            Some((key, _)) if key.ends_with("`state_dir") => {
                "belongs above the first [section]".to_owned()
            }
            Some((_, known)) => format!("is an unknown key; expected {}", known.replace('`', "")),
            None => format!("is wrong; {message}"),
        };
        problem(error.path().to_string(), what, error.inner())
    })
}

/// Where `key` stands, or if it is missing, the table that lacks it.
fn offset_of(key: &str, text: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut offset) = (&root, None);
    for part in key.split(['.', '[', ']']).filter(|part| !part.is_empty()) {
        let Some(inner) =
            part.parse::<usize>().map_or_else(|_| value.get(part), |index| value.get(index))
        else {
            break;
        };
        (value, offset) = (inner.get_ref(), Some(inner.span().start));
    }
    offset
}
