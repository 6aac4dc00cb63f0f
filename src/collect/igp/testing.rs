//! Joins a circuit, a model of a router and a TED in memory, on a clock that the test holds.

use std::{fs, sync::Arc, time::Duration};

use tracing::{Dispatch, level_filters::LevelFilter};

use super::{
    Domain, ProtocolSettings, Settings,
    fsm::{CircuitFsm, Outbox},
    interface::Interface,
};
use crate::{
    model::{Link, Now},
    ted::{self, Entry, Source, SourceId, SourceKind, SourceSettings, Ted, View, damping::Damping},
    wire::testing::mutate,
};

const STEP: Duration = Duration::from_millis(100);

/// The other end of the circuit. Both methods return the packets that it sends.
pub trait Router {
    fn handle(&mut self, bytes: &[u8]) -> Vec<Vec<u8>>;
    /// Called once a second.
    fn tick(&mut self, second: u64) -> Vec<Vec<u8>>;
}

pub struct Harness<R> {
    pub fsm: Box<dyn CircuitFsm>,
    pub router: R,
    pub source: Arc<Source>,
    pub out: Outbox,
    pub ted: Ted,
    pub now: Now,
    /// The share of packets that are lost in each direction, and of those that reach tedd damaged.
    pub loss: f64,
    pub damage: f64,
    pub rng: fastrand::Rng,
    steps: u64,
}

pub fn interface() -> Interface {
    let address = "10.0.0.9/24".parse().ok();
    Interface { index: 1, mtu: 1500, mac: Some([2, 0, 0, 0, 0, 9]), address, link_local: None }
}

pub fn settings(protocol: ProtocolSettings, broadcast: bool) -> Settings {
    Settings {
        interface: "eth0".into(),
        broadcast,
        domain: Domain::default(),
        stale_time: Duration::from_secs(120),
        max_objects: 10_000,
        protocol,
    }
}

/// The numbers of the routers next to `number` in a chain of `length`.
pub fn chain_neighbors(number: u16, length: u16) -> Vec<u16> {
    [number - 1, number + 1].into_iter().filter(|other| (1..=length).contains(other)).collect()
}

/// Checks the debug log of a session that syncs within `seconds`, gets a newer, the same and an older
/// advertisement, and stops. `advertise` makes one with a metric. The lines in `expected` lack the
/// names of the source and the neighbor.
#[track_caller]
pub fn assert_debug_log<R: Router>(
    mut lab: Harness<R>,
    seconds: u64,
    advertise: impl Fn(&mut R, u8) -> Vec<u8>,
    neighbor: &str,
    expected: &[&str],
) {
    let lines = logged(|| {
        assert!(lab.run_until(seconds, Harness::is_synced));
        let [old, new] = [20, 30].map(|metric| advertise(&mut lab.router, metric));
        lab.exchange(vec![new.clone(), new, old]);
        lab.stop();
    });
    let source = lab.source.name();
    let expected = expected.iter().map(|line| match line.starts_with("end of transfer") {
        true => format!("{source}: {line}"),
        false => format!("{source}: neighbor {neighbor}: {line}"),
    });
    assert_eq!(lines, Vec::from_iter(expected));
}

/// Returns the lines that `action` logs at debug level.
fn logged(action: impl FnOnce()) -> Vec<String> {
    // With only one subscriber in the process, `tracing` lets other threads disable its lines.
    let _second =
        Dispatch::new(tracing_subscriber::fmt().with_max_level(LevelFilter::OFF).finish());
    let (file, path) = tempfile::NamedTempFile::new().unwrap().into_parts();
    let logger = tracing_subscriber::fmt().with_max_level(LevelFilter::DEBUG).with_writer(file);
    let logger =
        logger.fmt_fields(crate::util::log::text_fields()).without_time().with_target(false);
    tracing::subscriber::with_default(logger.finish(), action);
    let text = fs::read_to_string(path).unwrap();
    text.lines().filter_map(|line| line.strip_prefix("DEBUG ")).map(str::to_owned).collect()
}

