//! `[[bgp.consumer]]`: the TED goes out as BGP-LS.

mod loops;
mod mirror;
mod routes;
mod sessions;

use std::collections::BTreeMap;

use tedd::{
    api::{ConsumerStatus, Status},
    model::{Link, Observation},
    wire::{
        bgp::{self, GracefulRestart, Open, Update, end_of_rib},
        bgpls::{Context, Decoded},
    },
};

use crate::support::{network::*, *};

pub const CONSUMER: &str =
    "[[bgp.consumer]]\naddress = \"127.0.0.2\"\nasn = 65000\npassive = true\n";

/// A ROUTE-REFRESH for the link-state family.
fn refresh() -> Vec<u8> {
    [&bgp::MARKER[..], &[0, 23, 5, 0x40, 4, 0, 71]].concat()
}

/// Settings with a router at 127.0.0.1 and a consumer at 127.0.0.2, to which `more` adds.
fn settings(more: &str) -> String {
    format!("{AUTH}{BGP}{PASSIVE_PEER}{CONSUMER}{more}\n")
}

/// A synced daemon with two routers and the links between them.
fn start(more: &str) -> (Daemon, Router) {
    let daemon = Daemon::start(&settings(more), &[]);
    let mut router = daemon.router();
    router.send(&[node(1, "a"), node(2, "b"), link(1, 2, 1000), link(2, 1, 2000), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    (daemon, router)
}

#[track_caller]
fn consumer_when(
    daemon: &Daemon,
    what: &str,
    holds: impl Fn(&ConsumerStatus) -> bool,
) -> ConsumerStatus {
    let holds = |status: &Status| status.consumers.first().is_some_and(&holds);
    daemon.status_when(what, holds).consumers.remove(0)
}

/// The consumer's end of a session, which keeps what it is sent.
struct Pce {
    session: Router,
    /// The links, by their local address.
    links: BTreeMap<String, Link>,
    /// The bodies of the UPDATEs so far, without End-of-RIB.
    updates: Vec<Vec<u8>>,
}

impl Pce {
    fn open() -> Open {
        Open { route_refresh: true, ..Open::new(65000, [192, 0, 2, 50].into(), 90) }
    }

    fn graceful_open() -> Open {
        Open { graceful_restart: Some(GracefulRestart::default()), ..Self::open() }
    }

    fn on(session: Router) -> Self {
        Self { session, links: BTreeMap::new(), updates: Vec::new() }
    }

    fn join(daemon: &Daemon, open: &Open) -> Self {
        Self::on(Router::establish(daemon.bgp.unwrap(), "127.0.0.2", open))
    }

    /// A consumer that has had its first transfer.
    fn synced(daemon: &Daemon) -> Self {
        let mut pce = Self::join(daemon, &Self::open());
        pce.read_transfer();
        pce
    }

    /// Reads up to End-of-RIB, and returns the number of routes.
    fn read_transfer(&mut self) -> usize {
        std::iter::from_fn(|| self.read_update()).map(|changes| changes.len()).sum()
    }

    /// Reads `count` routes, and returns them as `+` or `-` with a link's local address or `node`.
    fn read(&mut self, count: usize) -> Vec<String> {
        let mut changes = Vec::new();
        while changes.len() < count {
            changes.extend(self.read_update().expect("routes, and not End-of-RIB"));
        }
        changes
    }

    /// Returns `None` for End-of-RIB.
    fn read_update(&mut self) -> Option<Vec<String>> {
        let body = loop {
            match self.session.receive().expect("an UPDATE") {
                (2, body) => break body,
                (kind, body) => assert_eq!(kind, bgp::Type::Keepalive as u8, "{body:?}"),
            }
        };
        let update = Update::decode(&body).unwrap();
        if update.is_end_of_rib() {
            return None;
        }
        let mut decoded = Decoded::default();
        decoded.add(&update, Context::default()).unwrap();
        assert_eq!(decoded.faults, []);
        self.updates.push(body);
        let describe = |observation: Observation| {
            let sign = if observation.is_withdrawal() { '-' } else { '+' };
            let Observation::Link(advert) = observation else { return format!("{sign}node") };
            let address = advert.key.to_string().rsplit('_').next().unwrap().to_owned();
            match advert.value {
                Some(link) => self.links.insert(address.clone(), (*link).clone()),
                None => self.links.remove(&address),
            };
            format!("{sign}{address}")
        };
        Some(decoded.observations.into_iter().map(describe).collect())
    }

    fn te_metric(&self, address: &str) -> Option<u32> {
        self.links[address].attributes.te_metric
    }
}

/// The path attributes of an UPDATE's body, by type.
fn path_attributes(body: &[u8]) -> BTreeMap<u8, Vec<u8>> {
    let mut attributes = BTreeMap::new();
    let mut rest = &body[4..];
    while let [flags, kind, tail @ ..] = rest {
        let (length, tail) = tail.split_at(if flags & 0x10 == 0 { 1 } else { 2 });
        let length = length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        attributes.insert(*kind, tail[..length].to_vec());
        rest = &tail[length..];
    }
    attributes
}
