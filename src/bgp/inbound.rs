//! Turns one session's UPDATEs into events for the TED, whether they come from BGP, BMP or a file.

use std::{collections::VecDeque, fmt, sync::Arc};

use super::{default_asn::DefaultAsn, own_routes::OwnRoute};
use crate::{
    model::{Fault, FaultKind, Now, ObjectKind, Observation, text::counted},
    ted::{Event, Session, Source, SourceEvent},
    wire::{
        bgp::{self, Update},
        bgpls::{self, Context, Decoded, NlriNode},
    },
};

/// The most default AS numbers that a source reports. Two are enough for a hint.
const MAX_DEFAULT_ASNS: usize = 4;

/// Whether NLRI come with path ids (RFC 7911).
#[derive(Clone, Copy, Debug)]
pub enum PathIds {
    Certain(bool),
    /// Assumed until an UPDATE shows by its shape whether it has path ids.
    Expected(bool),
}

impl PathIds {
    /// A negotiated ADD-PATH is not trusted: GoBGP agrees to it for BGP-LS, and sends no path ids.
    pub fn negotiated(add_path: bool) -> Self {
        if add_path { Self::Expected(true) } else { Self::Certain(false) }
    }
}

/// The receiving side of one session.
pub struct Inbound {
    pub session: Arc<Session>,
    decoded: Decoded,
    has_path_ids: Option<bool>,
    /// The default AS that was last reported in the source's health.
    last_default_asn: Option<u32>,
}

impl Inbound {
    pub fn begin(source: Arc<Source>, graceful: bool, events: &mut VecDeque<SourceEvent>) -> Self {
        source.health().default_asns.clear();
        let session = Session::new(source);
        events.push_back(session.event(Event::Up { sends_end_marker: graceful }));
        Self { session, decoded: Decoded::default(), has_path_ids: None, last_default_asn: None }
    }

    /// Decodes `update`, and keeps its objects until the next [`Self::flush`].
    pub fn handle(
        &mut self,
        update: &Update<'_>,
        default_asn: DefaultAsn<'_>,
        path_ids: PathIds,
        events: &mut VecDeque<SourceEvent>,
        now: Now,
    ) -> Result<(), bgp::DecodeError> {
        if update.is_end_of_rib() {
            self.session.source.debug("received End-of-RIB");
            self.end_transfer(events);
            return Ok(());
        }
        let add_path = match path_ids {
            PathIds::Certain(present) => present,
            PathIds::Expected(expected) => self.detect_path_ids(update, expected),
        };
        let start = self.pending().len();
        let mut assign_asn = |nodes: &mut [NlriNode<'_>], is_withdrawal: bool| {
            default_asn.assign(nodes, (!is_withdrawal).then_some(update));
            for node in nodes.iter().filter(|node| node.lacks_asn && !is_withdrawal) {
                if self.last_default_asn.replace(node.key.asn) != Some(node.key.asn) {
                    report_default_asn(&self.session.source, node.key.asn, default_asn);
                }
            }
        };
        let context = Context { peer_asn: default_asn.fallback(), add_path };
        self.decoded.add_with(update, context, &mut assign_asn)?;
        self.session.source.debug(UpdateSummary(&self.pending()[start..]));
        for fault in self.decoded.faults.drain(..) {
            self.session.source.record_fault(&fault, now);
        }
        Ok(())
    }

    /// Refuses the pending announcements from `start` on, which are tedd's own. Each still replaces the
    /// peer's earlier route for its NLRI.
    pub fn refuse(
        &mut self,
        start: usize,
        cause: OwnRoute,
        events: &mut VecDeque<SourceEvent>,
        now: Now,
    ) {
        let pending = &mut self.decoded.observations;
        let refused =
            pending.extract_if(start.min(pending.len()).., |object| !object.is_withdrawal());
        let refused = Vec::from_iter(refused.map(|object| object.withdrawal()));
        if refused.is_empty() {
            return;
        }
        for object in &refused {
            let fault =
                Fault { object: Some(object.key()), ..Fault::new(FaultKind::OwnRoute, cause) };
            self.session.source.record_fault(&fault, now);
        }
        self.flush(events);
        match events.back_mut().filter(|last| Arc::ptr_eq(&last.session, &self.session)) {
            Some(SourceEvent { event: Event::Replaced(earlier), .. }) => earlier.extend(refused),
            _ => events.push_back(self.session.event(Event::Replaced(refused))),
        }
    }

