//! BGP consumers: the time of a first transfer, their memory, and the delay of a change.

use std::{
    io::{BufReader, Read},
    net::{Ipv4Addr, TcpStream},
    time::Instant,
};

use tedd::{
    model::{LocalEnd, Observation},
    wire::{
        bgp::{self, Update},
        bgpls::{Context, Decoded},
    },
};

use crate::{
    daemon::{Daemon, Program},
    distribution::Distribution,
    feed::{self, Feed, RATE},
};

const RUNS: usize = 5;
const LATENCY_RUNS: usize = 3;
const CONSUMERS: u8 = 10;
/// GoBGP takes the hold time as its deadline for a write, so it cannot be 0. No run lasts this long.
const HOLD_TIME: u16 = 90;
const TEDD: Program<'_> =
    Program::Tedd("bgp.consumer = [{ address = \"127.0.1.0/24\", asn = 65000, passive = true }]");

pub async fn run(routers: usize) {
    println!("{routers} nodes and {} links; {RUNS} runs", 10 * routers);
    let mut seconds = [Vec::new(), Vec::new()];
    let mut memory = [Vec::new(), Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        let feed = Feed::new(routers);
        for (program, seconds) in [TEDD, Program::GobgpReflector].into_iter().zip(&mut seconds) {
            let (daemon, _session) = Daemon::loaded(program, &feed).await;
            let started = Instant::now();
            Consumer::join(&daemon, 1).skip(feed.objects());
            seconds.push(started.elapsed().as_secs_f64());
        }
        memory.iter_mut().zip(measure_memory(feed).await).for_each(|(all, one)| all.push(one));
    }
    let [own, theirs] = seconds.map(Distribution::of);
    let speed = theirs.median() / own.median();
    println!("to a new consumer: tedd {own:.3} s, gobgpd {theirs:.3} s; {speed:.1} times as fast");
    let [alone, added, stalled] = memory.map(Distribution::of);
    println!("{CONSUMERS} consumers add {added:.1} % to {alone:.0} MB at the peak");
    println!("if they read nothing while every link changes, the peak is {stalled:.0} MB");

    let mut runs = Vec::new();
    for _ in 0..LATENCY_RUNS {
        runs.push(measure_latency(Feed::new(routers)).await);
    }
    println!("{} changes at {RATE} a second; {LATENCY_RUNS} runs", 10 * routers);
    for (name, percent) in [("median", 50), ("99th percentile", 99), ("most", 100)] {
        let times = Distribution::of(runs.iter().map(|run| run.percentile(percent)));
        println!("{name}: {times:.2} ms");
    }
}

/// The megabytes without consumers, the percentage that they add, and the megabytes when they stall.
async fn measure_memory(mut feed: Feed) -> [f64; 3] {
    let (daemon, mut session) = Daemon::loaded(TEDD, &feed).await;
    daemon.usage.reset_peak();
    let alone = daemon.usage.megabytes();
    let mut consumers = Vec::from_iter((1..=CONSUMERS).map(|host| Consumer::join(&daemon, host)));
    let objects = feed.objects();
    std::thread::scope(|scope| {
        for consumer in &mut consumers {
            scope.spawn(|| consumer.skip(objects));
        }
    });
    let added = 100.0 * (daemon.usage.peak_megabytes() / alone - 1.0);
    for link in 0..10 * feed.routers {
        feed.set(link, feed::Sample::first(link).slower(feed::WORSE));
    }
    daemon.time(&mut session, &feed.links);
    [alone, added, daemon.usage.peak_megabytes()]
}

/// The milliseconds from just before each UPDATE is written until the consumer has decoded its change.
async fn measure_latency(mut feed: Feed) -> Distribution {
    let (daemon, mut session) = Daemon::loaded(TEDD, &feed).await;
    let mut consumer = Consumer::join(&daemon, 1);
    consumer.skip(feed.objects());
    let links = 10 * feed.routers;
    let mut sent = Vec::with_capacity(links + 1);
    let mut received = Vec::with_capacity(links);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            feed.worsen(&mut session, |number| {
                sent.push(Instant::now());
                number < links
            });
        });
        while received.len() < links {
            let mut decoded = Decoded::default();
            decoded.add(&consumer.next_update(), Context::default()).unwrap();
            let now = Instant::now();
            received.extend(decoded.observations.iter().map(|link| (number(link), now)));
        }
    });
    Distribution::of(
        received.into_iter().map(|(link, time)| (time - sent[link]).as_secs_f64() * 1000.0),
    )
}

fn number(observation: &Observation) -> usize {
    let Observation::Link(link) = observation else { panic!("{observation:?}") };
    let LocalEnd::Address(address) = link.key.local_end else { panic!("{link:?}") };
    feed::number_at(address)
}

struct Consumer {
    stream: BufReader<TcpStream>,
    body: Vec<u8>,
}

impl Consumer {
    fn join(daemon: &Daemon<'_>, host: u8) -> Self {
        let stream = daemon.session_from(Ipv4Addr::new(127, 0, 1, host), HOLD_TIME);

        Self { stream: BufReader::with_capacity(64 << 10, stream), body: Vec::new() }
    }

    /// Reads `count` announcements, without decoding them.
    fn skip(&mut self, mut count: u64) {
        while count > 0 {
            let mut nlri = self.next_update().announced.unwrap_or_default();
            while let [_, _, high, low, rest @ ..] = nlri {
                nlri = &rest[u16::from_be_bytes([*high, *low]).into()..];
                count -= 1;
            }
        }
    }

    fn next_update(&mut self) -> Update<'_> {
        loop {
            let mut header = [0; bgp::HEADER_LENGTH];
            self.stream.read_exact(&mut header).unwrap();
            let [.., high, low, kind] = header;
            self.body.resize(usize::from(u16::from_be_bytes([high, low])) - header.len(), 0);
            self.stream.read_exact(&mut self.body).unwrap();
            if kind == bgp::Type::Update as u8 {
                return Update::decode(&self.body).unwrap();
            }
        }
    }
}
