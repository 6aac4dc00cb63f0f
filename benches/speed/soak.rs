//! Peers that flap, ids that never come back, and watchers that come, stall and go. It fails unless
//! memory and file descriptors stay flat, and the TED ends as what was sent.

use std::{
    collections::{BTreeMap, VecDeque},
    io::Write,
    net::TcpStream,
    time::{Duration, Instant},
};

use fastrand::Rng;
use tedd::{
    api::{Client, Filter, Link, View, change::Object, watch_response::Event},
    wire::bgp,
};
use tokio::{sync::watch, task::JoinSet, time::sleep};

use crate::{
    feed,
    spread::Spread,
    subject::{Program, Subject},
};

const SETTINGS: &str =
    "state_dir = \"state\"\nhistory.max_size = \"100MB\"\nbgp.stale_time = \"10s\"";
/// In each of two areas.
const ROUTERS: usize = 2000;
/// Too long for the routers' numbers to come round.
const RING: usize = 1 << 24;
const TICK: Duration = Duration::from_millis(50);
/// How far the last quarter's median may lie above the second's.
const GROWTH: f64 = 1.1;

pub async fn run(time: Duration) {
    let (subject, mut random) = (Subject::start(Program::Tedd(SETTINGS)), Rng::with_seed(9552));
    let mut areas = [Area::new(100, &[1, 2]), Area::new(RING / 2, &[3])];
    let (last, mut visitors) = (watch::Sender::new(u64::MAX), JoinSet::new());
    let keeper = tokio::spawn(keep(subject.client().await, last.subscribe(), random.fork()));
    let (begun, mut usage, mut visits) = (Instant::now(), Vec::new(), 0);
    let idle_descriptors = subject.usage.descriptors();
    while begun.elapsed() < time {
        areas.iter_mut().for_each(|area| area.step(&subject, &mut random));
        while let Some(visit) = visitors.try_join_next() {
            visit.unwrap();
            visits += 1;
        }
        if visitors.len() < 12 {
            visitors.spawn(visit(subject.client().await, random.fork()));
        }
        if random.u32(..200) == 0 {
            subject.get(random.choice(["/metrics", "/api/v1/snapshot"]).unwrap(), Vec::new());
        }
        usage.push([subject.usage.megabytes(), subject.usage.descriptors() as f64]);
        sleep(TICK).await;
    }
    visitors.shutdown().await;

    areas.iter_mut().for_each(|area| area.connect_all(&subject));
    subject.usage.last_busy(|| true);
    let mut client = subject.client().await;
    let observed = client.snapshot(View::Observed, Filter::default()).await.unwrap();
    let delay = |link: &Link| link.attributes.as_ref()?.delay_us.filter(|_| !link.stale);
    let held =
        BTreeMap::from_iter(observed.links.iter().map(|link| (feed::number(link), delay(link))));
    let sent = areas.iter().flat_map(Area::links).map(|(link, micros)| (link, Some(micros)));
    assert!(held == sent.collect(), "the links are not those that were sent");
    assert_eq!((observed.nodes.len(), observed.links.len()), (2 * ROUTERS, held.len()));
    let announced = client.snapshot(View::Announced, Filter::default()).await.unwrap();
    last.send_replace(announced.version);
    let (kept, resets) = keeper.await.unwrap();
    assert!(kept.into_values().eq(announced.links), "the watcher's links are not the TED's");

    let [updates, flaps] =
        [0, 1].map(|index| areas.iter().map(|area| area.counts[index]).sum::<usize>());
    println!(
        "{updates} changes, {flaps} lost sessions, {visits} watchers, {resets} resets of the one that stayed"
    );
    println!("the TED equals what was sent, and that watcher's copy equals the TED");
    println!(
        "file descriptors: {idle_descriptors} at the start, {} at the end",
        subject.usage.descriptors()
    );
    for (figure, name) in ["MB", "file descriptors"].into_iter().enumerate() {
        let quarters = usage.chunks(usage.len().div_ceil(4));
        let quarters =
            Vec::from_iter(quarters.map(|part| Spread::of(part.iter().map(|one| one[figure]))));
        println!(
            "{name} by quarter: {}",
            Vec::from_iter(quarters.iter().map(Spread::to_string)).join(", ")
        );
        assert!(quarters[3].median() <= GROWTH * quarters[1].median(), "{name} grew");
    }
}

/// Routers of which the oldest keeps leaving and a new one joining, and the peers that tell of them.
struct Area {
    first: usize,
    /// Those of each router's ten links.
    delays: VecDeque<u32>,
    peers: Vec<(u8, Option<TcpStream>)>,
    /// Of changes, and of lost sessions.
    counts: [usize; 2],
}

