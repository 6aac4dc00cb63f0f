//! Compares the cost of `snapshot --at` after an hour's changes and after a week's, beside that of
//! the present snapshot. Run it with `cargo bench --bench history`.

#[allow(dead_code, reason = "the tests share it")]
#[path = "../tests/e2e/support/network.rs"]
mod network;
#[path = "../tests/e2e/support/process.rs"]
mod process;

use std::{
    io::Write,
    net::TcpStream,
    process::Command,
    time::{Duration, Instant, SystemTime},
};

use process::{Process, free_port, wait_for};
use tedd::{
    api::{Client, Filter, View},
    wire::bgp::{self, Open},
};

const ROUTERS: u16 = 1000;
const LINKS: u32 = 10 * ROUTERS as u32;
/// As many as the default damping's refresh allows when every link is noisy.
const CHANGES_AN_HOUR: u32 = 4;
const SAMPLES: usize = 41;

#[tokio::main]
async fn main() {
    let (folder, port, server) =
        (tempfile::tempdir().unwrap(), free_port(), format!("127.0.0.1:{}", free_port()));
    let settings = format!(
        "state_dir = \"state\"\ngrpc.listen = \"{server}\"\nhttp.listen = \"127.0.0.1:0\"\ndamping.enabled = false\n\
         bgp = {{ asn = 1, router_id = \"192.0.2.100\", listen = \"127.0.0.1:{port}\", \
         peer = [{{ address = \"127.0.0.1\", asn = 1, passive = true }}] }}"
    );
    std::fs::write(folder.path().join("tedd.toml"), settings).unwrap();
    let daemon =
        Process::start(Command::new(env!("CARGO_BIN_EXE_tedd")).current_dir(&folder).args([
            "serve",
            "-c",
            "tedd.toml",
        ]));
    wait_for("the daemon", || daemon.log().contains("is listening").then_some(()));
    let mut router = TcpStream::connect(("127.0.0.1", port)).unwrap();
    router
        .write_all(&[Open::new(1, [192, 0, 2, 1].into(), 0).encode(), bgp::keepalive()].concat())
        .unwrap();
    let (mut client, mut times) = (Client::connect(&server).await.unwrap(), Vec::new());

    println!("{LINKS} links; median (most) of {SAMPLES} snapshots, the past ones at random times");
    for hours in [1, 7 * 24] {
        for round in times.len() as u32..=hours * CHANGES_AN_HOUR {
            // The last node tells that the round has been taken in.
            let mark = round.to_string();
            router
                .write_all(
                    &[network::ring(ROUTERS, 1000 + round * 7), network::node(ROUTERS, &mark)]
                        .concat(),
                )
                .unwrap();
            while client.node(&mark).await.is_err() || !is_saved(&mut client).await {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            times.push(SystemTime::now());
        }
        let [mut present, mut past] = [Vec::new(), Vec::new()];
        for _ in 0..SAMPLES {
            present.push(time(client.snapshot(View::Announced, Filter::default())).await);
            past.push(
                time(client.snapshot_at(times[fastrand::usize(..times.len())], Filter::default()))
                    .await,
            );
        }
        let [(present, _), (past, most)] = [present, past].map(|mut millis| {
            millis.sort_by(f64::total_cmp);
            (millis[SAMPLES / 2], millis[SAMPLES - 1])
        });
        let megabytes = client.status().await.unwrap().state.unwrap().bytes as f64 / 1e6;
        println!(
            "after {hours:3} h: {megabytes:5.1} MB, present {present:.0} ms, past {past:.0} ms ({most:.0}), {:.1} times as long",
            past / present
        );
    }
}

async fn is_saved(client: &mut Client) -> bool {
    let status = client.status().await.unwrap();
    status.state.unwrap().saved_version == status.version
}

async fn time(
    snapshot: impl Future<Output = Result<tedd::api::Snapshot, tedd::api::Error>>,
) -> f64 {
    let begun = Instant::now();
    assert_eq!(snapshot.await.unwrap().links.len(), LINKS as usize);
    begun.elapsed().as_secs_f64() * 1000.0
}
