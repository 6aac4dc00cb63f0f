//! `tedd replay`: builds the TED from files, without a daemon.

use std::{
    io,
    path::PathBuf,
    sync::{Arc, mpsc},
};

use encoding_rs::Encoding;

use super::{
    links::{self, SortKey},
    mrt,
    names::Names,
    nodes, notes,
    output::Output,
    snapshot::{Format, export},
    status,
    usage::UsageError,
};
use crate::{
    api::{self, enum_names},
    collect::capture,
    config::Config,
    daemon::recording::{self, Listener},
    formats::{asn, read},
    model::{Now, text::Printable},
    render,
    server::{self, json_snapshot::JsonSnapshot},
    ted::{self, CatchUp, ChangeCursor, Selection, Snapshot, Ted, View, damping::Damping},
};

/// The epoch is fixed, so that the same files always give the same output.
const EPOCH: u64 = 1;
/// The most threads that render JSON. More would only wait for the output.
const MAX_THREADS: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// The files, oldest first; they may be compressed with gzip, and - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A settings file, for damping, the stale time, and the nodes' AS and instance
    #[arg(long, short, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The AS of nodes that name none; the default is the peer's or the route's
    #[arg(long, value_name = "AS", value_parser = asn::parse)]
    default_asn: Option<u32>,
    /// Print the TED as one JSON snapshot
    #[arg(long)]
    json: bool,
    /// Print a line of JSON for each change, timed by the files' own timestamps
    #[arg(long)]
    events: bool,
    /// observed (the default) or announced (the default with --events)
    #[arg(long, value_parser = enum_names::view)]
    view: Option<api::View>,
    /// Print the TED in this format
    #[arg(long, conflicts_with_all = ["json", "events"])]
    format: Option<Format>,
    #[command(flatten)]
    topology_options: TopologyOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Topology files")]
pub struct TopologyOptions {
    /// Read each CSV row as both directions of a link
    #[arg(long)]
    both_ways: bool,
    /// Estimate missing delays from the nodes' coordinates, at 5 us per km
    #[arg(long)]
    estimate_delay: bool,
    /// The encoding of a file that is not in Unicode, such as windows-1250
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// The decimal mark of a CSV file, if its numbers are ambiguous
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal_mark: Option<String>,
}

impl TopologyOptions {
    pub fn read_options(&self) -> read::Options {
        let Self { both_ways, estimate_delay, encoding, .. } = *self;
        let decimal_mark =
            self.decimal_mark.as_ref().map(|mark| if mark == "point" { '.' } else { ',' });
        read::Options { both_ways, estimate_delay, encoding, decimal_mark }
    }
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, UsageError> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or(UsageError::Encoding)
}

pub fn run(args: &Args, config: Config, out: &mut Output) -> anyhow::Result<()> {
    args.format.map_or(Ok(()), Format::check_output)?;
    let damped = args.view.map_or(args.events, |view| view == api::View::Announced);
    let damping = if damped { config.ted.damping } else { Damping::off() };
    let settings = ted::Settings { damping, ..config.ted };
    let mut ted = Ted::new(EPOCH, settings, vec![ted::SourceId::Files], Now::START);
    let mut cursor = ChangeCursor::new(Arc::default(), &ted.snapshot());
    let mut print_changes = |snapshot: &Snapshot| match cursor.advance(snapshot) {
        Some(CatchUp::Changes { changes, .. }) => {
            changes.iter().try_for_each(|change| out.json(&render::change(change)))
        }
        _ => Ok(()),
    };
    let listener = args.events.then_some(&mut print_changes as Listener<'_>);
    let paths: Vec<_> = args.files.iter().map(|path| (path.clone(), false)).collect();
    let files = capture::Settings {
        asn: args.default_asn.or(config.capture.asn),
        bgp_default_asn: args.default_asn.or(config.capture.bgp_default_asn),
        bmp_default_asn: args.default_asn.or(config.capture.bmp_default_asn),
        publish_each_packet: damped || args.events,
        topology: args.topology_options.read_options(),
        ..config.capture
    };
    let (sources, end) = recording::play(&paths, files, &mut ted, None, listener)?;
    let asn_hints = server::status::default_asn_hints(&sources, &ted.snapshot());
    for (source, asn_hint) in sources.iter().zip(asn_hints) {
        for hint in server::status::count_hints(source).into_iter().chain(asn_hint) {
            tracing::warn!("{}: {hint}", Printable(source.name()));
        }
    }
    if args.events {
        return Ok(());
    }
    ted.finish_replay(damping, end);
    ted.commit(end);
    let snapshot = ted.snapshot();
    // The process is about to end, and freeing a large TED piece by piece takes a while.
    std::mem::forget(ted);
    if args.json || args.format == Some(Format::Json) {
        print_json(&JsonSnapshot::new(&snapshot, &Selection::default(), View::Announced), out)?
    } else if args.format == Some(Format::Mrt) {
        mrt::write(&snapshot, |_| true, snapshot.time(View::Announced), out)?
    } else if let Some(format) = args.format {
        let full = render::full_snapshot(&snapshot, View::Announced);
        let nodes = full.nodes.clone();
        export(full, nodes, format, out)?
    } else {
        print_tables(render::full_snapshot(&snapshot, View::Announced), out)?
    }
    Ok(())
}

/// Renders the snapshot's chunks on several threads, round robin, and prints them in order.
fn print_json(json: &JsonSnapshot<ted::Item>, out: &mut Output) -> io::Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    std::thread::scope(|scope| {
        let spawn_renderer = |first| {
            let (sender, receiver) = mpsc::sync_channel(4);
            let mut indexes = (first..json.chunk_count()).step_by(cores);
            scope.spawn(move || indexes.try_for_each(|index| sender.send(json.chunk(index))));
            receiver
        };
        let receivers: Vec<_> = (0..cores).map(spawn_renderer).collect();
        let mut chunks = receivers.iter().cycle().map_while(|receiver| receiver.recv().ok());
        chunks.try_for_each(|chunk| out.writer().write_all(&chunk))
    })
}

fn print_tables(mut snapshot: api::Snapshot, out: &mut Output) -> io::Result<()> {
    let names = Names::new(&snapshot.nodes);
    links::sort(&mut snapshot.links, SortKey::Name, &names);
    if !snapshot.nodes.is_empty() {
        nodes::print_table(&snapshot, &names, false, out)?;
        out.line("")?;
    }
    if !snapshot.links.is_empty() {
        links::print_table(&snapshot.links, &names, false, out)?;
        out.line("")?;
    }
    let api::Snapshot { nodes, links, prefixes, srv6_sids, .. } = &snapshot;
    notes::print(nodes, "nodes", |node| names.node(&node.id), |node| &node.notes, out)?;
    notes::print(links, "links", |link| names.link(link), |link| &link.notes, out)?;
    let name = |prefix: &api::Prefix| format!("{} at {}", prefix.prefix, names.node(&prefix.node));
    notes::print(prefixes, "prefixes", name, |prefix| &prefix.notes, out)?;
    notes::print(srv6_sids, "SIDs", |sid| sid.sid.clone(), |sid| &sid.notes, out)?;
    out.line(status::object_counts(nodes.len(), links.len(), prefixes.len()))
}
