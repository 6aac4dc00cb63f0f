//! A second tedd that peers with the first holds the same TED.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpStream},
    path::Path,
    sync::{Arc, Mutex},
};

use serde_json::Value;

use super::*;

const LISTS: [&str; 4] = ["nodes", "links", "prefixes", "srv6_sids"];
const ROUTERS: u16 = 100;

/// An undamped daemon that waits for the first one at 127.0.0.1. It has a consumer too, so it looks
/// out for its own routes.
fn second_daemon() -> Daemon {
    Daemon::start(&settings(UNDAMPED).replace("192.0.2.100", "192.0.2.101"), &[])
}

/// Joins two passive daemons.
struct Relay {
    to_first: Arc<Mutex<TcpStream>>,
    /// Nothing is read from the first daemon while this is locked.
    pause: Arc<Mutex<()>>,
}

impl Relay {
    fn new(first: &Daemon, second: &Daemon) -> Self {
        let mut from_first = Router::dial(first.bgp.unwrap(), "127.0.0.2", 64).0;
        let mut from_second = Router::dial(second.bgp.unwrap(), "127.0.0.1", 64);
        let mut to_second = from_second.0.try_clone().unwrap();
        let to_first = Arc::new(Mutex::new(from_first.try_clone().unwrap()));
        let relay = Self { to_first: Arc::clone(&to_first), pause: Arc::default() };
        let pause = Arc::clone(&relay.pause);
        socket2::SockRef::from(&from_first).set_recv_buffer_size(64 << 10).unwrap();
        std::thread::spawn(move || {
            let mut buffer = [0; 1000];
            while let Ok(length @ 1..) = from_first.read(&mut buffer) {
                drop(pause.lock());
                let _ = to_second.write_all(&buffer[..length]);
            }
            let _ = to_second.shutdown(Shutdown::Both);
        });
        std::thread::spawn(move || {
            while let Some((kind, body)) = from_second.receive() {
                let length = ((bgp::HEADER_LENGTH + body.len()) as u16).to_be_bytes();
                let message = [&bgp::MARKER[..], &length, &[kind], &body].concat();
                let _ = to_first.lock().unwrap().write_all(&message);
            }
        });
        relay
    }
}

/// The announced objects by id, without what only tells where they came from.
fn objects(daemon: &Daemon) -> BTreeMap<String, Value> {
    let mut snapshot = daemon.json("snapshot");
    let lists = LISTS.map(|list| snapshot[list].take());
    let by_id = |mut object: Value| {
        let fields = object.as_object_mut().unwrap();
        fields.retain(|name, _| !["sources", "stale", "notes"].contains(&name.as_str()));
        (object["id"].as_str().unwrap().to_owned(), object)
    };
    lists
        .into_iter()
        .flat_map(|list| list.as_array().cloned().unwrap_or_default())
        .map(by_id)
        .collect()
}

/// A router whose network changes at random.
struct Network {
    random: fastrand::Rng,
    /// The UPDATE of each link that is up.
    links: BTreeMap<(u16, u16), Vec<u8>>,
    /// The number of changes so far, which is the name of a node.
    step: u32,
}

impl Network {
    /// Changes `count` links, and returns the UPDATEs.
    fn change(&mut self, count: usize) -> Vec<Vec<u8>> {
        let mut updates = Vec::new();
        for _ in 0..count {
            let from = self.random.u16(..ROUTERS);
            let to = (from + ROUTERS - 6 + 2 * self.random.u16(..6) + 1) % ROUTERS;
            if self.random.u8(..4) == 0 {
                self.links.remove(&(from, to));
                updates.push(bgp::withdrawal(&link_nlri(from, to)));
            } else {
                let update = link(from, to, self.random.u32(100..1000) * (self.step + 1));
                self.links.insert((from, to), update.clone());
                updates.push(update);
            }
        }
        self.step += 1;
        updates.push(node(0, &format!("step-{}", self.step)));
        updates
    }

    /// Opens a session, and sends the whole network.
    fn join(&mut self, daemon: &Daemon) -> Router {
        let mut router = daemon.router();
        router.send(&Vec::from_iter(self.links.values().cloned()));
        router.send(&self.change(0));
        router.send(&[end_of_rib()]);
        router
    }

    fn is_current_in(&self, daemon: &Daemon) -> bool {
        daemon.json("nodes")["nodes"][0]["name"] == format!("step-{}", self.step)
    }
}