impl<R: Router> Harness<R> {
    pub fn new<M: CircuitFsm + 'static>(
        settings: &Settings,
        router: R,
        fsm: impl FnOnce(Arc<Source>) -> M,
    ) -> Self {
        let Settings { stale_time, max_objects, .. } = *settings;
        let (kind, name) = match settings.protocol {
            ProtocolSettings::Isis(_) => (SourceKind::Isis, "isis:eth0"),
            ProtocolSettings::Ospf(_) => (SourceKind::Ospf, "ospf:eth0"),
        };
        let defaults = SourceSettings::new(SourceId::Igp(0), kind, name);
        let source =
            Source::new(SourceSettings { stale_time, max_objects, ..defaults }, Now::START.wall);
        let own_nodes = settings.own_nodes();
        let ted = ted::Settings { damping: Damping::off(), own_nodes, ..Default::default() };
        Self {
            fsm: Box::new(fsm(Arc::clone(&source))),
            router,
            source,
            out: Outbox::default(),
            ted: Ted::new(1, ted, vec![SourceId::Igp(0)], Now::START),
            now: Now::START,
            loss: 0.0,
            damage: 0.0,
            rng: fastrand::Rng::with_seed(0),
            steps: 0,
        }
    }

    pub fn run(&mut self, seconds: u64) {
        self.run_until(seconds, |_| false);
    }

    /// Returns whether `done` came true within the time. Stops early if tedd leaves the circuit.
    pub fn run_until(&mut self, seconds: u64, done: impl Fn(&Self) -> bool) -> bool {
        for _ in 0..seconds * 10 {
            if done(self) || self.out.leave.is_some() {
                break;
            }
            let is_full_second = self.steps.is_multiple_of(10);
            let packets = if is_full_second { self.router.tick(self.steps / 10) } else { vec![] };
            self.exchange(packets);
            self.steps += 1;
            self.now = self.now + STEP;
        }
        done(self)
    }

    /// Hands packets back and forth until both ends are quiet.
    pub fn exchange(&mut self, mut packets: Vec<Vec<u8>>) {
        for round in 0.. {
            let is_due = self.fsm.poll_timeout().is_some_and(|due| due <= self.now.tick);
            let is_quiet = packets.is_empty() && self.out.packets.is_empty() && !is_due;
            if is_quiet || self.out.leave.is_some() {
                break;
            }
            assert!(round < 1000, "the circuit never comes to rest");
            for mut packet in std::mem::take(&mut packets) {
                if self.rng.f64() < self.damage {
                    packet = mutate(&packet, &mut self.rng);
                }
                if self.rng.f64() >= self.loss {
                    self.fsm.handle_packet(&packet, &mut self.out, self.now);
                }
            }
            self.fsm.handle_timeouts(&mut self.out, self.now);
            self.fsm.publish(&mut self.out, self.now);
            for (_, bytes) in self.out.packets.drain(..) {
                if self.rng.f64() >= self.loss {
                    packets.extend(self.router.handle(&bytes));
                }
            }
        }
        self.out.events.drain(..).for_each(|event| self.ted.handle(event, self.now));
        self.ted.handle_timeouts(self.now);
        self.ted.commit(self.now);
    }

    /// Lets the router send one packet, which `make` builds.
    pub fn send(&mut self, make: impl FnOnce(&mut R) -> Vec<u8>) {
        let packet = make(&mut self.router);
        self.exchange(vec![packet]);
    }

    pub fn stop(&mut self) {
        self.fsm.stop(&mut self.out, self.now);
        for (_, bytes) in self.out.packets.drain(..) {
            self.router.handle(&bytes);
        }
    }

    /// The numbers of links that are fresh, and stale.
    pub fn links(&self) -> [usize; 2] {
        [false, true].map(|stale| self.count_links(|link| link.stale == stale))
    }

    pub fn links_with_metric(&self, metric: u32) -> usize {
        self.count_links(|link| link.value(View::Observed).attributes.igp_metric == Some(metric))
    }

    pub fn is_synced(&self) -> bool {
        self.ted.snapshot().synced()
    }

    pub fn leave_reason(&self) -> String {
        self.out.leave.as_ref().expect("tedd has left the circuit").to_string()
    }

    pub fn last_error(&self) -> String {
        self.source.health().last_error.clone().map(|(_, error)| error).unwrap_or_default()
    }

    pub fn count_links(&self, predicate: impl Fn(&Entry<Link>) -> bool) -> usize {
        self.ted.snapshot().links.iter().filter(|link| predicate(link)).count()
    }
}
