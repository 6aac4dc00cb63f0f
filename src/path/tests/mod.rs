//! Tests of the engine on networks that go through a real TED.

mod exhaustive;
mod oracle;
mod rules;
mod segments;

use std::{net::IpAddr, sync::Arc};

use super::*;
use crate::{
    model::{
        Advert, Bandwidth, Delay, Flagged, IgpId, Link, LinkAttributes, LinkEnds, LinkKey, Node,
        NodeKey, Now, Observation, Protocol,
    },
    ted::{
        Event, Session,
        damping::Damping,
        tests::{Lab, delay},
    },
};

const AMPLE_MEMORY: usize = 1 << 30;

/// Node numbers from this one up are LANs.
const LAN: u8 = 200;

struct TestTed {
    lab: Lab,
    session: Arc<Session>,
}

impl TestTed {
    fn new() -> Self {
        let mut lab = Lab::starting_at(1, Damping::off(), Vec::new(), Now::START);
        Self { session: lab.peer('a'), lab }
    }

    fn observe(&mut self, observations: impl IntoIterator<Item = Observation>) -> &mut Self {
        self.lab.send(&self.session, Event::Observed(observations.into_iter().collect()));
        self
    }

    fn graph(&self) -> Graph {
        Graph::new(self.lab.ted.snapshot(), GraphKey::default())
    }
}

fn key(number: u8) -> NodeKey {
    let system = [0, 0, 0, 0, 0, number];
    let igp_id =
        if number < LAN { IgpId::System(system) } else { IgpId::IsisPseudonode(system, 1) };
    NodeKey { igp_id, protocol: Protocol::ISIS_L2, asn: 1, instance: 0, area: None }
}

fn advert<K, V>(key: K, value: V) -> Advert<K, V> {
    let value = Some(value.into());
    Advert {
        key,
        value,
        copy_id: 0,
        descriptor_digest: 0,
        may_repeat: false,
        wire_size: 100,
        stale: false,
    }
}

/// The advertisement of a router. Router 1 is named `r1`, and has the router id 10.255.0.1.
fn node(key: NodeKey, number: u8, is_overloaded: bool) -> Observation {
    let node = Node {
        name: Some(format!("r{number}").into()),
        te_router_ids: vec![[10, 255, 0, number].into()],
        flags: is_overloaded.then_some(0x80),
        ..Node::default()
    };
    Observation::Node(advert(key, node))
}

/// One direction of a link. Router 1's address on circuit 7 is 10.0.7.1.
fn link_between(
    [local, remote]: [NodeKey; 2],
    [from, to]: [u8; 2],
    circuit: u8,
    attributes: LinkAttributes,
) -> Advert<LinkKey, Link> {
    let address =
        |number: u8| (from < LAN && number < LAN).then(|| IpAddr::from([10, 0, circuit, number]));
    let ends = LinkEnds {
        local_addresses: address(from).into_iter().collect(),
        remote_addresses: address(to).into_iter().collect(),
        ..LinkEnds::default()
    };
    let key = LinkKey { local, remote, topology: 0, local_end: ends.local_end(), discriminator: 0 };
    advert(key, Link { ends, attributes, ..Link::default() })
}

fn link(numbers: [u8; 2], circuit: u8, attributes: LinkAttributes) -> Advert<LinkKey, Link> {
    link_between(numbers.map(key), numbers, circuit, attributes)
}

fn with_metric(igp: u32) -> LinkAttributes {
    LinkAttributes { igp_metric: Some(igp), ..LinkAttributes::default() }
}

fn minimizing(metric: Metric) -> Policy {
    Policy { objectives: vec![metric], ..Policy::default() }
}

fn request(from: u8, to: &[u8], policy: Policy) -> Request {
    let name = |number: &u8| format!("r{number}");
    Request { from: name(&from), to: to.iter().map(name).collect(), via: Vec::new(), policy }
}

fn solve(graph: &Graph, request: &Request) -> Answer {
    let resolved = ResolvedRequest::new(graph, request).unwrap();
    compute(graph, &request.policy, &resolved, Budget::new(AMPLE_MEMORY, &|| false))
}
