//! The UPDATEs of a made-up IS-IS network, whose values can be changed as fast as they are sent.

use std::{
    io::Write,
    net::{IpAddr, Ipv4Addr, TcpStream},
    ops::Range,
    time::{Duration, Instant},
};

use tedd::{
    api,
    model::{IgpId, IsisArea, LinkEnds, LinkKey, LocalEnd, Node, NodeKey, Protocol},
    wire::{bgp, bgpls::encode},
};

/// The network size of most benchmarks.
pub const ROUTERS: usize = 10_000;
pub const LINKS: usize = 10 * ROUTERS;
/// A rise of delay by this factor is significant to the default damping.
pub const WORSE: f64 = 1.13;
/// The pace of [`Feed::worsen`], in changes a second.
pub const RATE: u32 = 10_000;
/// The local address of link 0. Every other link adds its number to it.
const FIRST_ADDRESS: u32 = 0x4000_0000;
/// In bytes a second, as on the wire.
const GIGABIT: f64 = 125e6;

/// What a router measures of a link.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub delay_us: f64,
    pub variation_us: f64,
    pub loss_percent: f64,
    pub lbu_percent: f64,
}

impl Sample {
    pub fn first(link: usize) -> Self {
        let delay_us = (1000 + link * 7 % 1000) as f64;
        Self { delay_us, variation_us: 100.0, loss_percent: 0.003, lbu_percent: 30.0 }
    }

    pub fn slower(self, factor: f64) -> Self {
        Self { delay_us: self.delay_us * factor, ..self }
    }

    /// Multiplies each value by a factor of its own.
    pub fn times(self, mut factor: impl FnMut() -> f64) -> Self {
        Self {
            delay_us: self.delay_us * factor(),
            variation_us: self.variation_us * factor(),
            loss_percent: self.loss_percent * factor(),
            lbu_percent: self.lbu_percent * factor(),
        }
    }
}

/// Routers in a ring, each joined both ways to the next five: ten links for each.
pub struct Feed {
    pub routers: usize,
    nodes: Vec<u8>,
    /// One UPDATE for each link, all of the same length.
    pub links: Vec<u8>,
    length: usize,
    /// The offset in an UPDATE of the value of each TLV from 1114 to 1120.
    offsets: [usize; 7],
}

impl Feed {
    pub fn new(routers: usize) -> Self {
        let update = link(routers, 0, 1000);
        let offsets = std::array::from_fn(|index| {
            let [high, low] = (1114 + index as u16).to_be_bytes();
            let header = [high, low, 0, if index == 1 { 8 } else { 4 }];
            update.windows(4).rposition(|bytes| bytes == header).unwrap() + 4
        });
        let nodes = (0..routers).flat_map(|router| node(router, &format!("router-{router}")));
        let links = (0..10 * routers).flat_map(|number| link(routers, number, 1000));
        let nodes = nodes.collect();
        let links = links.collect();
        let length = update.len();
        let mut feed = Self { routers, nodes, links, length, offsets };
        (0..10 * routers).for_each(|link| feed.set(link, Sample::first(link)));
        feed
    }

    pub fn objects(&self) -> u64 {
        11 * self.routers as u64
    }

    /// The initial transfer: all nodes, all links and End-of-RIB.
    pub fn initial_transfer(&self) -> Vec<u8> {
        [&self.nodes[..], &self.links, &bgp::end_of_rib()].concat()
    }

    pub fn updates(&self, links: Range<usize>) -> &[u8] {
        &self.links[links.start * self.length..links.end * self.length]
    }

    /// Writes `sample` into a link's UPDATE. Half of the traffic is reserved.
    pub fn set(&mut self, link: usize, sample: Sample) {
        let [delay, range, variation, loss, _, available, utilized] = self.offsets;
        let micros = sample.delay_us as u32;
        let traffic = sample.lbu_percent / 10.0 * GIGABIT;
        let fields = [
            (delay, micros),
            (range, micros - 10),
            (range + 4, micros + 10),
            (variation, sample.variation_us as u32),
            (loss, (sample.loss_percent / 0.000_003) as u32),
            (available, ((6.0 * GIGABIT - traffic / 2.0) as f32).to_bits()),
            (utilized, (traffic as f32).to_bits()),
        ];
        for (offset, value) in fields {
            self.links[link * self.length + offset..][..4].copy_from_slice(&value.to_be_bytes());
        }
    }

    /// Makes one link after another significantly slower, at the [`RATE`], for as long as `before_send`
    /// returns true. It is called with the number of each change just before that is written.
    pub fn worsen(&mut self, session: &mut TcpStream, mut before_send: impl FnMut(usize) -> bool) {
        let started = Instant::now();
        let links = 10 * self.routers;
        for number in 0.. {
            let due = started + Duration::from_secs(number as u64) / RATE;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let round = number / links + 1;
            let link = number % links;
            self.set(link, Sample::first(link).slower(WORSE.powi(round as i32)));
            if !before_send(number) {
                return;
            }
            session.write_all(self.updates(link..link + 1)).unwrap();
        }
    }
}

pub fn number(link: &api::Link) -> usize {
    number_at(link.local_addresses[0].parse().unwrap())
}

/// The number of the link with this local address.
pub fn number_at(address: IpAddr) -> usize {
    let IpAddr::V4(address) = address else { panic!("no link has the address {address}") };
    (u32::from(address) - FIRST_ADDRESS) as usize
}

pub fn node(router: usize, name: &str) -> Vec<u8> {
    let node = Node {
        name: Some(name.into()),
        te_router_ids: vec![Ipv4Addr::from(0x0a00_0000 + router as u32).into()],
        isis_areas: vec![IsisArea([0x49, 0, 1].into())],
        ..Node::default()
    };
    bgp::announcement(&node_nlri(router), &encode::node_attribute(&node))
}

pub fn node_nlri(router: usize) -> Vec<u8> {
    encode::node_nlri(&node_key(router))
}

pub fn link(routers: usize, number: usize, micros: u32) -> Vec<u8> {
    bgp::announcement(&link_nlri(routers, number), &crate::values::attribute(micros))
}

/// Each router's links come together, as they do from a real one.
pub fn link_nlri(routers: usize, number: usize) -> Vec<u8> {
    let from = number / 10;
    let step = number % 10 / 2 + 1;
    let is_back = number % 2 == 1;
    let to = (if is_back { from + routers - step } else { from + step }) % routers;
    let [near, far] = [number, to * 10 + ((number % 10) ^ 1)]
        .map(|number| Ipv4Addr::from(FIRST_ADDRESS + number as u32).into());
    let local = node_key(from);
    let remote = node_key(to);
    encode::link_nlri(
        &LinkKey {
            local,
            remote,
            topology: 0,
            local_end: LocalEnd::Address(near),
            discriminator: 0,
        },
        &LinkEnds {
            local_addresses: [near].into(),
            remote_addresses: [far].into(),
            ..LinkEnds::default()
        },
    )
}

fn node_key(router: usize) -> NodeKey {
    let [_, _, system @ ..] = (router as u64).to_be_bytes();
    let igp_id = IgpId::System(system);
    let protocol = Protocol::ISIS_L2;
    NodeKey { igp_id, protocol, asn: 65000, instance: 0, area: None }
}
