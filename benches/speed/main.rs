//! The benchmarks and the soak. `docs/benchmark.md` has their methods and figures.

mod churn;
mod consumers;
mod counting_client;
mod daemon;
mod damping;
mod distribution;
mod feed;
mod flood;
mod follow;
mod history;
#[path = "../../tests/e2e/support/flood.rs"]
mod igp_packets;
mod latency;
mod load;
mod overrides;
mod paths;
mod scrape;
mod snapshot;
mod soak;
mod usage;

#[path = "../../tests/e2e/support/broker.rs"]
mod broker;
#[path = "../../tests/e2e/support/process.rs"]
mod process;
#[path = "../../tests/e2e/support/values.rs"]
mod values;

use std::time::Duration;

use clap::{Parser, ValueEnum};

use self::daemon::Program;

/// Measures tedd beside gobgpd and others. Give arguments as in `cargo bench -- load churn`.
#[derive(Parser)]
struct Arguments {
    /// By default, all but the soak
    parts: Vec<Part>,
    /// The command line of another BGP-LS daemon, for `load` and `churn`. It must take a session
    /// from 127.0.0.1 in AS 65000 on `{port}`; `{settings}` is a file that tells GoBGP to
    #[arg(long, value_name = "COMMAND")]
    peer: Vec<String>,
    /// How long the soak lasts
    #[arg(long, default_value = "20m", value_parser = humantime::parse_duration)]
    soak_time: Duration,
    /// The number of routers in `consumers`, each with ten links
    #[arg(long, default_value_t = feed::ROUTERS)]
    routers: usize,
    /// Ignored; Cargo passes this flag.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    Load,
    Million,
    Churn,
    Latency,
    Consumers,
    Snapshot,
    Scrape,
    Damping,
    Flood,
    History,
    Follow,
    Overrides,
    Paths,
    Soak,
}

#[tokio::main(worker_threads = 1)]
async fn main() {
    let Arguments { mut parts, peer, soak_time, routers, .. } = Arguments::parse();
    if parts.is_empty() {
        parts.extend(Part::value_variants().iter().filter(|part| **part != Part::Soak));
    }
    let peers: Vec<_> = [Program::Gobgpd]
        .into_iter()
        .chain(peer.iter().map(|line| Program::Custom(line)))
        .collect();
    for part in parts {
        println!("\n== {part:?}");
        match part {
            Part::Load => load::run(&peers).await,
            Part::Million => load::million().await,
            Part::Churn => churn::run(&peers).await,
            Part::Latency => latency::run().await,
            Part::Consumers => consumers::run(routers).await,
            Part::Snapshot => snapshot::run().await,
            Part::Scrape => scrape::run().await,
            Part::Damping => damping::run(),
            Part::Flood => flood::run(),
            Part::History => history::run().await,
            Part::Follow => follow::run().await,
            Part::Overrides => overrides::run().await,
            Part::Paths => paths::run(),
            Part::Soak => soak::run(soak_time).await,
        }
    }
}