    /// The objects that have been decoded since the last flush.
    pub fn pending(&self) -> &[Observation] {
        &self.decoded.observations
    }

    pub fn flush(&mut self, events: &mut VecDeque<SourceEvent>) {
        if !self.decoded.observations.is_empty() {
            let next = Vec::with_capacity(self.decoded.observations.len());
            let observations = std::mem::replace(&mut self.decoded.observations, next);
            events.push_back(self.session.event(Event::Observed(observations)));
        }
    }

    pub fn end_transfer(&mut self, events: &mut VecDeque<SourceEvent>) {
        self.flush(events);
        events.push_back(self.session.event(Event::EndOfTransfer));
    }

    pub fn end(mut self, events: &mut VecDeque<SourceEvent>) {
        self.flush(events);
        events.push_back(self.session.event(Event::Down));
    }

    fn detect_path_ids(&mut self, update: &Update<'_>, expected: bool) -> bool {
        if self.has_path_ids.is_none() {
            self.has_path_ids = bgpls::has_path_ids(update);
            if expected && self.has_path_ids == Some(false) {
                let hint = "the peer agreed to ADD-PATH but sends no path ids, as GoBGP does; its \
                            routes are read without them, so turn ADD-PATH off there";
                let hints = &mut self.session.source.health().hints;
                hints.extend(hints.iter().all(|known| known != hint).then(|| hint.to_owned()));
            }
        }
        self.has_path_ids.unwrap_or(expected)
    }
}

/// Notes for the status that `source` has put a node without an AS into `asn`.
fn report_default_asn(source: &Source, asn: u32, rule: DefaultAsn<'_>) {
    let mut health = source.health();
    health.guesses_asn = !matches!(rule, DefaultAsn::Configured(_));
    if health.default_asns.len() < MAX_DEFAULT_ASNS && !health.default_asns.contains(&asn) {
        health.default_asns.push(asn);
    }
}

/// The log line for one UPDATE, such as "received UPDATE: withdraws 2 links; announces 1 node (ID)".
struct UpdateSummary<'a>(&'a [Observation]);

impl fmt::Display for UpdateSummary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NOUNS: [(ObjectKind, &str, &str); 4] = [
            (ObjectKind::Node, "node", "nodes"),
            (ObjectKind::Link, "link", "links"),
            (ObjectKind::Prefix, "prefix", "prefixes"),
            (ObjectKind::Sid, "SRv6 SID", "SRv6 SIDs"),
        ];
        let mut parts = Vec::new();
        for (verb, is_withdrawal) in [("withdraws", true), ("announces", false)] {
            let objects = self.0.iter().filter(|object| object.is_withdrawal() == is_withdrawal);
            let keys = Vec::from_iter(objects.map(Observation::key));
            let counts = NOUNS.iter().filter_map(|&(kind, one, many)| {
                let count = keys.iter().filter(|key| key.kind() == kind).count();
                (count > 0).then(|| counted(count, one, many))
            });
            let counts = Vec::from_iter(counts).join(", ");
            match &keys[..] {
                [] => {}
                [key] => parts.push(format!("{verb} {counts} ({key})")),
                _ => parts.push(format!("{verb} {counts}")),
            }
        }
        match parts.is_empty() {
            true => f.write_str("received UPDATE with no usable BGP-LS route"),
            false => write!(f, "received UPDATE: {}", parts.join("; ")),
        }
    }
}
