//! A new follower's catching up through NATS, beside a snapshot over gRPC from the same publisher.

use std::time::Instant;

use tedd::api::{Filter, Status, View};

use crate::{
    broker::Broker,
    feed::{Feed, LINKS, ROUTERS},
    spread::Spread,
    subject::{Program, Subject},
};

const RUNS: usize = 9;

pub async fn run() {
    let brokers = Broker::cluster();
    let urls = Vec::from_iter(brokers.iter().map(Broker::url));
    let [publish, follow] = ["publish = \"east\"", "follow = [\"east\"]"]
        .map(|role| format!("nats = {{ url = {urls:?}, {role} }}"));
    let (publisher, _session) = Subject::loaded(Program::Tedd(&publish), &Feed::new(ROUTERS)).await;
    let snapshots = |status: &Status| status.nats.clone().unwrap().publisher.unwrap().snapshots;
    publisher.until(|status| snapshots(status) > 0).await;

    let (mut client, [mut direct, mut followed]) =
        (publisher.client().await, [Vec::new(), Vec::new()]);
    for _ in 0..RUNS {
        let begun = Instant::now();
        let snapshot = client.snapshot(View::Announced, Filter::default()).await.unwrap();
        direct.push(begun.elapsed().as_secs_f64());
        assert_eq!(snapshot.links.len(), LINKS);

        let begun = Instant::now();
        let follower = Subject::start(Program::Replica(&follow));
        let status = follower.until(|status| status.synced).await;
        followed.push(begun.elapsed().as_secs_f64());
        assert_eq!(status.links as usize, LINKS);
    }
    let [direct, followed] = [direct, followed].map(Spread::of);
    println!("{LINKS} links; {RUNS} runs");
    println!("a snapshot over gRPC: {direct:.2} s\na new follower: {followed:.2} s");
    println!("  {:.1} times as long", followed.median() / direct.median());
}
