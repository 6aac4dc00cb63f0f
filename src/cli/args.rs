//! The list of commands. A command with more than a few flags declares them in its own file.

use std::{net::SocketAddr, path::PathBuf};

use clap::{Parser, Subcommand};

use super::{
    agent, diff, filter::parse_name, history, link::LinkName, links, log, lsps, nodes, overrides,
    path, remote::Remote, replay, snapshot, watch,
};
use crate::config::values;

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
        /// The settings file, in TOML
        #[arg(long, short, value_name = "FILE")]
        config: Option<PathBuf>,
        /// Also load a capture: a pcap, pcapng, MRT or hex file; may be repeated
        #[arg(long, value_name = "FILE", num_args = 1..)]
        capture: Vec<PathBuf>,
        /// Also load a topology file in tedd's JSON, CSV or GraphML; may be repeated
        #[arg(long, value_name = "FILE", num_args = 1..)]
        topology: Vec<PathBuf>,
        #[command(flatten)]
        listen: ListenOptions,
        #[command(flatten)]
        topology_options: replay::TopologyOptions,
    },
    /// Run the daemon on a simulated backbone; needs no settings and no root
    Demo {
        #[command(flatten)]
        listen: ListenOptions,
    },
    /// Check a settings file
    Check {
        /// The settings file, in TOML
        #[arg(long, short, value_name = "FILE")]
        config: PathBuf,
    },
    /// Build the TED from captures or topology files, and print it; needs no daemon
    Replay(replay::Args),
    /// Measure this host's traffic and publish it to central daemons; needs no root
    Agent(agent::Args),
    #[command(flatten)]
    Client(ClientCommand),
    /// Print a shell completion script
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

/// The commands that call a running daemon.
#[derive(Subcommand)]
pub enum ClientCommand {
    /// Show the state of the daemon and of each source
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the nodes
    Nodes(nodes::ListArgs),
    /// Show one router, with its links and prefixes
    Node {
        /// A host name, router id, interface address or node id
        #[arg(value_parser = parse_name)]
        name: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List the links
    Links(links::Args),
    /// Show one link: its values, their sources, changes held by damping, and why a value is missing
    Link {
        #[command(flatten)]
        link: LinkName,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Compute the best path within bounds on delay, loss and load, or a tree to several routers
    Path(Box<path::Args>),
    /// List the LSPs that routers report over PCEP, with their paths, values and bounds
    Lsps(lsps::ListArgs),
    /// Show, create or delete an LSP
    #[command(subcommand)]
    Lsp(lsps::Command),
    /// Print every object in the TED, and then each change as it is announced
    Watch(watch::Args),
    /// Print the whole TED at one version
    Snapshot(snapshot::Args),
    /// Show one link's announced changes over time, with their reasons
    History(history::Args),
    /// Show what has changed since a given time
    Diff(diff::Args),
    /// Set, clear or list link overrides and drains
    #[command(subcommand)]
    Override(overrides::Command),
}

#[derive(clap::Args, Default)]
pub struct ListenOptions {
    /// Serve gRPC on this address, whatever the settings say; port 0 picks a free port
    #[arg(long, value_name = "ADDRESS", value_parser = values::socket_address)]
    pub grpc_listen: Option<SocketAddr>,
    /// Serve HTTP on this address, whatever the settings say; port 0 picks a free port
    #[arg(long, value_name = "ADDRESS", value_parser = values::socket_address)]
    pub http_listen: Option<SocketAddr>,
}
