//! Peers and a broker that flap, ids that never come back, and watchers that come, stall and go. It
//! fails unless memory and file descriptors stay flat, and the TED ends as what was sent.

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
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{
    broker::Broker,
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
/// Each ends in a rest. Memory between the rests depends on who happens to stall or be away.
const ROUNDS: u32 = 12;
/// Longer than `stale_time`, and than the allocator takes to give memory back.
const REST: Duration = Duration::from_secs(12);
/// How far the least rest of the second half may lie above that of the first. A leak raises the least,
/// and what the allocator happens to keep does not.
const GROWTH: f64 = 1.1;

pub async fn run(time: Duration) {
    let (mut broker, mut is_away, mut outages) = (Broker::alone(), false, 0);
    let settings = format!("{SETTINGS}\nnats = {{ url = {:?}, publish = \"east\" }}", broker.url());
    let (subject, mut random) = (Subject::start(Program::Tedd(&settings)), Rng::with_seed(9552));
    let mut areas = [Area::new(100, &[1, 2]), Area::new(RING / 2, &[3])];
    let (last, mut visitors) = (watch::Sender::new(u64::MAX), JoinSet::new());
    let keeper = tokio::spawn(keep(subject.client().await, last.subscribe(), random.fork()));
    let (mut rests, mut visits) = (Vec::new(), 0);
    for _ in 0..ROUNDS {
        let begun = Instant::now();
        while begun.elapsed() < time / ROUNDS {
            areas.iter_mut().for_each(|area| area.step(&subject, &mut random));
            while let Some(visit) = visitors.try_join_next() {
                visit.unwrap();
            }
            if visitors.len() < 12 {
                visitors.spawn(visit(subject.client().await, random.fork()));
                visits += 1;
            }
            if random.u32(..200) == 0 {
                subject.get(random.choice(["/metrics", "/api/v1/snapshot"]).unwrap(), Vec::new());
            }
            if random.u32(..800) == 0 {
                if is_away {
                    broker.start_again()
                } else {
                    broker.kill()
                }
                (is_away, outages) = (!is_away, outages + u32::from(!is_away));
            }
            sleep(TICK).await;
        }
        visitors.shutdown().await;
        // This ends a stall.
        last.send_replace(u64::MAX);
        if std::mem::take(&mut is_away) {
            broker.start_again();
        }
        areas.iter_mut().for_each(|area| area.connect_all(&subject));
        sleep(REST).await;
        let usage = subject.usage;
        let (peak, resting, descriptors) =
            (usage.peak_megabytes(), usage.megabytes(), usage.descriptors());
        println!("peak {peak:.0} MB; at rest {resting:.0} MB and {descriptors} file descriptors");
        rests.push([resting, descriptors as f64]);
        usage.forget_peak();
    }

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
    follow(&broker, client).await;

    let [updates, flaps] =
        [0, 1].map(|index| areas.iter().map(|area| area.counts[index]).sum::<usize>());
    println!(
        "{updates} changes, {flaps} lost sessions, {outages} outages of the broker, {visits} watchers, {resets} resets of the one that stayed"
    );
    println!(
        "the TED equals what was sent, and that watcher's copy and a new follower equal the TED"
    );
    for (figure, name) in ["MB", "file descriptors"].into_iter().enumerate() {
        let [first, second] = [0, 1].map(|half| {
            let rests = rests.iter().skip(half * rests.len() / 2).take(rests.len() / 2);
            Spread::of(rests.map(|rest| rest[figure]))
        });
        println!("{name} at rest: {first} in the first half, {second} in the second");
        assert!(second.percentile(0) <= GROWTH * first.percentile(0), "{name} grew");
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

/// Fails unless a new follower comes to hold the values that the `site` announces.
async fn follow(broker: &Broker, mut site: Client) {
    let settings = format!("nats = {{ url = {:?}, follow = [\"east\"] }}", broker.url());
    let (follower, begun) = (Subject::start(Program::Replica(&settings)), Instant::now());
    let values = async |client: &mut Client| {
        let links = client.snapshot(View::Announced, Filter::default()).await.unwrap().links;
        BTreeMap::from_iter(links.into_iter().map(|link| (link.id, link.attributes)))
    };
    while values(&mut follower.client().await).await != values(&mut site).await {
        // Until damping has let go of all, the site's values keep changing.
        assert!(
            begun.elapsed() < Duration::from_secs(300),
            "the follower's links are not the TED's"
        );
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
            let _ = timeout(Duration::from_secs(random.u64(..80)), last.changed()).await;
        }
    }
    (links, resets)
}
