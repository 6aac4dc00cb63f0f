//! The reoptimizer with a real TED and session, on a clock that the test holds.

use std::net::IpAddr;

use tokio_util::sync::CancellationToken;

use super::*;
use crate::{
    compute::{self, SearchPool},
    model::{
        Advert, Hop, IgpId, Link, LinkAttributes, LinkEnds, LinkKey, NodeKey, Observation, Protocol,
    },
    pce::tests::{Harness, open},
    ted::{self, Event, SnapshotCell, damping::Damping, tests::Lab},
    wire::pcep::{self, Body, EroSubobject, Kind, LspIdentifiers, Message, Metric, Srp},
};

/// Routers 1 and 2, joined by parallel links. Router 1 has delegated two LSPs over link 1.
struct Network {
    lab: Lab,
    source: Arc<ted::Session>,
    router: Harness,
    reoptimizer: Reoptimizer,
}

fn address(link: u8, router: u8) -> IpAddr {
    [10, 0, link, router].into()
}

fn ero(link: u8) -> Body {
    Body::Ero(vec![EroSubobject::strict(Hop::Prefix(address(link, 2).into()))])
}

impl Network {
    fn new() -> Self {
        let mut lab = Lab::starting_at(1, Damping::off(), Vec::new(), Now::START);
        let router = Harness::up(open(0, 0));
        let reoptimizer = Reoptimizer::new(Arc::clone(&router.lsps));
        let mut network = Self { source: lab.peer('a'), lab, router, reoptimizer };
        // Link 9 stays, and has the addresses by which the LSPs name their ends.
        for (link, metric) in [(1, 100), (2, 200), (9, 900)] {
            network.set_link(link, Some(metric));
        }
        network.lab.send(&network.source, Event::EndOfTransfer);
        network.report(1, 0, 1);
        network.report(2, 0, 1);
        network
    }

    /// Announces both directions with this IGP metric, or withdraws them.
    fn set_link(&mut self, link: u8, metric: Option<u32>) {
        let node = |number| {
            let igp_id = IgpId::System([0, 0, 0, 0, 0, number]);
            NodeKey { igp_id, protocol: Protocol::ISIS_L2, asn: 1, instance: 0, area: None }
        };
        let observations = [(1, 2), (2, 1)].map(|(from, to)| {
            let ends = LinkEnds {
                local_addresses: [address(link, from)].into_iter().collect(),
                remote_addresses: [address(link, to)].into_iter().collect(),
                ..LinkEnds::default()
            };
            let local_end = ends.local_end();
            let key = LinkKey {
                local: node(from),
                remote: node(to),
                topology: 0,
                local_end,
                discriminator: 0,
            };
            let attributes = LinkAttributes { igp_metric: metric, ..LinkAttributes::default() };
            let value = metric.map(|_| Link { ends, attributes, ..Link::default() }.into());
            Observation::Link(Advert {
                key,
                value,
                copy_id: 0,
                descriptor_digest: 0,
                may_repeat: false,
                wire_size: 100,
                stale: false,
            })
        });
        self.lab.send(&self.source, Event::Observed(observations.into()));
    }

    fn report(&mut self, id: u32, srp_id: u32, link: u8) {
        let from = address(9, 1);
        let to = address(9, 2);
        let lsp = Body::Lsp(pcep::Lsp {
            id,
            flags: pcep::Lsp::DELEGATED | pcep::Lsp::ENABLED,
            name: Some(format!("lsp{id}").as_bytes().into()),
            identifiers: Some(LspIdentifiers { from, to, lsp_id: 1, tunnel_id: 1 }),
            ..Default::default()
        });
        let srp = Body::Srp(Srp { id: srp_id, ..Srp::default() });
        let least_igp = Body::Metric(Metric { kind: 1, ..Metric::default() });
        let report = Message::new(Kind::REPORT, [srp, lsp, ero(link), least_igp]);
        assert_eq!(self.router.receive(&[report]), []);
    }

    /// Runs for that long, with a router that accepts each update. Checks that the updates are to
    /// `link`, and returns the second in which each was sent.
    async fn run(&mut self, seconds: u64, link: u8) -> Vec<u64> {
        let ted = self.lab.ted.snapshot();
        let limits =
            compute::Limits { max_time: Duration::MAX, max_bytes: 1 << 20, max_searches: 1 };
        let snapshots = SnapshotCell::new(ted.clone()).into();
        let pool = SearchPool::new(limits, snapshots, CancellationToken::new());
        let pacing = Pacing::default();
        let start = self.router.now.tick;
        let mut times = Vec::new();
        while self.router.now.tick.since(start).as_secs() < seconds {
            let now = self.router.now;
            match self.reoptimizer.poll(&ted, &pacing, now.tick) {
                Action::Sleep(until) => self.router.now = now.advanced_to(until),
                Action::Run(batch) => {
                    let search = pool
                        .run_in_background(batch.graph_key, None, |job| batch.run(job, || false));
                    self.reoptimizer.finish_batch(search.await.unwrap());
                }
                Action::Apply(finding) => {
                    self.reoptimizer.apply(finding, &mut self.router.pcc, &pacing, now);
                }
            }
            for update in self.router.sent() {
                let bodies: Vec<_> = update.bodies().collect();
                let [Body::Srp(srp), Body::Lsp(lsp), route, ..] = bodies[..] else {
                    panic!("{update:?}")
                };
                assert_eq!((update.kind, route), (Kind::UPDATE, &ero(link)));
                self.report(lsp.id, srp.id, link);
                times.push(now.tick.since(start).as_secs());
            }
        }
        times
    }
}

#[tokio::test]
async fn lsps_move_for_a_gain_over_the_margin_and_one_settle_time_apart() {
    let mut network = Network::new();
    network.set_link(2, Some(95));
    assert!(network.run(100, 2).await.is_empty());
    let evaluation = network.router.pcc.lsps().get(1).unwrap().evaluation.clone().unwrap();
    assert_eq!((evaluation.problem(), evaluation.health), (None, Health::Ok));
    network.set_link(2, Some(50));
    assert_eq!(network.run(100, 2).await, [0, 60]);
}

#[tokio::test]
async fn lsps_that_lose_their_path_move_within_seconds_however_recently_they_moved() {
    let mut network = Network::new();
    network.set_link(1, None);
    assert_eq!(network.run(3, 2).await, [0, 1]);
    network.set_link(2, None);
    assert_eq!(network.run(3, 9).await, [0, 1]);
    assert_eq!(network.router.pcc.status().stats.updates, [4, 0, 0]);
}
