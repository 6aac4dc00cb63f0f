//! Tests of the TED as a whole, on a clock that they control.

mod borders;
mod damping;
mod damping_rules;
mod identity;
mod merging;
mod overlays;
mod producers;
mod reloads;
mod restarts;
mod sessions;
mod sites;
mod versions;

use std::net::IpAddr;

use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::{
    SourceId::{BgpPeer, Site},
    *,
};
use crate::{
    api,
    model::{
        Advert, AttributeSet, Bandwidth, Delay, Field, Flagged, IgpId, Link, LinkAttributes,
        LinkEnds, LinkKey, LinkTarget, LocalEnd, NodeKey, Overlay, Protocol, SetScope,
    },
    render,
};

/// A TED with its clock, and a reader of its changes.
pub struct Lab {
    pub ted: Ted,
    pub now: Now,
    cursor: ChangeCursor,
}

impl Lab {
    fn new() -> Self {
        Self::with(Damping::default(), Vec::new())
    }

    /// A new lab, and a session of peer `a`.
    fn with_peer() -> (Self, Arc<Session>) {
        let mut lab = Self::new();
        let peer = lab.peer('a');
        (lab, peer)
    }

    fn undamped() -> Self {
        Self::with(Damping::off(), Vec::new())
    }

    fn with(damping: Damping, awaited: Vec<SourceId>) -> Self {
        Self::starting_at(1, damping, awaited, Now::START)
    }

    pub fn starting_at(epoch: u64, damping: Damping, awaited: Vec<SourceId>, now: Now) -> Self {
        let ted = Ted::new(epoch, Settings { damping, ..Settings::default() }, awaited, now);
        Self { cursor: ChangeCursor::new(Arc::default(), &ted.snapshot()), ted, now }
    }

    /// Starts a session of a new source, whose name gives its rank: `a` is first.
    pub fn peer(&mut self, name: char) -> Arc<Session> {
        self.up(&source(name, |_| {}))
    }

    /// Starts a session of a new followed site, which is awaited only if the lab was set up so.
    pub fn site(&mut self, name: char) -> Arc<Session> {
        self.up(&source(name, |site| {
            site.kind = SourceKind::Site;
            site.id = SourceId::Site(site.priority);
        }))
    }

    fn up(&mut self, source: &Arc<Source>) -> Arc<Session> {
        let session = Session::new(Arc::clone(source));
        self.send(&session, Event::Up { sends_end_marker: false });
        session
    }

    pub fn send(&mut self, session: &Arc<Session>, event: Event) {
        self.ted.handle(session.event(event), self.now);
        self.ted.handle_timeouts(self.now);
        self.ted.commit(self.now);
    }

    pub fn advertise(&mut self, session: &Arc<Session>, advert: Advert<LinkKey, Link>) {
        self.send(session, Event::Observed(vec![Observation::Link(advert)]));
    }

    pub fn advance(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(due) = self.ted.poll_timeout().filter(|due| *due <= end.tick) {
            self.now = self.now.advanced_to(due);
            self.ted.handle_timeouts(self.now);
            self.ted.commit(self.now);
        }
        self.now = end;
    }

    pub fn links(&self, view: View) -> Vec<api::Link> {
        render::full_snapshot(&self.ted.snapshot(), view).links
    }

    fn set(&mut self, source: &Arc<Source>, overlay: Overlay) -> Option<ResolveError> {
        let unresolved = self.ted.set_overlay(source, overlay, self.now).unwrap();
        self.ted.commit(self.now);
        unresolved
    }

    fn drained(&self) -> Vec<bool> {
        self.links(View::Announced).iter().map(|link| link.drained).collect()
    }

    /// The only link, as announced.
    fn link(&self) -> api::Link {
        let [link] = self.links(View::Announced).try_into().unwrap();
        link
    }

    fn values(&self) -> api::LinkAttributes {
        self.link().attributes.unwrap()
    }

    /// The reasons of the announcements since the last call.
    pub fn reasons(&mut self) -> Vec<Reason> {
        match self.cursor.advance(&self.ted.snapshot()) {
            Some(CatchUp::Changes { changes, .. }) => {
                changes.iter().map(|change| change.stamp.reason).collect()
            }
            _ => Vec::new(),
        }
    }
}

