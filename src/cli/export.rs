//! `--format`.

use std::io;

use super::{args::Format, names::Names, output::Output};
use crate::{api, formats::write::Export};

pub fn print(
    snapshot: &api::Snapshot,
    names: &Names,
    format: Format,
    out: &mut Output,
) -> io::Result<()> {
    let export = Export { snapshot, label: &|id| names.node(id) };
    match format {
        Format::Json => out.json(snapshot),
        Format::Csv => export.csv(out.writer()),
        Format::Graphml => export.graphml(out.writer()),
        Format::Dot => export.dot(out.writer()),
        Format::Ietf => export.ietf(out.writer()),
    }
}
