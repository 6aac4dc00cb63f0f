//! Times a new follower's catching up through NATS, beside a snapshot over gRPC from the same
//! publisher. Run it with `cargo bench --bench follow`.

#[allow(dead_code, reason = "the tests share it")]
#[path = "../tests/e2e/support/broker.rs"]
mod broker;
#[allow(dead_code, reason = "the tests share it")]
#[path = "../tests/e2e/support/network.rs"]
mod network;
#[path = "../tests/e2e/support/process.rs"]
mod process;

use std::{
    io::Write,
    net::TcpStream,
    process::Command,
    time::{Duration, Instant},
};

use broker::Broker;
use process::{Process, free_port, wait_for};
use tedd::{
    api::{Client, Filter, Status, View},
    wire::bgp::{self, Open},
};
use tempfile::TempDir;

const ROUTERS: u16 = 10_000;
const LINKS: u32 = 10 * ROUTERS as u32;
const SAMPLES: usize = 9;

#[tokio::main]
async fn main() {
    let brokers = Broker::cluster();
    let (urls, port) = (Vec::from_iter(brokers.iter().map(Broker::url)), free_port());
    let (_publisher, mut client) = start(&format!(
        "nats = {{ url = {urls:?}, publish = \"east\" }}\n\
         bgp = {{ asn = 1, router_id = \"192.0.2.100\", listen = \"127.0.0.1:{port}\", \
         peer = [{{ address = \"127.0.0.1\", asn = 1, passive = true }}] }}"
    ))
    .await;
    let mut router = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let open = Open::new(1, [192, 0, 2, 1].into(), 0).encode();
    router
        .write_all(
            &[open, bgp::keepalive(), network::ring(ROUTERS, 1000), bgp::end_of_rib()].concat(),
        )
        .unwrap();
    until(&mut client, |status| status.nats.clone().unwrap().publisher.unwrap().snapshots > 0)
        .await;

    let [mut direct, mut followed] = [Vec::new(), Vec::new()];
    for _ in 0..SAMPLES {
        let begun = Instant::now();
        let snapshot = client.snapshot(View::Announced, Filter::default()).await.unwrap();
        direct.push(begun.elapsed().as_secs_f64());
        assert_eq!(snapshot.links.len(), LINKS as usize);

        let begun = Instant::now();
        let (_follower, mut replica) =
            start(&format!("nats = {{ url = {urls:?}, follow = [\"east\"] }}")).await;
        let status = until(&mut replica, |status| status.synced).await;
        followed.push(begun.elapsed().as_secs_f64());
        assert_eq!(status.links, LINKS);
    }
    println!("{LINKS} links; median (range) of {SAMPLES}, in seconds");
    let [direct, followed] = [("a snapshot over gRPC", direct), ("a new follower", followed)].map(
        |(name, mut seconds)| {
            seconds.sort_by(f64::total_cmp);
            println!(
                "{name}: {:.2} ({:.2} to {:.2})",
                seconds[SAMPLES / 2],
                seconds[0],
                seconds[SAMPLES - 1]
            );
            seconds[SAMPLES / 2]
        },
    );
    println!("{:.1} times as long", followed / direct);
}

async fn start(settings: &str) -> ((Process, TempDir), Client) {
    let (folder, server) = (tempfile::tempdir().unwrap(), format!("127.0.0.1:{}", free_port()));
    let listeners = format!("grpc.listen = \"{server}\"\nhttp.listen = \"127.0.0.1:0\"");
    std::fs::write(folder.path().join("tedd.toml"), format!("{listeners}\n{settings}")).unwrap();
    let daemon =
        Process::start(Command::new(env!("CARGO_BIN_EXE_tedd")).current_dir(&folder).args([
            "serve",
            "-c",
            "tedd.toml",
        ]));
    wait_for("the daemon", || daemon.log().contains("is listening").then_some(()));
    ((daemon, folder), Client::connect(&server).await.unwrap())
}

async fn until(client: &mut Client, holds: impl Fn(&Status) -> bool) -> Status {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        let status = client.status().await.unwrap();
        if holds(&status) {
            return status;
        }
        assert!(Instant::now() < deadline, "gave up at {status:?}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}
