//! The command line's grammar and help.

use std::{net::SocketAddr, path::PathBuf, time::SystemTime};

use clap::{Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;

use super::{agent, diff, history, log, lsps, overrides, path, remote::Remote};
use crate::{
    api::{self, Client, ObjectKind, Protocol, View, words},
    config::values,
    formats::{moment, read},
    ted::Area,
};

/// A Traffic Engineering Database: each link's delay, loss and utilization, from BGP-LS, IS-IS, OSPF and BMP.
#[derive(Parser)]
#[command(name = "tedd", version, after_help = "New here? Run `tedd demo`.")]
pub struct Args {
    #[command(flatten)]
    pub remote: Remote,
    #[command(flatten)]
    pub log: log::Options,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon
    Serve {
        /// The settings, in TOML
        #[arg(long, short, value_name = "FILE")]
        config: Option<PathBuf>,
        /// Also serve what a pcap, pcapng, MRT or hex file holds; may be repeated
        #[arg(long, value_name = "FILE", num_args = 1..)]
        capture: Vec<PathBuf>,
        /// Also serve a topology in tedd's JSON, CSV or GraphML; may be repeated
        #[arg(long, value_name = "FILE", num_args = 1..)]
        topology: Vec<PathBuf>,
        #[command(flatten)]
        listen: Listen,
        #[command(flatten)]
        reading: Reading,
    },
    /// Run the daemon on a made-up backbone, with no settings and no root
    Demo {
        #[command(flatten)]
        listen: Listen,
    },
    /// Check a settings file
    Check {
        /// The settings, in TOML
        #[arg(long, short, value_name = "FILE")]
        config: PathBuf,
    },
    /// Print the TED in captures or topology files; needs no daemon
    Replay(Replay),
    /// Measure this host's traffic and publish it to central daemons; needs no root
    Agent(agent::Args),
    #[command(flatten)]
    Client(Query),
    /// Print a script that completes tedd's commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[derive(Subcommand)]
pub enum Query {
    /// Show how the daemon and each source are doing
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the nodes
    Nodes {
        #[command(flatten)]
        filter: Filter,
        /// Add a column with each node's id
        #[arg(long)]
        ids: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show one router, with its links and prefixes
    Node {
        /// A host name, router id, interface address or node id
        name: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the links
    Links(Links),
    /// Show one link: every value, what damping holds back, and why anything is missing
    Link {
        /// A link id or local address; or with TO, the sending router
        link: String,
        /// The receiving router
        to: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Compute the best path under bounds on delay, loss and load; with several destinations, a tree
    Path(Box<path::Args>),
    /// List the LSPs that routers report over PCEP, with their paths, values and bounds
    Lsps(lsps::List),
    /// Show, create or delete an LSP
    #[command(subcommand)]
    Lsp(lsps::Command),
    /// Print each object, and then each announced change as it happens
    Watch {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        kinds: Kinds,
        /// Print a line of JSON for each change
        #[arg(long)]
        json: bool,
    },
    /// Print the whole TED at one version
    Snapshot {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        kinds: Kinds,
        /// announced (damped) or observed (the latest values)
        #[arg(long, value_parser = words::view, default_value = "announced")]
        view: View,
        /// The announced view as it was then, such as "15m ago" or 2030-01-31T03:12:00Z
        #[arg(long, value_name = "TIME", value_parser = moment::before_now)]
        at: Option<SystemTime>,
        /// The format

        #[arg(long, default_value = "json")]
        format: Format,
        /// The same as --format json
        #[arg(long, conflicts_with = "format")]
        json: bool,
    },
    /// Show what was announced of one link over time, and why
    History(history::Args),
    /// Show what has changed since a time
    Diff(diff::Args),
    /// Set, clear or list overrides of links' values, and drains
    #[command(subcommand)]
    Override(overrides::Command),
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Everything; tedd reads it back
    Json,
    /// A link a row
    Csv,
    /// Nodes and links, for graph tools
    Graphml,
    /// A drawing for Graphviz
    Dot,
    /// RFC 8345 and RFC 8795 topology, as RFC 7951 JSON
    Ietf,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Topology files")]
pub struct Reading {
    /// Take each CSV row for both directions of a link
    #[arg(long)]
    both_ways: bool,
    /// Estimate missing delays from the nodes' coordinates, at 5 us per km
    #[arg(long)]
    estimate_delay: bool,
    /// The code page of a file that is not in Unicode, such as windows-1250
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The decimal mark in CSV, where the numbers do not show it
    #[arg(long, value_name = "MARK", value_parser = ["point", "comma"])]
    decimal_mark: Option<String>,
}

impl Reading {
    pub fn options(&self) -> read::Options {
        let Self { both_ways, estimate_delay, encoding, .. } = *self;
        let decimal_mark =
            self.decimal_mark.as_ref().map(|mark| if mark == "point" { '.' } else { ',' });
        read::Options { both_ways, estimate_delay, encoding, decimal_mark }
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as windows-1252, koi8-r or macintosh")
}

#[derive(clap::Args, Default)]
pub struct Listen {
    /// Serve gRPC here instead; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", value_parser = values::address)]
    pub grpc_listen: Option<SocketAddr>,
    /// Serve HTTP here instead; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", value_parser = values::address)]
    pub http_listen: Option<SocketAddr>,
}

#[derive(clap::Args)]
pub struct Replay {
    /// Files in the order of time, perhaps compressed with gzip; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Settings for damping, stale time, and the nodes' AS and instance
    #[arg(long, short, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Print the TED as one JSON snapshot
    #[arg(long)]
    pub json: bool,
    /// Print a line of JSON for each change, on the files' own timestamps
    #[arg(long)]
    pub events: bool,
    /// observed (the default) or announced (the default with --events)
    #[arg(long, value_parser = words::view)]
    pub view: Option<View>,
    /// Print the TED in this format
    #[arg(long, conflicts_with_all = ["json", "events"])]
    pub format: Option<Format>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(clap::Args)]
pub struct Links {
    #[command(flatten)]
    pub filter: Filter,
    /// Only links whose LBU is over this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    pub lbu_over: Option<f64>,
    /// Only links whose LRBU is over this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    pub lrbu_over: Option<f64>,
    /// Only links whose delay is over this, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = values::micros)]
    pub delay_over: Option<f64>,
    /// Only links whose loss is over this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    pub loss_over: Option<f64>,
    /// Only links whose delay or loss the router marks as anomalous
    #[arg(long)]
    pub anomalous: bool,
    /// Only links whose source has been lost, or cannot reach their router
    #[arg(long)]
    pub stale: bool,
    /// Only links that the far end does not advertise back
    #[arg(long)]
    pub one_way: bool,
    /// Only links that are drained
    #[arg(long)]
    pub drained: bool,
    /// Sort by name, or by a value with the highest first
    #[arg(long, value_name = "BY")]
    pub sort: Option<Sort>,
    /// announced (damped) or observed (the latest values)
    #[arg(long, value_parser = words::view, default_value = "announced")]
    pub view: View,
    /// Add a column with each link's id
    #[arg(long)]
    pub ids: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Sort {
    Name,
    Igp,
    Delay,
    DelayVariation,
    Loss,
    Bandwidth,
    Lbu,
    Lrbu,
}

#[derive(clap::Args)]
pub struct Filter {
    /// Only this protocol: isis, isis-l1, isis-l2, ospf, ospfv2, ospfv3, bgp, direct, static or other
    #[arg(long, value_parser = words::protocols, value_delimiter = ',')]
    protocol: Vec<Protocols>,
    /// Only this OSPF or IS-IS area, such as 0.0.0.1 or 49.0001
    #[arg(long, value_parser = area, value_delimiter = ',')]
    area: Vec<String>,
    /// Only this topology; 0 is the default one
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u32).range(..4096), value_delimiter = ',')]
    topology: Vec<u32>,
    /// Only this router and what touches it; may be repeated
    #[arg(long, value_name = "NAME")]
    node: Vec<String>,
}

/// What one word stands for. The alias keeps clap from reading it as groups of values.
pub type Protocols = Vec<Protocol>;

fn area(text: &str) -> Result<String, &'static str> {
    text.parse::<Area>()
        .map(|_| text.to_owned())
        .map_err(|_| "expected an area such as 0.0.0.1, 1 or 49.0001")
}

impl Filter {
    /// The API lets a name match nothing. A person is better served by an error.
    pub async fn resolve(
        self,
        client: &mut Client,
        kinds: &[ObjectKind],
    ) -> Result<api::Filter, api::Error> {
        let mut filter = self.unresolved(kinds);
        for name in std::mem::take(&mut filter.nodes) {
            let router = client.node(&name).await?;
            let is_id = router.node_ids.contains(&name);
            filter.nodes.extend(if is_id { vec![name] } else { router.node_ids });
        }
        Ok(filter)
    }

    /// For the past, whose routers may be gone.
    pub fn unresolved(self, kinds: &[ObjectKind]) -> api::Filter {
        api::Filter {
            protocols: self.protocol.into_iter().flatten().map(i32::from).collect(),
            areas: self.area,
            topology_ids: self.topology,
            nodes: self.node,
            kinds: kinds.iter().map(|&kind| kind.into()).collect(),
        }
    }
}

#[derive(clap::Args)]
pub struct Kinds {
    /// Only objects of this kind: node, link, prefix or srv6-sid
    #[arg(long, value_parser = words::kind, value_delimiter = ',')]
    pub kind: Vec<ObjectKind>,
}
