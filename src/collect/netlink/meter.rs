//! Turns samples of the counters into rates. It has no socket and no clock.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use super::{Naming, Rule};
use crate::model::{Bandwidth, Target, Tick};

/// A counter that is reset, and passes its old value before the next look, goes unnoticed. At this
/// pace, that needs a counter that was almost 0.
const LONGEST_STEP: Duration = Duration::from_secs(5);
/// So a reading outlasts one that is lost and one that a reset spoils.
const LIFETIME_INTERVALS: u32 = 3;
/// No interface sends this much, so a counter that grows faster has jumped.
const MAX_BITS_PER_SECOND: f64 = 1e14;
/// As many as a selector may have.
const MAX_ADDRESSES: usize = 256;

/// One interface, as the kernel reports it.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub index: u32,
    pub name: String,
    pub is_up: bool,
    pub is_loopback: bool,
    pub sent_bytes: Option<u64>,
    pub speed: Option<Bandwidth>,
    pub addresses: Vec<IpAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The rule's place in the settings.
    pub rule: usize,
    pub target: Arc<Target>,
    pub rate: Bandwidth,
    pub speed: Option<Bandwidth>,
    pub expires: Tick,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    pub readings: Vec<Reading>,
    /// For each rule, the interfaces that it measures, and why it leaves others out.
    pub rules: Vec<(Vec<String>, Vec<String>)>,
}

pub struct Meter {
    pub rules: Vec<Rule>,
    /// By index, which a rename leaves as it is.
    gauges: BTreeMap<u32, Gauge>,
    sampled: Option<Tick>,
}

#[derive(Default)]
struct Gauge {
    last: Option<(u64, Tick)>,
    /// The count before a reset, until the counter is there again.
    lost: Option<u64>,
    /// The counter and the time at the start of the interval.
    start: Option<(u64, Tick)>,
    due: Option<Tick>,
    rate: Option<(Bandwidth, Tick)>,
}

impl Meter {
    pub fn new(rules: Vec<Rule>) -> Self {
        Self { rules, gauges: BTreeMap::new(), sampled: None }
    }

    /// A pattern leaves the loopback interface out.
    pub fn rule_for(&self, interface: &Interface) -> Option<usize> {
        let fits = |rule: &Rule| {
            rule.pattern.matches(&interface.name) && (rule.is_exact() || !interface.is_loopback)
        };
        self.rules.iter().position(fits)
    }

    /// The interface is gone. Another may take its index before the next sample.
    pub fn forget(&mut self, index: u32) {
        self.gauges.remove(&index);
    }

    /// When the next sample is wanted.
    pub fn poll_timeout(&self) -> Tick {
        let next = self.sampled.map_or(Tick::START, |last| last + LONGEST_STEP);
        self.gauges.values().filter_map(|gauge| gauge.due).fold(next, Tick::min)
    }

    /// Takes all interfaces, as they were at some time within `spread` after `now`.
    pub fn handle_sample(
        &mut self,
        interfaces: &[Interface],
        now: Tick,
        spread: Duration,
    ) -> Findings {
        let mut owners = HashMap::<IpAddr, usize>::new();
        interfaces
            .iter()
            .flat_map(|interface| &interface.addresses)
            .for_each(|&a| *owners.entry(a).or_default() += 1);
        let mut before = std::mem::take(&mut self.gauges);
        let mut findings =
            Findings { readings: Vec::new(), rules: vec![Default::default(); self.rules.len()] };
        for interface in interfaces {
            let Some(place) = self.rule_for(interface) else { continue };
            let (rule, name, (measured, hints)) =
                (&self.rules[place], &interface.name, &mut findings.rules[place]);
            let Some(sent) = interface.sent_bytes.filter(|_| interface.is_up) else {
                let cause = if interface.is_up { "has no 64-bit counters" } else { "is down" };
                hints.extend(
                    (rule.is_exact() || interface.is_up).then(|| format!("{name} {cause}")),
                );
                continue;
            };
            let mut gauge = before.remove(&interface.index).unwrap_or_default();
            if spread <= rule.interval / 10 {
                gauge.advance(sent, rule.interval, now);
            } else {
                hints.push(format!("the kernel answers too slowly for the interval of {name}"));
            }
            let rate = gauge.rate.filter(|(_, expires)| *expires > now);
            self.gauges.insert(interface.index, gauge);
            match target(rule, interface, &owners) {
                Ok(target) => {
                    let speed = rule.speed.or(interface.speed);
                    findings.readings.extend(rate.map(|(rate, expires)| Reading {
                        rule: place,
                        target,
                        rate,
                        speed,
                        expires,
                    }));
                    measured.push(name.clone());
                }
                Err(_) if !rule.is_exact() && interface.addresses.is_empty() => {}
                Err(cause) => hints.push(format!("{name} {cause}: name its link in the settings")),
            }
        }
        for (rule, (measured, hints)) in self.rules.iter().zip(&mut findings.rules) {
            if measured.is_empty() && hints.is_empty() {
                hints.push(match rule.is_exact() {
                    true => {
                        format!("there is no interface {}, or an earlier rule has it", rule.pattern)
                    }
                    false => format!(
                        "no interface that is up and has an address matches {}",
                        rule.pattern
                    ),
                });
            }
        }
        self.sampled = Some(now);
        findings
    }
}

impl Gauge {
    fn advance(&mut self, sent: u64, interval: Duration, now: Tick) {
        let last = self.last.replace((sent, now));
        // Some drivers show 0 for a while, and then the old count.
        let is_back = self.lost.take_if(|lost| sent >= *lost).is_some();
        self.lost = self.lost.max(last.map(|(before, _)| before).filter(|&before| sent < before));
        let is_steady = !is_back && last.is_none_or(|last| rate(last, (sent, now)).is_some());
        match self.start {
            _ if !is_steady => self.start = None,
            Some(start) if now < start.1 + interval => {}
            start => {
                let expires = now + interval * LIFETIME_INTERVALS;
                let rate = start.and_then(|start| rate(start, (sent, now)));
                (self.rate, self.start) =
                    (rate.map(|rate| (rate, expires)).or(self.rate), Some((sent, now)));
            }
        }
        self.due =
            Some(self.start.map_or(now + Rule::LEAST_INTERVAL, |(_, since)| since + interval));
    }
}

/// `None` if the counter has fallen or jumped.
fn rate((from, since): (u64, Tick), (to, until): (u64, Tick)) -> Option<Bandwidth> {
    let bps = to.checked_sub(from)? as f64 * 8.0 / until.since(since).as_secs_f64().max(1e-3);
    Bandwidth::from_bps_f64(bps).filter(|_| bps <= MAX_BITS_PER_SECOND)
}

/// An address that several interfaces have is borrowed or reused, and tells none of them apart.
fn target(
    rule: &Rule,
    interface: &Interface,
    owners: &HashMap<IpAddr, usize>,
) -> Result<Arc<Target>, &'static str> {
    let from = match &rule.link {
        Naming::Fixed(target) => return Ok(Arc::clone(target)),
        Naming::Addresses(router) => router.clone(),
    };
    let own = interface.addresses.iter().copied().filter(|address| owners[address] == 1);
    let mut addresses: Vec<IpAddr> = own.take(MAX_ADDRESSES).collect();
    addresses.sort_unstable();
    match (addresses.is_empty(), interface.addresses.is_empty()) {
        (false, _) => Ok(Arc::new(Target { addresses, from, ..Target::default() })),
        (true, false) => Err("shares its addresses with another interface"),
        (true, true) => Err("has no address"),
    }
}
