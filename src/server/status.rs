//! The daemon's status, with hints at the usual mistakes.

use std::{collections::BTreeSet, sync::Arc};

use super::{AppState, consumers, peer_descriptions::Descriptions};
use crate::{
    api::{self, convert},
    model::{
        DampingGroup, FaultKind, NodeKey, ObjectKind,
        text::{as_number, counted},
    },
    ted::{Snapshot, Source, SourceKind, SourceState},
    util::{clock, lock},
};

/// The most unmatched overrides or measurements of one source that the hints name.
const MAX_NAMED: usize = 10;

impl AppState {
    pub(super) fn status(&self, snapshot: &Snapshot) -> api::Status {
        let mut all = self.sources.all();
        all.retain(|source| source.kind != SourceKind::Restored || source.all_objects() > 0);
        let descriptions = Arc::clone(&lock(&self.descriptions));
        let mut sources: Vec<_> =
            all.iter().map(|source| source_status(source, &descriptions)).collect();
        for (source, hint) in sources.iter_mut().zip(default_asn_hints(&all, snapshot)) {
            source.hints.extend(hint);
        }
        let mut hints = self.sources.hints.all();
        if all.iter().all(|source| source.kind.is_overlay() || source.kind == SourceKind::Restored)
            && hints.is_empty()
        {
            hints.push(
                "there are no sources of links: add a [[bgp.peer]], [[isis]], [[ospf]], [bmp] or nats.follow to the settings, or give --capture or --topology"
                    .to_owned(),
            );
        }
        hints.extend(self.network_hints.get(snapshot, snapshot.is_backlogged(clock::now().tick)));
        let damping = DampingGroup::ALL.into_iter().map(|group| api::DampingStatus {
            group: convert::group(group).into(),
            announcements: snapshot.damping_stats.announcements[group as usize],
            suppressions: snapshot.damping_stats.suppressions[group as usize],
        });
        api::Status {
            software_version: env!("CARGO_PKG_VERSION").to_owned(),
            start_time: Some(self.started.into()),
            epoch: snapshot.epoch,
            version: snapshot.version,
            synced: snapshot.synced(),
            nodes: snapshot.nodes.count() as u32,
            links: snapshot.links.count() as u32,
            prefixes: snapshot.prefixes.count() as u32,
            srv6_sids: snapshot.sids.count() as u32,
            watchers: self.watchers.held() as u32,
            sources,
            damping: damping.collect(),
            hints,
            state: self.store.as_ref().map(|store| store.status()),
            reload_error: lock(&self.reload_error).clone(),
            paths: Some(self.path_status()),
            nats: self.nats.get().map(|nats| nats.status(snapshot)),
            pcep: self.pce.as_deref().map(|pce| super::lsps::convert::status(pce, &descriptions)),
            consumers: self.consumers.get().map(|all| consumers::status(all)).unwrap_or_default(),
            listeners: self.listeners.iter().map(|listener| listener.status()).collect(),
        }
    }
}

fn source_status(source: &Source, descriptions: &Descriptions) -> api::SourceStatus {
    let health = source.health().clone();
    let unmatched_links = source.unresolved_targets().len() as u32;
    let kind = match source.kind {
        SourceKind::Restored => api::SourceKind::State,
        _ if source.recorded => api::SourceKind::File,
        SourceKind::BgpLs => api::SourceKind::BgpLs,
        SourceKind::Isis => api::SourceKind::Isis,
        SourceKind::Ospf => api::SourceKind::Ospf,
        SourceKind::Bmp => api::SourceKind::Bmp,
        SourceKind::Site => api::SourceKind::Site,
        SourceKind::Topology => api::SourceKind::File,
        SourceKind::Override => api::SourceKind::Override,
        SourceKind::Netlink => api::SourceKind::Netlink,
        SourceKind::Published => api::SourceKind::Published,
    };
    let state = match health.state {
        SourceState::Down => api::SourceState::Down,
        SourceState::Connecting => api::SourceState::Connecting,
        SourceState::Up => api::SourceState::Up,
    };
    let faults = FaultKind::ALL.into_iter().zip(health.faults).filter(|(_, count)| *count > 0);
    api::SourceStatus {
        name: source.name().to_owned(),
        kind: kind.into(),
        state: state.into(),
        protocol_state: health.protocol_state.to_owned(),
        since: Some(health.since.into()),
        synced: source.is_synced(),
        hints: [health.hints, count_hints(source)].concat(),
        last_error_time: health.last_error.as_ref().map(|(time, _)| (*time).into()),
        last_error: health.last_error.map(|(_, error)| error).unwrap_or_default(),
        nodes: source.objects(ObjectKind::Node),
        links: source.objects(ObjectKind::Link),
        prefixes: source.objects(ObjectKind::Prefix),
        srv6_sids: source.objects(ObjectKind::Sid),
        stale_objects: source.stale_objects(),
        links_with_metrics: source.links_with_metrics(),
        messages: health.messages,
        sessions: health.sessions,
        faults: faults.map(|(kind, count)| (kind.name().to_owned(), count)).collect(),
        last_fault: health.last_fault.unwrap_or_default(),
        session: health.negotiated,
        unmatched_links,
        description: descriptions.of_source(source.id()).unwrap_or_default().to_owned(),
    }
}

