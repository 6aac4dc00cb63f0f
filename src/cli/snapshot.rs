//! `tedd snapshot`, and the formats of `--format`.

use std::{
    io::{self, IsTerminal},
    time::SystemTime,
};

use super::{
    filter::{Filter, KindFilter},
    mrt,
    names::{self, Names},
    output::Output,
    usage::UsageError,
};
use crate::{
    api::{self, Client, View, enum_names},
    formats::{timestamp, write::Export},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    kinds: KindFilter,
    /// announced (damped) or observed (the latest values)
    #[arg(long, value_parser = enum_names::view, default_value = "announced")]
    view: View,
    /// Print the announced view as of this time, such as "15m ago" or 2030-01-31T03:12:00Z
    #[arg(long, value_name = "TIME", value_parser = timestamp::parse_past)]
    at: Option<SystemTime>,
    /// The output format
    #[arg(long, default_value = "json")]
    pub format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// The whole TED, which tedd can load again
    Json,
    /// One row for each link
    Csv,
    /// Nodes and links, for graph tools
    Graphml,
    /// A drawing for Graphviz
    Dot,
    /// RFC 8345 and RFC 8795 topology, as RFC 7951 JSON
    Ietf,
    /// The BGP-LS UPDATEs that a consumer would get (RFC 6396; binary)
    Mrt,
}

impl Format {
    /// Refuses to write binary output to a terminal.
    pub fn check_output(self) -> Result<(), UsageError> {
        match self == Self::Mrt && io::stdout().is_terminal() {
            true => Err(UsageError::BinaryToTerminal),
            false => Ok(()),
        }
    }
}

pub async fn run(client: &mut Client, args: Args, out: &mut Output) -> anyhow::Result<()> {
    let Args { filter, kinds, view, at, format, .. } = args;
    let snapshot = match at {
        Some(_) if view == View::Observed => return Err(UsageError::ObservedHistory.into()),
        Some(time) => client.snapshot_at(time, filter.unresolved(&kinds.kind)).await?,
        None => {
            let filter = Some(filter.resolve(client, &kinds.kind).await?);
            let origins = format == Format::Mrt;
            let request = api::GetSnapshotRequest { view: view.into(), filter, at: None, origins };
            client.get_snapshot(&request).await?
        }
    };
    // The filter may leave out the nodes that give links their names.
    let nodes =
        if format == Format::Json { Vec::new() } else { names::nodes_at(client, at).await? };
    export(snapshot, nodes, format, out)
}

/// Writes a snapshot. `nodes` are all nodes, also those that a filter has left out of it.
pub fn export(
    snapshot: api::Snapshot,
    nodes: Vec<api::Node>,
    format: Format,
    out: &mut Output,
) -> anyhow::Result<()> {
    let names = Names::new(&nodes);
    let export = Export { snapshot: &snapshot, label: &|id| names.node(id) };
    Ok(match format {
        Format::Json => out.json(&snapshot),
        Format::Csv => export.csv(out.writer()),
        Format::Graphml => export.graphml(out.writer()),
        Format::Dot => export.dot(out.writer()),
        Format::Ietf => export.ietf(out.writer()),
        Format::Mrt => return mrt::write_fetched(snapshot, nodes, out),
    }?)
}
