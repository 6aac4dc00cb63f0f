//! The PCEP server, with a router that the tests play.

pub mod client;
pub mod initiated;
mod limits;
mod reports;
mod requests;
mod rfc8233;
mod sessions;
mod stateful;
mod trees;

use std::net::IpAddr;

use tedd::{
    api,
    model::{Bandwidth, Delay, Flagged, Hop, LinkAttributes, Loss, Node, PrefixKey, Sid},
    wire::{
        bgp,
        bgpls::encode::{self, tlv},
        pcep::*,
    },
};

use self::client::*;
use crate::support::{
    network::{link_nlri, node_key},
    *,
};

/// Routers, IGP and TE metric, delay and variation, loss, utilized and non-RSVP Gbit/s of 10, and the admin
/// group, which is also the SRLG. From 1 to 4, the IGP goes over 2, the least delay over 3, and the least load straight.
const LINKS: [TestLink; 6] = [
    TestLink {
        ends: [1, 2],
        igp: 10,
        te: 50,
        delay: 10_000,
        variation: 100,
        loss: 0.0,
        utilized: 8,
        other: 7,
        group: 1,
    },
    TestLink {
        ends: [2, 4],
        igp: 10,
        te: 50,
        delay: 13_000,
        variation: 100,
        loss: 0.0,
        utilized: 2,
        other: 1,
        group: 1,
    },
    TestLink {
        ends: [1, 3],
        igp: 20,
        te: 10,
        delay: 1000,
        variation: 10,
        loss: 3.0,
        utilized: 5,
        other: 0,
        group: 2,
    },
    TestLink {
        ends: [3, 4],
        igp: 20,
        te: 10,
        delay: 4000,
        variation: 10,
        loss: 3.0,
        utilized: 5,
        other: 0,
        group: 2,
    },
    TestLink {
        ends: [1, 4],
        igp: 50,
        te: 90,
        delay: 30_000,
        variation: 5,
        loss: 0.3,
        utilized: 3,
        other: 0,
        group: 4,
    },
    TestLink {
        ends: [4, 5],
        igp: 10,
        te: 10,
        delay: 500,
        variation: 1,
        loss: 0.0,
        utilized: 0,
        other: 0,
        group: 7,
    },
];

#[derive(Clone, Copy)]
pub struct TestLink {
    ends: [u16; 2],
    igp: u32,
    te: u32,
    pub delay: u32,
    variation: u32,
    loss: f64,
    utilized: u64,
    other: u64,
    group: u32,
}

impl TestLink {
    /// Each direction has 8 Gbit/s unreserved at priority 0 and one less at each after it, and the
    /// adjacency SID 15000 plus the number of the far router.
    fn updates(self) -> Vec<Vec<u8>> {
        let gigabits = |number: u64| Some(Bandwidth::from_bps(number * 1_000_000_000));
        let attributes = encode::link_attribute(&LinkAttributes {
            igp_metric: Some(self.igp),
            te_metric: Some(self.te),
            admin_group: Some(self.group),
            srlgs: Some(vec![self.group].into()),
            max_bandwidth: gigabits(10),
            max_reservable: gigabits(10),
            unreserved: Some(std::array::from_fn(|priority| {
                gigabits(8 - priority as u64).unwrap()
            })),
            delay: Some(Flagged { value: Delay(self.delay), anomalous: false }),
            delay_variation: Some(Delay(self.variation)),
            loss: Some(Flagged { value: Loss::from_percent(self.loss).unwrap(), anomalous: false }),
            residual: gigabits(9 - u64::from(self.group) % 4),
            available: gigabits(9 - u64::from(self.group) % 4 - self.other),
            utilized: gigabits(self.utilized),
            ..LinkAttributes::default()
        });
        let [a, b] = self.ends;
        let one_way = |(from, to): (u16, u16)| {
            let sid = tlv(1099, &[&[0x30, 0, 0, 0, 0][..], &(15_000 + to).to_be_bytes()].concat());
            bgp::announcement(&link_nlri(from, to), &[&attributes[..], &sid].concat())
        };
        [(a, b), (b, a)].map(one_way).into()
    }
}

pub fn id(router: u8) -> IpAddr {
    [10, 255, 0, router].into()
}

/// A router's node and loopback UPDATEs. Its node SID is its number.
/// Its SRGB begins at 16000, but that of router 3 at 17000.
fn router(number: u8) -> [Vec<u8>; 2] {
    let key = node_key(number.into());
    let te_router_ids = vec![id(number), [0x2001, 0xdb8, 0, 0, 0, 0, 0, u16::from(number)].into()];
    let node = Node { name: Some(format!("r{number}").into()), te_router_ids, ..Node::default() };
    let first = if number == 3 { 17_000u32 } else { 16_000 }.to_be_bytes();
    let srgb = tlv(1034, &[&[0x80, 0, 0, 3, 0xe8][..], &tlv(1161, &first[1..])].concat());
    let loopback =
        PrefixKey { node: key, topology: 0, ospf_route_type: None, prefix: id(number).into() };
    [
        bgp::announcement(
            &encode::node_nlri(&key),
            &[encode::node_attribute(&node), srgb].concat(),
        ),
        bgp::announcement(
            &encode::prefix_nlri(&loopback),
            &tlv(1158, &[0x40, 0, 0, 0, 0, 0, 0, number]),
        ),
    ]
}