#[test]
fn a_second_daemon_holds_the_same_ted_through_changes_pauses_refreshes_and_restarts() {
    for seed in 0..2 {
        let mut network =
            Network { random: fastrand::Rng::with_seed(seed), links: BTreeMap::new(), step: 0 };
        network.change(1500);
        let mut first = Daemon::start(&settings(["", "batch = \"50ms\""][seed as usize]), &[]);
        let second = second_daemon();
        let mut router = network.join(&first);
        let mut relay = Relay::new(&first, &second);
        let mut events = ["changes", "changes", "changes", "pause", "refresh", "restart"];
        network.random.shuffle(&mut events);
        for event in ["changes"].into_iter().chain(events) {
            let count = network.random.usize(1..600);
            router.send(&network.change(count));
            match event {
                "pause" => {
                    let _pause = relay.pause.lock().unwrap();
                    wait_for("a backlog", || {
                        router.send(&network.change(2000));
                        wait_for("the changes", || network.is_current_in(&first).then_some(()));
                        (consumer_when(&first, "the status", |_| true).backlog > 0).then_some(())
                    });
                    router.send(&network.change(2000));
                }
                "refresh" => {
                    relay.to_first.lock().unwrap().write_all(&refresh()).unwrap();
                    router.send(&network.change(count));
                    consumer_when(&first, "the refresh", |consumer| consumer.refreshes == 1);
                }
                "restart" => {
                    assert_eq!(first.terminate(), Some(0));
                    let status = second.status_when("the loss", |status| {
                        status.sources.iter().any(|source| source.stale_objects > 0)
                    });
                    assert!(status.links > 0);
                    network.change(count);
                    first = Daemon::start_in(first.kill());
                    relay = Relay::new(&first, &second);
                    router = network.join(&first);
                }
                _ => {}
            }
            wait_for(&format!("the same TED after {event}, with seed {seed}"), || {
                let is_current = network.is_current_in(&first) && network.is_current_in(&second);
                (is_current && objects(&first) == objects(&second)).then_some(())
            });
            let status = second.status_when("the status", |_| true);
            assert_eq!(status.links as usize, network.links.len());
            assert!(status.sources.iter().all(|source| source.faults.is_empty()));
        }
    }
}

/// Leaves out what BGP-LS says otherwise than an IGP: it repeats the nodes' router ids on each link,
/// always has SR flags, and has its own numbers for TLVs.
fn without_translated_details(mut object: Value) -> Value {
    let translated = ["local_router_ids", "remote_router_ids", "sr_flags", "unknown_tlvs"];
    let mut details = object["details"].as_object().cloned().unwrap_or_default();
    details.retain(|name, value| {
        !translated.contains(&name.as_str()) && *value != Value::Array(Vec::new())
    });
    object["details"] = details.into();
    object
}

/// Checks that a second daemon gets the TED of a capture, and returns the number of its objects.
fn check_capture(path: &Path) -> usize {
    let first = Daemon::start(&format!("{BGP}{CONSUMER}"), &["--capture", path.to_str().unwrap()]);
    let second = second_daemon();
    let _relay = Relay::new(&first, &second);
    let status = second.status_when("End-of-RIB", |status| status.synced);
    assert!(status.sources.iter().all(|source| source.faults.is_empty()), "{path:?}: {status:?}");
    let sent = objects(&first);
    let received = objects(&second);
    assert_eq!(Vec::from_iter(received.keys()), Vec::from_iter(sent.keys()), "{path:?}");
    let sources = first.status_when("the sources", |_| true).sources;
    let is_igp = sources
        .iter()
        .any(|source| ["file:isis", "file:ospf"].iter().any(|name| source.name.starts_with(name)));
    for (id, object) in &sent {
        let [sent, received] = [object, &received[id]].map(|object| match is_igp {
            true => without_translated_details(object.clone()),
            false => object.clone(),
        });
        assert_eq!(received, sent, "{path:?}");
    }
    sent.len()
}

#[test]
fn a_second_daemon_gets_the_ted_of_every_capture() {
    let patterns = [
        "frr10-*.pcap",
        "frr8-isis.pcap",
        "frr8-ospf.pcap",
        "cases/*.hex",
        "networks/*.hex",
        "networks/*.pcap",
    ];
    let folder = glob::Pattern::escape(project("tests/data").to_str().unwrap());
    let paths =
        patterns.iter().flat_map(|pattern| glob::glob(&format!("{folder}/{pattern}")).unwrap());
    assert!(paths.map(|path| check_capture(&path.unwrap())).sum::<usize>() > 150);
}

#[test]
#[ignore = "needs the samples"]
fn a_second_daemon_gets_the_ted_of_every_public_sample() {
    let paths = sample_folder().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let has_link_state = |path: &std::path::PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap();
        name.starts_with("tcpdump-") || name == "bgpls-exabgp.hex"
    };
    let counts = Vec::from_iter(paths.filter(has_link_state).map(|path| check_capture(&path)));
    assert!(counts.len() == 7 && counts.iter().all(|&count| count > 0), "{counts:?}");
}
