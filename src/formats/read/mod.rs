//! Reads a topology: tedd's own JSON, CSV with a link a row, or GraphML. A file gives all that it
//! holds, or an error.

mod csv;
mod graphml;
mod json;
mod network;
mod row;

use encoding_rs::Encoding;

use self::network::Network;
use super::text::{self, Decoded};
use crate::model::Observation;

/// The JSON of 500,000 links fits.
pub const MAX_FILE_BYTES: u64 = 512 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Json,
    Csv,
    Graphml,
}

/// What a file does not say itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Each CSV row stands for both directions.
    pub both_ways: bool,
    pub estimate_delay: bool,
    pub encoding: Option<&'static Encoding>,
    pub decimal_mark: Option<char>,
}

#[derive(Debug, Default)]
pub struct Topology {
    pub objects: Vec<Observation>,
    pub warnings: Vec<String>,
}

impl Format {
    /// By the start of a text. `None` if it has no sign of any.
    pub fn recognise(head: &[u8]) -> Option<Self> {
        let head = lossy(head);
        match Self::presume(&head) {
            Self::Json
                if ["\"epoch\"", "\"nodes\"", "\"links\""].iter().any(|key| head.contains(key)) =>
            {
                Some(Self::Json)
            }
            Self::Graphml if head.contains("graphml") => Some(Self::Graphml),
            _ => csv::find_header(&head).map(|_| Self::Csv),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "JSON",
            Self::Csv => "CSV",
            Self::Graphml => "GraphML",
        }
    }

    fn presume(text: &str) -> Self {
        match text::trim(text).chars().next() {
            Some('{') => Self::Json,
            Some('<') => Self::Graphml,
            _ => Self::Csv,
        }
    }
}

/// A file with over `max_objects`, or over `max_parallels` links between two nodes, is refused.
pub fn read(
    bytes: Vec<u8>,
    options: Options,
    max_objects: usize,
    max_parallels: usize,
) -> Result<(Format, Topology), String> {
    let head = &bytes[..bytes.len().min(64 << 10)];
    let format = Format::recognise(head).unwrap_or_else(|| Format::presume(&lossy(head)));
    let encoding = options.encoding.or_else(|| graphml::declared_encoding(head));
    let Decoded { text, doubt } = text::decode(bytes, encoding)?;
    let mut network = Network::new(max_objects, max_parallels);
    network.warnings.extend(doubt.map(|doubt| format!("{doubt}; --encoding names another")));
    match format {
        Format::Json => json::read(&text, &mut network)?,
        Format::Csv => csv::read(&text, options, &mut network)?,
        Format::Graphml => graphml::read(&text, &mut network)?,
    }
    Ok((format, network.finish(options.estimate_delay)))
}

fn lossy(head: &[u8]) -> String {
    let encoding = text::unmarked_utf16(head).unwrap_or(encoding_rs::UTF_8);
    encoding.decode(head).0.replace("\r\n", "\n").replace('\r', "\n")
}
