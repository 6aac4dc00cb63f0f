//! A daemon that hears a generated network, and the calls that the tests make to it.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::json;
use tedd::api;
use tokio::runtime::Runtime;

use super::{
    bytes::{join, tlv},
    isis,
    network::{HOME_AS, Network},
    ospf,
    producer::{self, Habits, Table},
};
use crate::{
    pcep::PCEP,
    support::{flood::pcap_of_frames, *},
};

/// The address family of BGP-LS.
const FAMILY: [u8; 3] = [0x40, 0x04, 71];
/// The flags and types of path attributes. Each is optional, with a length of two bytes.
const MP_REACH_NLRI: u16 = 0x900e;
const MP_UNREACH_NLRI: u16 = 0x900f;
const BGP_LS_ATTRIBUTE: u16 = 0x901d;
/// ORIGIN, an empty AS_PATH, and LOCAL_PREF.
const INTERNAL_ROUTE: [u8; 14] = [0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 5, 4, 0, 0, 0, 100];

/// How tedd hears a network.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub producers: Vec<Habits>,
    /// Whether the producers are behind one reflector. Otherwise each is a peer.
    pub has_reflector: bool,
    /// Whether tedd also has captures of the IGPs in instance 0 of its own AS.
    pub has_captures: bool,
}

impl Setup {
    pub fn two_producers(random: &mut Rng) -> Self {
        Self {
            producers: Habits::pair(random).into(),
            has_reflector: random.bool(),
            has_captures: false,
        }
    }

    /// One or two producers, with or without captures.
    pub fn any(random: &mut Rng) -> Self {
        let mut setup = Self::two_producers(random);
        setup.producers.truncate(if random.u8(..4) == 0 { 1 } else { 2 });
        setup.has_captures = random.u8(..3) == 0;
        setup
    }

    pub fn captures() -> Self {
        Self { has_captures: true, ..Self::default() }
    }
}

/// A pcap file with the database of one IGP, in a random order.
pub fn capture(network: &Network, igp: usize, random: &mut Rng) -> Vec<u8> {
    let is_isis = network.igps[igp].is_isis;
    let mut frames =
        if is_isis { isis::frames(network, igp, random) } else { ospf::frames(network, igp) };
    random.shuffle(&mut frames);
    pcap_of_frames(1, (0..).zip(frames))
}

struct Session {
    router: Router,
    /// The attribute that tedd has for each NLRI.
    sent: BTreeMap<Vec<u8>, Vec<u8>>,
}

pub struct Lab {
    pub daemon: Daemon,
    /// Each producer's routes.
    pub tables: Vec<Table>,
    sessions: Vec<Session>,
    markers: u8,
    client: api::Client,
    runtime: Runtime,
}

impl Lab {
    /// Starts a daemon, and waits until it has heard the whole network.
    pub fn start(network: &Network, setup: &Setup, random: &mut Rng) -> Self {
        eprintln!("{setup:?}");
        let peers = if setup.has_reflector { 1 } else { setup.producers.len() };
        let addresses = Vec::from_iter((1..=peers).map(|host| format!("127.0.0.{host}")));
        let peers =
            String::from_iter(addresses.iter().map(|a| PASSIVE_PEER.replace("127.0.0.1", a)));
        let topology = network.ipv6_topology.unwrap_or(0);
        let folder =
            folder_with(&format!("{BGP}{peers}{UNDAMPED}{AUTH}{PCEP}ipv6_topology = {topology}\n"));
        let mut command = serve(&folder);
        for (index, igp) in network.igps.iter().enumerate() {
            if setup.has_captures && igp.asn == HOME_AS && igp.instance == 0 {
                let path = folder.path().join(format!("{index}.pcap"));
                std::fs::write(&path, capture(network, index, random)).unwrap();
                command.arg("--capture").arg(path);
            }
        }
        let daemon = Daemon::launch(&mut command, folder);
        let session = |address: &String| Session {
            router: Router::establish(daemon.bgp.unwrap(), address, &Router::open()),
            sent: BTreeMap::new(),
        };
        let sessions = addresses.iter().map(session).collect();
        let tables =
            setup.producers.iter().map(|&habits| producer::table(network, habits)).collect();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let client = runtime.block_on(daemon.writing_client());
        let mut lab = Self { daemon, tables, sessions, markers: 0, client, runtime };
        lab.hear(&Vec::from_iter(0..setup.producers.len()), random);
        for session in &mut lab.sessions {
            session.router.send(&[withdrawal(Vec::new())]);
        }
        lab.daemon.status_when("the transfer", |status| status.synced);
        lab
    }