impl Area {
    fn new(first: usize, hosts: &[u8]) -> Self {
        let peers = hosts.iter().map(|host| (*host, None)).collect();
        Self { first, delays: vec![1000; 10 * ROUTERS].into(), peers, counts: [0; 2] }
    }

    fn links(&self) -> impl Iterator<Item = (usize, u32)> {
        (10 * self.first..).zip(self.delays.iter().copied())
    }

    fn step(&mut self, subject: &Subject<'_>, random: &mut Rng) {
        let mut updates = Vec::new();
        for _ in 0..3 {
            let [old, new] = [self.first, self.first + ROUTERS];
            updates.extend([
                bgp::withdrawal(&feed::node_nlri(old)),
                feed::node(new, &format!("r{new}")),
            ]);
            for link in 0..10 {
                updates.push(bgp::withdrawal(&feed::link_nlri(RING, 10 * old + link)));
                updates.push(feed::link(RING, 10 * new + link, 1000));
                self.delays.pop_front();
                self.delays.push_back(1000);
            }
            self.first += 1;
        }
        for _ in 0..200 {
            let (place, micros) = (random.usize(..self.delays.len()), random.u32(500..5000));
            self.delays[place] = micros;
            updates.push(feed::link(RING, 10 * self.first + place, micros));
        }
        self.counts[0] += updates.len();
        for index in 0..self.peers.len() {
            match &mut self.peers[index].1 {
                session @ Some(_) if random.u32(..400) == 0 => {
                    *session = None;
                    self.counts[1] += 1;
                }
                Some(session) => session.write_all(&updates.concat()).unwrap(),
                // Some outages outlast `stale_time`.
                None if random.u32(..100) == 0 => self.connect(index, subject),
                None => {}
            }
        }
    }

    fn connect_all(&mut self, subject: &Subject<'_>) {
        for index in 0..self.peers.len() {
            if self.peers[index].1.is_none() {
                self.connect(index, subject);
            }
        }
    }

    fn connect(&mut self, index: usize, subject: &Subject<'_>) {
        let nodes = (self.first..self.first + ROUTERS)
            .map(|router| feed::node(router, &format!("r{router}")));
        let links = self.links().map(|(link, micros)| feed::link(RING, link, micros));
        let transfer = Vec::from_iter(nodes.chain(links).chain([bgp::end_of_rib()])).concat();
        let (host, session) = &mut self.peers[index];
        session.insert(subject.session(*host)).write_all(&transfer).unwrap();
    }
}

/// Reads for a while, perhaps stalls for longer than the daemon waits, and goes.
async fn visit(mut client: Client, mut random: Rng) {
    let mut watch = client.watch(Filter::default(), None).await.unwrap();
    for _ in 0..random.u32(..600) {
        watch.next().await.unwrap();
    }
    if random.bool() {
        sleep(Duration::from_secs(random.u64(..80))).await;
        watch.next().await.unwrap();
    }
}

/// Keeps a copy of the links up to the `last` version, with stalls. Gives it, and counts the resets.
async fn keep(
    mut client: Client,
    mut last: watch::Receiver<u64>,
    mut random: Rng,
) -> (BTreeMap<String, Link>, u32) {
    let mut watch = client.watch(Filter::default(), None).await.unwrap();
    let (mut links, mut resets, mut version) = (BTreeMap::new(), 0, Some(0));
    while version.is_none_or(|version| version < *last.borrow()) {
        let message = tokio::select! {
            message = watch.next() => message.unwrap(),
            _ = last.changed() => continue,
        };
        version = None;
        match message.event.unwrap() {
            Event::Snapshot(chunk) => {
                links.extend(chunk.links.into_iter().map(|link| (link.id.clone(), link)))
            }
            Event::Synced(mark) => version = mark.cursor.map(|cursor| cursor.version),
            Event::Changes(set) => {
                let wanted = *last.borrow();
                for change in set.changes.into_iter().filter(|change| change.version <= wanted) {
                    match change.object.unwrap() {
                        Object::Link(link) => drop(links.insert(link.id.clone(), *link)),
                        Object::RemovedLink(id) => drop(links.remove(&id).unwrap()),
                        _ => {}
                    }
                }
                version = set.cursor.map(|cursor| cursor.version);
            }
            _ => (links, resets) = (BTreeMap::new(), resets + 1),
        }
        if *last.borrow() == u64::MAX && random.u32(..4000) == 0 {
            sleep(Duration::from_secs(random.u64(..80))).await;
        }
    }
    (links, resets)
}
