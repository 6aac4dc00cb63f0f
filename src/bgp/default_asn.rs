//! The AS of nodes whose descriptors name none (TLV 512). It is part of their ids.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    net::IpAddr,
    sync::Mutex,
};

use foldhash::HashMap;

use crate::{
    model::NodeKey,
    util::lock,
    wire::{
        bgp::{AsnWidth, Update},
        bgpls::NlriNode,
    },
};

/// The most entries in an [`AsnMemory`]. They take 36 MB, and fit a hundred routers that each see
/// 10,000 nodes.
const MAX_ENTRIES: usize = 1 << 20;

/// Where a node without an AS gets one.
#[derive(Clone, Copy)]
pub enum DefaultAsn<'a> {
    /// The setting `default_asn`.
    Configured(u32),
    /// The AS of the peer in a session.
    Peer(u32),
    /// The route is in one of several tables of a router, which must all agree.
    Monitored(MonitoredTable<'a>),
}

/// A table of a router that BMP or an MRT file shows.
#[derive(Clone, Copy)]
pub struct MonitoredTable<'a> {
    pub memory: &'a AsnMemory,
    /// `None` for the router that wrote the MRT files, as a table dump has no address for it.
    pub router: Option<IpAddr>,
    pub peer_asn: u32,
    pub asn_width: AsnWidth,
}

impl DefaultAsn<'_> {
    /// The AS that nodes have until [`Self::assign`] knows better.
    pub(super) fn fallback(self) -> u32 {
        match self {
            Self::Configured(asn) | Self::Peer(asn) => asn,
            Self::Monitored(table) => table.peer_asn,
        }
    }

    /// Settles the AS of one NLRI's nodes. A withdrawal has no `announcement`.
    pub(super) fn assign(self, nodes: &mut [NlriNode<'_>], announcement: Option<&Update<'_>>) {
        if let Self::Monitored(table) = self {
            table.assign(nodes, announcement);
        }
    }
}

impl MonitoredTable<'_> {
    /// A node keeps the AS that it was first given. A new node gets that of the link's other end, or
    /// else that of earlier routes from the same origin, or else the origin itself.
    fn assign(self, nodes: &mut [NlriNode<'_>], announcement: Option<&Update<'_>>) {
        let mut asns = lock(&self.memory.asns);
        let mut known = None;
        for node in nodes.iter_mut().filter(|node| node.lacks_asn) {
            if let Some(&asn) = asns.get(&self.entry(Subject::node(node.key))) {
                node.key.asn = asn;
                known = known.or(Some(asn));
            }
        }
        let (Some(update), Some(first)) = (announcement, nodes.first()) else { return };
        // What cannot be remembered stays in the peer's AS, where a withdrawal will find it.
        if asns.len() + nodes.len() >= MAX_ENTRIES {
            return;
        }
        let origin = update.origin_asn(self.asn_width).unwrap_or(self.peer_asn);
        let subject = Subject::Origin { asn: origin, instance: first.key.instance };
        let of_origin = *asns.entry(self.entry(subject)).or_insert(known.unwrap_or(origin));
        let named = nodes.iter().find(|node| !node.lacks_asn).map(|node| node.key.asn);
        let asn = known.or(named).unwrap_or(of_origin);
        for node in nodes.iter_mut().filter(|node| node.lacks_asn) {
            node.key.asn = *asns.entry(self.entry(Subject::node(node.key))).or_insert(asn);
        }
    }

    fn entry(self, subject: Subject) -> u64 {
        self.memory.hasher.hash_one((self.router, subject))
    }
}

/// What an AS is remembered for.
#[derive(Hash)]
enum Subject {
    Node(NodeKey),
    /// The new nodes in routes that come from one AS.
    Origin {
        asn: u32,
        instance: u64,
    },
}

impl Subject {
    fn node(key: &NodeKey) -> Self {
        Self::Node(NodeKey { asn: 0, ..*key })
    }
}

/// The AS that each router's nodes were first given. Withdrawals have no AS_PATH, and the AS_PATHs
/// of one NLRI may differ between tables, so only this keeps the NLRI one object.
#[derive(Default)]
pub struct AsnMemory {
    hasher: RandomState,
    /// By a keyed hash of the router and the [`Subject`], which is a fifth of their size.
    asns: Mutex<HashMap<u64, u32>>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{IgpId, Protocol};

    const OWN: u32 = 65000;

    fn table(memory: &AsnMemory) -> MonitoredTable<'_> {
        MonitoredTable { memory, router: None, peer_asn: OWN, asn_width: AsnWidth::Two }
    }

    /// The AS of each numbered node in a route from `origin`, or with `None` in a withdrawal. The
    /// nodes from 100 on name their number as their AS.
    fn asns(table: MonitoredTable<'_>, numbers: &[u8], origin: Option<u16>) -> Vec<u32> {
        let mut keys = Vec::from_iter(numbers.iter().map(|&number| NodeKey {
            igp_id: IgpId::System([number; 6]),
            protocol: Protocol::ISIS_L2,
            asn: if number < 100 { OWN } else { number.into() },
            instance: 0,
            area: None,
        }));
        let nodes = keys.iter_mut().map(|key| NlriNode { lacks_asn: key.asn == OWN, key });
        let [high, low] = origin.unwrap_or(0).to_be_bytes();
        let as_path = [2, 1, high, low];
        let update = Update { as_path: Some(&as_path), ..Update::default() };
        table.assign(&mut Vec::from_iter(nodes), origin.map(|_| &update));
        keys.iter().map(|key| key.asn).collect()
    }

    #[test]
    fn a_node_keeps_its_first_as_and_passes_it_on() {
        let memory = AsnMemory::default();
        let table = table(&memory);
        assert_eq!(asns(table, &[1], None), [OWN]);
        assert_eq!(asns(table, &[1], Some(7)), [7]);
        assert_eq!(asns(table, &[2, 1], Some(8)), [7, 7]);
        assert_eq!(asns(table, &[3], Some(8)), [7]);
        assert_eq!(asns(table, &[3, 2], None), [7, 7]);
    }

    #[test]
    fn other_origins_and_other_routers_keep_their_own_as() {
        let memory = AsnMemory::default();
        let first = table(&memory);
        let second = MonitoredTable { router: Some([192, 0, 2, 2].into()), ..first };
        assert_eq!(asns(first, &[1], Some(7)), [7]);
        assert_eq!(asns(first, &[2], Some(8)), [8]);
        assert_eq!(asns(second, &[1], Some(9)), [9]);
    }

    #[test]
    fn a_new_node_joins_the_as_that_the_other_end_names() {
        let memory = AsnMemory::default();
        let table = table(&memory);
        assert_eq!(asns(table, &[100, 1], Some(7)), [100, 100]);
        assert_eq!(asns(table, &[101, 1], Some(7)), [101, 100]);
    }

    #[test]
    fn past_the_limit_an_announcement_and_its_withdrawal_agree_on_the_peers_as() {
        let memory = AsnMemory::default();
        let table = table(&memory);
        assert_eq!(asns(table, &[1], Some(7)), [7]);
        lock(&memory.asns).extend((2..MAX_ENTRIES as u64).map(|entry| (entry, 0)));
        assert_eq!(asns(table, &[1, 2], Some(7)), [7, OWN]);
        assert_eq!(asns(table, &[1, 2], None), [7, OWN]);
        assert_eq!(lock(&memory.asns).len(), MAX_ENTRIES);
    }
}