    /// Announces and withdraws routes, in a random order, until tedd has only those of these
    /// producers. Where two have the same NLRI, a reflector passes on that of the first.
    pub fn hear(&mut self, producers: &[usize], random: &mut Rng) {
        let count = self.sessions.len();
        let mut updates = Vec::new();
        for (index, session) in self.sessions.iter_mut().enumerate() {
            let own = producers.iter().rev().filter(|&&producer| producer % count == index);
            let routes = own.flat_map(|&producer| &self.tables[producer]);
            let wanted = routes.map(|(nlri, route)| (nlri.clone(), route.attribute.clone()));
            let before = std::mem::replace(&mut session.sent, wanted.collect());
            for (nlri, attribute) in &session.sent {
                if before.get(nlri) != Some(attribute) {
                    updates.push((index, announcement(nlri.clone(), attribute.clone())));
                }
            }
            let gone = before.into_keys().filter(|nlri| !session.sent.contains_key(nlri));
            updates.extend(gone.map(|nlri| (index, withdrawal(nlri))));
        }
        random.shuffle(&mut updates);
        // tedd reads a part before it gets the next, so its TED passes through states in between.
        for part in updates.chunks(updates.len() / 3 + 1) {
            for (index, update) in part {
                self.sessions[*index].router.send(std::slice::from_ref(update));
            }
            self.wait_until_read();
        }
    }

    fn wait_until_read(&mut self) {
        for session in &mut self.sessions {
            self.markers += 1;
            session.router.send(&[announcement(producer::marker(self.markers), Vec::new())]);
        }
        let filter: api::Filter = message(json!({ "nodes": [producer::MARKER_NODE] }));
        wait_for("the markers", || {
            let snapshot =
                self.call(|client| client.snapshot(api::View::Announced, filter.clone()));
            (snapshot.unwrap().prefixes.len() == usize::from(self.markers)).then_some(())
        });
    }

    pub fn call<'a, F: Future>(
        &'a mut self,
        call: impl FnOnce(&'a mut api::Client) -> F,
    ) -> F::Output {
        self.runtime.block_on(call(&mut self.client))
    }

    /// The nodes and the links.
    pub fn snapshot(&mut self) -> api::Snapshot {
        let filter = message(json!({ "kinds": ["OBJECT_KIND_NODE", "OBJECT_KIND_LINK"] }));
        self.call(|client| client.snapshot(api::View::Announced, filter)).unwrap()
    }
}

fn announcement(nlri: Vec<u8>, attribute: Vec<u8>) -> Vec<u8> {
    let reach = tlv(MP_REACH_NLRI, join![FAMILY, [4, 192, 0, 2, 1, 0], nlri]);
    let attribute = (!attribute.is_empty()).then(|| tlv(BGP_LS_ATTRIBUTE, attribute));
    update(join![INTERNAL_ROUTE, reach, attribute])
}

/// Without an NLRI, this is the End-of-RIB marker.
fn withdrawal(nlri: Vec<u8>) -> Vec<u8> {
    update(tlv(MP_UNREACH_NLRI, join![FAMILY, nlri]))
}

fn update(attributes: Vec<u8>) -> Vec<u8> {
    let length = attributes.len() as u16;
    join![[0xff; 16], 23 + length, 2u8, 0u16, length, attributes]
}
