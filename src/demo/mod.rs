//! `tedd demo`: a simulated backbone that feeds the daemon through a real BGP session on loopback.

mod backbone;
mod cities;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::Path,
    time::Duration,
};

use anyhow::{Context, bail};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use self::backbone::{ASN, Backbone};
use crate::{
    bgp::{self, PeerSettings},
    config::Config,
    daemon::{Addresses, Daemon},
    model::Location,
    server::map::RouterLocation,
    store,
    wire::bgp::{Open, end_of_rib, keepalive},
};

const STEP_INTERVAL: Duration = Duration::from_secs(2);
/// Damping's hold time: short enough to see an improvement announced while watching.
const HOLD_TIME: Duration = Duration::from_secs(20);
const HISTORY_AGE: Duration = Duration::from_secs(86_400);
const HISTORY_BYTES: u64 = 64 << 20;

/// Adds the built-in BGP speaker to `config` as a peer. The history is kept in `state_dir`, if given.
pub fn prepare(mut config: Config, state_dir: Option<&Path>) -> (Config, Backbone) {
    config.state = state_dir.map(|folder| store::Settings {
        folder: folder.into(),
        max_age: HISTORY_AGE,
        max_bytes: HISTORY_BYTES,
    });
    let locate = |(name, latitude, longitude): (&str, f64, f64)| {
        let location = Location::new(latitude, longitude)?;
        Some(RouterLocation { names: vec![name.to_owned()], location })
    };
    config.router_locations = cities::CITIES.into_iter().filter_map(locate).collect();
    let loopback = IpAddr::from(Ipv4Addr::LOCALHOST);
    let mut peer = PeerSettings::new(loopback.into(), ASN, [192, 0, 2, 100].into());
    peer.passive = true;
    config.bgp = bgp::Settings {
        listen: vec![(loopback, 0).into()],
        peers: vec![peer],
        consumers: Vec::new(),
    };
    config.ted.damping.0.iter_mut().for_each(|policy| policy.hold = HOLD_TIME);
    (config, Backbone::new(fastrand::u64(..)))
}

pub fn introduction(backbone: &Backbone, Addresses { grpc, http, .. }: &Addresses) -> String {
    let program = std::env::args_os().next();
    let program = program.map_or("tedd".into(), |name| name.to_string_lossy().into_owned());
    let tedd = match grpc.to_string() {
        server if server == crate::api::DEFAULT_SERVER => program,
        server => format!("{program} --server http://{server}"),
    };
    let (cities, links) = backbone.size();
    format!(
        "A simulated backbone of {cities} cities and {links} links is feeding tedd over BGP-LS.\n\
         Traffic varies, and links degrade or fail. Damping holds improvements for {}s.\n\n\
         See the map at http://{http}/\n\n\
         In another terminal, try:\n\n  \
         {tedd} links --sort lbu\n  \
         {tedd} links --anomalous\n  \
         {tedd} link London Paris\n  \
         {tedd} path Madrid Warsaw --objective mup --max-delay 30ms\n  \
         {tedd} node Frankfurt\n  \
         {tedd} watch --kind link\n  \
         {tedd} status\n  \
         curl -s http://{http}/metrics | grep lbu_ratio\n\n\
         Ctrl-C stops the demo.\n",
        HOLD_TIME.as_secs()
    )
}

pub async fn run(daemon: Daemon, backbone: Backbone, addresses: Addresses) -> anyhow::Result<()> {
    let address = *addresses.bgp.first().context("the demo has no BGP listener")?;
    let speaker = async {
        let Err(error) = run_speaker(address, backbone).await;
        // The session also ends when the daemon shuts down, so the shutdown gets time to finish first.
        tokio::time::sleep(crate::daemon::GRACE * 2).await;
        Err(error.context("the demo's BGP speaker has stopped"))
    };
    tokio::select! {
        result = daemon.run(None) => result,
        result = speaker => result,
    }
}

async fn run_speaker(
    address: SocketAddr,
    mut backbone: Backbone,
) -> anyhow::Result<std::convert::Infallible> {
    let mut stream = TcpStream::connect(address).await?;
    let open = Open::new(ASN, [192, 0, 2, 1].into(), 90).encode();
    let messages = [open, keepalive(), backbone.initial_updates(), end_of_rib()];
    stream.write_all(&messages.concat()).await?;
    let mut steps =
        tokio::time::interval_at(tokio::time::Instant::now() + STEP_INTERVAL, STEP_INTERVAL);
    steps.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut discarded = [0; 256];
    loop {
        tokio::select! {
            _ = steps.tick() => stream.write_all(&backbone.step()).await?,
            length = stream.read(&mut discarded) => if length? == 0 { bail!("the daemon closed the session") },
        }
    }
}