pub const PCEP: &str = "[pcep]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.0/24\"]\n";
/// Pacing that does not hold a test up.
pub const FAST_PACING: &str = "min_interval = \"100ms\"\nsettle_time = \"0s\"\n";

pub struct Net {
    pub daemon: Daemon,
    feed: Router,
}

impl Net {
    /// `more` follows the keys of `[pcep]`.
    pub fn new(more: &str) -> Self {
        Self::on(Daemon::start(&Self::settings(&format!("{PCEP}{more}")), &[]))
    }

    fn settings(pcep: &str) -> String {
        format!("{BGP}{PASSIVE_PEER}{UNDAMPED}{AUTH}{pcep}")
    }

    pub fn on(daemon: Daemon) -> Self {
        let mut feed = daemon.router();
        feed.send(
            &(1..=5)
                .flat_map(router)
                .chain(LINKS.into_iter().flat_map(TestLink::updates))
                .collect::<Vec<_>>(),
        );
        feed.send(&[bgp::end_of_rib()]);
        daemon.status_when("the transfer", |status| status.synced);
        Self { daemon, feed }
    }

    /// Announces the link between the routers anew, and waits for that to be taken in.
    pub fn change(&mut self, ends: [u16; 2], change: impl Fn(&mut TestLink)) {
        let mut link = LINKS.into_iter().find(|link| link.ends == ends).unwrap();
        change(&mut link);
        self.announce(&link.updates());
    }

    fn cut(&mut self, [a, b]: [u16; 2]) {
        self.announce(&[bgp::withdrawal(&link_nlri(a, b)), bgp::withdrawal(&link_nlri(b, a))]);
    }

    fn announce(&mut self, updates: &[Vec<u8>]) {
        let before = self.daemon.status_when("a status", |_| true).version;
        self.feed.send(updates);
        self.daemon.status_when("the change", |status| status.version > before);
    }

    pub fn pcc(&self) -> Pcc {
        Pcc::open(self.daemon.pcep.unwrap(), "127.0.0.1", stateful(8))
    }

    fn lsps(&self) -> Vec<api::Lsp> {
        serde_json::from_value(self.daemon.json("lsps")["lsps"].take()).unwrap()
    }

    #[track_caller]
    fn lsp_when(&self, what: &str, holds: impl Fn(&api::Lsp) -> bool) -> api::Lsp {
        wait_for(what, || self.lsps().into_iter().find(&holds))
    }

    #[track_caller]
    pub fn pcc_when(&self, what: &str, holds: impl Fn(&api::PccStatus) -> bool) -> api::PccStatus {
        wait_for(what, || {
            self.daemon
                .status_when("a status", |_| true)
                .pcep
                .unwrap()
                .pccs
                .into_iter()
                .find(&holds)
        })
    }
}

/// The strict hops through the routers, each by its receiving interface.
pub fn hops(routers: &str) -> Vec<EroSubobject> {
    let numbers: Vec<u8> = routers.bytes().map(|digit| digit - b'0').collect();
    numbers.windows(2).map(|pair| EroSubobject::strict(host([64, pair[1], 0, pair[0]]))).collect()
}

fn host(address: impl Into<IpAddr>) -> Hop {
    Hop::Prefix(address.into().into())
}

fn labels(all: &[u32]) -> Vec<EroSubobject> {
    all.iter()
        .map(|&label| {
            EroSubobject::Segment(SrSubobject { sid: Some(Sid::Label(label)), nai: None })
        })
        .collect()
}

/// The routers or labels of a message's first ERO, or "none".
#[track_caller]
pub fn route_of(message: &Message) -> String {
    let step = |step: &EroSubobject| match step {
        EroSubobject::Hop { hop: Hop::Prefix(host), is_loose: false } => {
            host.to_string().split('.').nth(1).unwrap().to_owned()
        }
        EroSubobject::Segment(SrSubobject { sid: Some(Sid::Label(label)), .. }) => {
            format!("{label} ")
        }
        _ => panic!("{step:?}"),
    };
    let route = message.bodies().find_map(|body| match body {
        Body::Ero(steps) => Some(steps.iter().map(step).collect::<String>().trim().to_owned()),
        Body::NoPath(_) => Some("none".to_owned()),
        _ => None,
    });
    route.unwrap_or_else(|| panic!("{message:?}"))
}