/// The mistakes that a source's counts point to.
pub fn count_hints(source: &Source) -> Vec<String> {
    if source.kind.is_overlay() {
        let unresolved = source.unresolved_targets();
        let named = unresolved.iter().take(MAX_NAMED);
        let named = named.map(|(target, error)| format!("no link for {target}: {error}"));
        let more = (unresolved.len() > MAX_NAMED)
            .then(|| format!("and no link for {} more", unresolved.len() - MAX_NAMED));
        return named.chain(more).collect();
    }
    let mut hints = Vec::from_iter(end_marker_hint(source));
    if source.kind < SourceKind::Site
        && source.objects(ObjectKind::Link) > 0
        && source.links_with_metrics() == 0
    {
        let hint = "its links carry no performance metrics (delay, loss, utilized bandwidth): the routers \
                    must measure and advertise them";
        let is_igp = source.kind < SourceKind::BgpLs;
        let bgp_hint = if is_igp { "" } else { ", and a GoBGP reflector on the way strips them" };
        hints.push(format!("{hint}{bgp_hint}"));
    }
    let is_peer = source.kind == SourceKind::BgpLs && !source.recorded;
    if is_peer && source.is_synced() && source.all_objects() == 0 {
        let hint = "the peer has sent no topology: check that its IGP is exported to BGP-LS, and that \
                    tedd is a route reflector client or passes its export policy";
        hints.push(hint.to_owned());
    }
    hints
}

/// Says what an unfinished transfer is waiting for.
fn end_marker_hint(source: &Source) -> Option<String> {
    if source.recorded || !source.awaits_end_marker() {
        return None;
    }
    let stale = source.stale_objects();
    let awaited = match source.kind {
        SourceKind::BgpLs | SourceKind::Bmp => {
            let wait = humantime::format_duration(source.end_of_rib_wait());
            format!(
                "End-of-RIB, for up to {wait} from the start of the session (end_of_rib_wait), as a \
                 router that has restarted defers its routes"
            )
        }
        SourceKind::Isis | SourceKind::Ospf if stale > 0 => {
            "the neighbour to learn the network again".to_owned()
        }
        _ => return None,
    };
    let kept = counted(stale, "stale object is", "stale objects are");
    let kept = if stale > 0 { format!("; {kept} kept until then") } else { String::new() };
    Some(format!("waiting for {awaited}{kept}"))
}

/// For each source, a hint if the AS that it has guessed for its nodes may split a network: other
/// nodes without an AS were put into another one, or the TED has a node in both.
pub fn default_asn_hints(sources: &[Arc<Source>], snapshot: &Snapshot) -> Vec<Option<String>> {
    let defaults = Vec::from_iter(sources.iter().map(|source| {
        let health = source.health();
        let asns = if source.all_objects() > 0 { health.default_asns.clone() } else { Vec::new() };
        (asns, health.guesses_asn)
    }));
    let all = BTreeSet::from_iter(defaults.iter().flat_map(|(asns, _)| asns.iter().copied()));
    // This reads every node, so it is done at most once.
    let asn_of_duplicate = std::cell::LazyCell::new(|| {
        let asn = *all.first()?;
        let keys = || snapshot.nodes.iter().map(|node| node.key);
        let in_asn = foldhash::HashSet::from_iter(keys().filter(|key| key.asn == asn));
        let duplicate =
            keys().find(|key| key.asn != asn && in_asn.contains(&NodeKey { asn, ..*key }));
        duplicate.map(|key| key.asn)
    });
    let hint = |(source, (asns, is_guess)): (&Arc<Source>, &(Vec<u32>, bool))| {
        let &asn = asns.first().filter(|_| *is_guess)?;
        let other =
            all.iter().copied().find(|&other| other != asn).or_else(|| *asn_of_duplicate)?;
        let setting =
            if source.recorded { "default_asn (or replay's --default-asn)" } else { "default_asn" };
        Some(format!(
            "nodes come without an AS (TLV 512), so tedd has guessed AS {}, while others are in AS \
             {}; if they are one network, set {setting} to its AS",
            as_number(asn),
            as_number(other)
        ))
    };
    sources.iter().zip(&defaults).map(hint).collect()
}