fn source(name: char, edit: impl FnOnce(&mut SourceSettings)) -> Arc<Source> {
    let mut settings = settings(name);
    edit(&mut settings);
    Source::new(settings, Now::START.wall)
}

fn overlay_source(kind: SourceKind) -> Arc<Source> {
    let settings = SourceSettings::new(SourceId::Publisher, kind, format!("{kind:?}"));
    Source::new(settings, Now::START.wall)
}

fn settings(name: char) -> SourceSettings {
    let priority = name as usize - 'a' as usize;
    SourceSettings {
        priority,
        stale_time: Duration::from_secs(120),
        max_objects: 1000,
        ..SourceSettings::new(BgpPeer(priority), SourceKind::BgpLs, name)
    }
}

fn node_key(number: u8) -> NodeKey {
    let igp_id = IgpId::System([0, 0, 0, 0, 0, number]);
    NodeKey { igp_id, protocol: Protocol::ISIS_L2, asn: 1, instance: 0, area: None }
}

pub fn address(last: u8) -> IpAddr {
    [10, 0, 0, last].into()
}

/// A link between two numbered nodes, and the last bytes of its two addresses.
pub fn between(
    nodes: [u8; 2],
    [near, far]: [u8; 2],
    edit: impl FnOnce(&mut LinkAttributes),
) -> Advert<LinkKey, Link> {
    let [local, remote] = nodes.map(node_key);
    let ends = LinkEnds {
        local_addresses: [address(near)].into(),
        remote_addresses: [address(far)].into(),
        ..LinkEnds::default()
    };
    let mut link = Link { ends, ..Link::default() };
    edit(&mut link.attributes);
    let local_end = LocalEnd::Address(address(near));
    let key = LinkKey { local, remote, topology: 0, local_end, discriminator: 0 };
    Advert {
        key,
        value: Some(link.into()),
        copy_id: far.into(),
        descriptor_digest: far.into(),
        may_repeat: true,
        wire_size: 100,
        stale: false,
    }
}

/// An advertisement over a single path, or with `None` a withdrawal.
fn plain<K, O>(key: K, value: Option<O>) -> Advert<K, O> {
    let value = value.map(Arc::new);
    Advert {
        key,
        value,
        copy_id: 0,
        descriptor_digest: 0,
        may_repeat: false,
        wire_size: 1,
        stale: false,
    }
}

/// The link from node 1 to node 2.
fn link(edit: impl FnOnce(&mut LinkAttributes)) -> Advert<LinkKey, Link> {
    between([1, 2], [1, 2], edit)
}

pub fn delayed(micros: u32) -> Advert<LinkKey, Link> {
    link(|values| values.delay = delay(micros))
}

/// The link from node 1 to node 2, with a delay and a TE metric.
fn with_metric(micros: u32, te_metric: u32) -> Advert<LinkKey, Link> {
    link(|values| {
        values.delay = delay(micros);
        values.te_metric = Some(te_metric);
    })
}

fn link_mut(advert: &mut Advert<LinkKey, Link>) -> &mut Link {
    Arc::make_mut(advert.value.as_mut().unwrap())
}

pub fn withdrawn(advert: Advert<LinkKey, Link>) -> Advert<LinkKey, Link> {
    Advert { value: None, ..advert }
}

pub fn delay(micros: u32) -> Option<Flagged<Delay>> {
    Some(Flagged { value: Delay(micros), anomalous: false })
}

fn rate(bps: u64) -> Option<Bandwidth> {
    Some(Bandwidth::from_bps(bps))
}

fn seeded(cases: u32) -> TestRunner {
    let rng_seed = RngSeed::Fixed(8233);
    TestRunner::new(Config { cases, rng_seed, failure_persistence: None, ..Default::default() })
}

/// The target of the link from this address.
pub fn at(last: u8) -> LinkTarget {
    LinkTarget { addresses: vec![address(last)], ..LinkTarget::default() }
}

fn overlay(target: LinkTarget, edit: impl FnOnce(&mut LinkAttributes)) -> Overlay {
    let mut overlay = Overlay { target: target.into(), ..Overlay::default() };
    edit(&mut overlay.values);
    overlay
}

pub fn delay_overlay(target: LinkTarget, micros: u32) -> Overlay {
    overlay(target, |values| values.delay = delay(micros))
}

pub fn drain(target: LinkTarget) -> Overlay {
    Overlay { drain: true, ..overlay(target, |_| {}) }
}
