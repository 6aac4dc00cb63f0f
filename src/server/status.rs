//! The daemon's status, with hints at the usual mistakes.

use std::sync::Arc;

use super::{AppState, peer_descriptions::Descriptions};
use crate::{
    api::{self, convert},
    model::{DampingGroup, FaultKind, ObjectKind},
    ted::{Snapshot, Source, SourceKind, SourceState},
    util::lock,
};

/// The most unmatched overrides or measurements of one source that the hints name.
const MAX_NAMED: usize = 10;

impl AppState {
    pub(super) fn status(&self, snapshot: &Snapshot) -> api::Status {
        let mut all = self.sources.all();
        all.retain(|source| source.kind != SourceKind::Restored || source.all_objects() > 0);
        let descriptions = Arc::clone(&lock(&self.descriptions));
        let sources: Vec<_> =
            all.iter().map(|source| source_status(source, &descriptions)).collect();
        let mut hints = self.sources.hints.all();
        if all.iter().all(|source| source.kind.is_overlay() || source.kind == SourceKind::Restored)
            && hints.is_empty()
        {
            hints.push(
                "there are no sources of links: add a [[bgp.peer]], [[isis]], [[ospf]], [bmp] or nats.follow to the settings, or give --capture or --topology"
                    .to_owned(),
            );
        }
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
    let mut hints = Vec::new();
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
