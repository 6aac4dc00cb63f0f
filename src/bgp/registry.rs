//! Lists peers and consumers in the status.

use std::{net::SocketAddr, sync::Arc};

use super::{PeerSettings, outbound::Consumers};
use crate::{
    ted::{Source, SourceId, SourceKind, SourceSettings, Sources},
    util::clock,
};

/// The sources of peers with a single address, each with the index of its entry in the settings.
pub type SinglePeers = Vec<(usize, Arc<Source>)>;

pub struct Registry {
    pub sources: Arc<Sources>,
    pub consumers: Arc<Consumers>,
}

impl Registry {
    /// Adds the entries at `indices`: a hint for a range, and a source or consumer for any other.
    pub fn add_entries(
        &self,
        entries: &[PeerSettings],
        indices: impl Iterator<Item = usize>,
    ) -> SinglePeers {
        let mut single_peers = Vec::new();
        for (entry, peer) in indices.map(|entry| (entry, &entries[entry])) {
            if peer.is_range() {
                let role = if peer.is_consumer() { "consumer" } else { "peer" };
                let hint = format!("no {role} in {} has connected yet", peer.address);
                self.sources.hints.set(&peer.address.to_string(), Some(hint));
                continue;
            }
            let address = SocketAddr::new(peer.address.addr(), peer.port);
            let is_shared =
                entries.iter().filter(|other| other.address == peer.address).count() > 1;
            let name = if is_shared { address.to_string() } else { address.ip().to_string() };
            single_peers.push((entry, self.add(&name, entry, peer)));
        }
        single_peers
    }

    pub fn add(&self, name: &str, entry: usize, peer: &PeerSettings) -> Arc<Source> {
        let settings = source_settings(&format!("bgp:{name}"), entry, peer);
        let source = Source::new(settings, clock::now().wall);
        match &peer.feed {
            Some(feed) => self.consumers.add(Arc::clone(&source), &feed.description),
            None => self.sources.add(Arc::clone(&source)),
        }
        source
    }

    pub fn remove(&self, source: &Arc<Source>) {
        self.sources.remove(source);
        self.consumers.remove(source);
    }
}

pub fn source_settings(name: &str, entry: usize, peer: &PeerSettings) -> SourceSettings {
    SourceSettings {
        priority: entry,
        stale_time: peer.stale_time,
        end_of_rib_wait: peer.end_of_rib_wait,
        max_objects: peer.max_objects,
        ..SourceSettings::new(SourceId::BgpPeer(entry), SourceKind::BgpLs, name)
    }
}
