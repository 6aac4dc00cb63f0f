//! One announced version of the TED as a weighted graph. Changed attributes are updated in place.

use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use foldhash::HashMap;

use super::{Edge, Metric, Vertex, sids::SidTable, topology::Topology};
use crate::{
    model::{Application, Link, LinkKey, NodeKey, ObjectKey, Protocol},
    ted::{CatchUp, Change, ChangeCursor, ChangedObject, Entry, Item, Snapshot, View},
};

/// Reasons to prune a link, one a bit. The low 16 bits are the metrics that it lacks.
pub type PruneFlags = u32;
pub const ONE_WAY: PruneFlags = 1 << 16;
pub const DRAINED: PruneFlags = 1 << 17;
/// The link leaves an overloaded router.
pub const OVERLOADED: PruneFlags = 1 << 18;

pub fn missing_flag(metric: Metric) -> PruneFlags {
    1 << metric as u32
}

/// Selects a graph: which links it has, and which of their attributes it uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GraphKey {
    pub topology_id: u16,
    pub application: Option<Application>,
    /// Whether the IGP metric stands in for a missing TE metric (RFC 5305 section 3.7).
    pub te_from_igp: bool,
}

#[derive(Clone)]
pub struct Graph {
    pub snapshot: Arc<Snapshot>,
    pub key: GraphKey,
    pub topology: Arc<Topology>,
    entries: Vec<Arc<Entry<Link>>>,
    /// Each link as this graph sees it, where that differs from the TED's entry.
    adapted: Vec<Option<Arc<Link>>>,
    /// Each edge's cost in each metric but bandwidth, which depends on the request. A missing
    /// value counts as 0.
    pub(super) costs: [Vec<u64>; Metric::Bandwidth as usize],
    pub(super) prune_flags: Vec<PruneFlags>,
    /// The edges that have each address at their local or their remote end.
    by_address: Arc<OnceLock<HashMap<IpAddr, Vec<Edge>>>>,
    sids: Arc<OnceLock<SidTable>>,
    /// The last version that may have changed the routers' own IGP routes or SIDs.
    pub routing_version: u64,
}

impl Graph {
    pub fn new(snapshot: Arc<Snapshot>, key: GraphKey) -> Self {
        let (topology, entries) = Topology::new(&snapshot, key.topology_id);
        let count = entries.len();
        let mut graph = Self {
            routing_version: snapshot.version,
            sids: Arc::default(),
            snapshot,
            key,
            topology: topology.into(),
            entries,
            adapted: vec![None; count],
            costs: std::array::from_fn(|_| vec![0; count]),
            prune_flags: vec![0; count],
            by_address: Arc::default(),
        };
        graph.edges().for_each(|edge| graph.update_edge(edge));
        graph
    }

    /// Moves on to a later version, and returns whether the graph had to be rebuilt. Other holders
    /// of the `Arc` keep the earlier version.
    pub fn advance(self: &mut Arc<Self>, snapshot: Arc<Snapshot>) -> bool {
        let mut cursor = ChangeCursor::new(Arc::default(), &self.snapshot);
        let Some(catch_up) = cursor.advance(&snapshot) else { return false };
        let is_prefix = |change: &Change| matches!(change.subject.key(), ObjectKey::Prefix(_));
        let has_prefixes =
            matches!(&catch_up, CatchUp::Changes { changes, .. } if changes.iter().any(is_prefix));
        let Some(changed_links) = self.changed_links(catch_up) else {
            *self = Self::new(snapshot, self.key).into();
            return true;
        };
        let graph = Arc::make_mut(self);
        graph.snapshot = snapshot;
        if has_prefixes {
            graph.sids = Arc::default();
            graph.routing_version = graph.snapshot.version;
        }
        for (edge, entry) in changed_links {
            if affects_routing(graph.entry(edge), &entry) {
                graph.routing_version = graph.snapshot.version;
            }
            graph.entries[edge as usize] = entry;

            graph.update_edge(edge);
        }
        false
    }

    pub fn edges(&self) -> std::ops::Range<Edge> {
        0..self.entries.len() as Edge
    }

    pub fn tail(&self, edge: Edge) -> Vertex {
        self.topology.tails[edge as usize]
    }

    pub fn head(&self, edge: Edge) -> Vertex {
        self.topology.heads[edge as usize]
    }

    pub fn entry(&self, edge: Edge) -> &Arc<Entry<Link>> {
        &self.entries[edge as usize]
    }

    pub fn link(&self, edge: Edge) -> &Link {
        self.adapted[edge as usize].as_deref().unwrap_or(self.entry(edge).value(View::Announced))
    }

    /// Whether the edge leaves a pseudonode. Such an edge has no attributes, costs nothing, and
    /// meets every constraint on attributes.
    pub fn leaves_pseudonode(&self, edge: Edge) -> bool {
        self.entry(edge).key.local.is_pseudonode()
    }

    pub fn is_two_way(&self, edge: Edge) -> bool {
        self.prune_flags[edge as usize] & ONE_WAY == 0
    }

    pub fn edge(&self, key: &LinkKey) -> Option<Edge> {
        let tail = self.topology.vertex(&key.local)?;
        let head = self.topology.vertex(&key.remote)?;
        self.topology.edges_between(tail, head).find(|&edge| self.entry(edge).key == *key)
    }

    /// The edge, and those that may be the same link in other levels, areas and protocols.
    pub fn copies(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let own = &self.entry(edge).key;
        let link_id = |edge| self.entry(edge).value(View::Announced).ends.local_id;
        self.topology.copy_candidates(edge).filter(move |&other| {
            let key = &self.entry(other).key;
            // Link ids tell links apart only within one IGP, as another may have its own numbers.
            let ids_differ = link_id(edge).zip(link_id(other)).is_some_and(|(a, b)| a != b)
                && own.local.protocol.is_isis() == key.local.protocol.is_isis();
            other == edge || key.local != own.local && !ids_differ
        })
    }

    /// Whether the edges are certainly one link: copies with the same link id, or with no parallels.
    pub fn is_same_link(&self, one: Edge, other: Edge) -> bool {
        let node = |edge| self.entry(edge).key.local;
        let link_id = |edge| self.link(edge).ends.local_id;
        let is_single =
            |own| self.topology.copy_candidates(own).skip(1).all(|e| node(e) != node(own));
        one == other
            || self.copies(one).any(|copy| copy == other)
                && (link_id(one).is_some() && link_id(one) == link_id(other)
                    || is_single(one) && is_single(other))
    }

    /// The edges that may be the other direction of the edge's link.
    pub fn reverse_edges(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let is_lan = self.topology.is_lan(self.tail(edge)) || self.topology.is_lan(self.head(edge));
        let ends = |edge| &self.entry(edge).value(View::Announced).ends;
        let candidates = move || self.topology.edges_between(self.head(edge), self.tail(edge));
        let fits_best = move |reverse: Edge| {
            let key = &self.entry(reverse).key;
            let rivals = candidates().filter(|&other| self.entry(other).key.is_parallel_to(key));
            ends(edge).matches_reverse(ends(reverse))
                && !ends(edge).has_better_reverse(ends(reverse), rivals.map(ends))
        };
        candidates().filter(move |&reverse| is_lan || fits_best(reverse))
    }

    /// The multihop peer-node links that may run over the edge, if it is a peer-adjacency link.
    pub fn peer_node_edges(&self, edge: Edge) -> impl Iterator<Item = Edge> {
        let key = &self.entry(edge).key;
        let ends = |edge| &self.entry(edge).value(View::Announced).ends;
        let is_adjacency = key.local.protocol == Protocol::BGP && ends(edge).local_id.is_some();
        let parallels = move || {
            let all = self.topology.edges_between(self.tail(edge), self.head(edge));
            all.filter(move |&other| is_adjacency && self.entry(other).key.is_parallel_to(key))
        };
        parallels().filter(move |&other| ends(other).is_multihop_peering(parallels().map(ends)))
    }

    /// The vertices that a node id, host name, router id or interface address can mean.
    pub fn find_vertices(&self, name: &str) -> Vec<Vertex> {
        let routers = self.snapshot.routers().resolve(name).into_iter().flatten();
        let mut found: Vec<Vertex> = match name.parse::<NodeKey>() {
            Ok(key) => self.topology.vertex(&key).into_iter().collect(),
            Err(_) => routers.filter_map(|key| self.topology.vertex(key)).collect(),
        };
        if found.is_empty() {
            found.extend(name.parse().into_iter().flat_map(|id| self.topology.routers_with_id(id)));
        }
        if found.is_empty() {
            found.extend(name.parse().into_iter().flat_map(|ip| self.interface_owners(ip)));
        }
        if found.is_empty() {
            found.extend(
                name.parse::<IpAddr>().into_iter().flat_map(|ip| self.sids().hosts_in(ip.into())),
            );
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Drops the routers that no link leads to, unless that leaves none. A router that was replaced
    /// may linger in the IGP with the address of its successor.
    pub(super) fn prefer_reachable(&self, routers: &mut Vec<Vertex>) {
        let is_reachable =
            |&router: &Vertex| self.topology.in_edges(router).any(|edge| self.is_two_way(edge));
        if routers.len() > 1 && routers.iter().any(is_reachable) {
            routers.retain(is_reachable);
        }
    }

    /// The edges that a link id or the address of either end can mean.
    pub fn find_links(&self, name: &str) -> Vec<Edge> {
        match name.parse::<IpAddr>() {
            Ok(address) => self.edges_by_address().get(&address).cloned().unwrap_or_default(),
            Err(_) => name.parse().ok().and_then(|key| self.edge(&key)).into_iter().collect(),
        }
    }

    /// The routers with an interface at that address.
    pub fn interface_owners(&self, address: IpAddr) -> impl Iterator<Item = Vertex> {
        self.edges_by_address().get(&address).into_iter().flatten().map(move |&edge| {
            let is_local = self.link(edge).ends.local_addresses.contains(&address);
            let is_at_tail = is_local && !self.leaves_pseudonode(edge);
            if is_at_tail { self.tail(edge) } else { self.head(edge) }
        })
    }

    pub fn edges_by_address(&self) -> &HashMap<IpAddr, Vec<Edge>> {
        self.by_address.get_or_init(|| {
            let mut index = HashMap::<_, Vec<_>>::default();
            for edge in self.edges() {
                for (_, addresses) in self.entry(edge).interfaces() {
                    addresses.iter().for_each(|&ip| index.entry(ip).or_default().push(edge));
                }
            }
            index
        })
    }

    pub(super) fn sids(&self) -> &SidTable {
        self.sids
            .get_or_init(|| SidTable::new(&self.snapshot, &self.topology, self.key.topology_id))
    }

    pub fn label(&self, vertex: Vertex) -> String {
        self.snapshot.routers().label(&self.topology.nodes[vertex as usize])
    }

    /// The new entries of the edges that have changed; `None` if the topology has changed.
    fn changed_links(&self, catch_up: CatchUp) -> Option<Vec<(Edge, Arc<Entry<Link>>)>> {
        let CatchUp::Changes { changes, .. } = catch_up else { return None };
        let mut links = Vec::new();
        for change in changes {
            match (change.subject.key(), change.subject) {
                (ObjectKey::Link(key), _)
                    if key.topology != self.key.topology_id && !key.is_in_all_topologies() => {}
                (ObjectKey::Prefix(_) | ObjectKey::Sid(_), _) => {}
                (_, ChangedObject::Present(Item::Link(entry))) => {
                    let ends = &entry.value(View::Announced).ends;
                    let edge =
                        self.edge(&entry.key).filter(|&edge| self.link(edge).ends == *ends)?;
                    links.push((edge, entry));
                }
                _ => return None,
            }
        }
        Some(links)
    }

    /// Recomputes the edge's costs and prune flags from its entry.
    fn update_edge(&mut self, edge: Edge) {
        let index = edge as usize;
        self.adapted[index] = self.adapt(edge).map(Arc::new);
        let link = self.link(edge);
        let is_two_way = self.passes_two_way_check(edge);
        let is_overloaded = self.topology.is_overloaded[self.tail(edge) as usize];
        let reasons =
            [(!is_two_way, ONE_WAY), (link.drained, DRAINED), (is_overloaded, OVERLOADED)];
        let mut flags = reasons.iter().filter(|(applies, _)| *applies).map(|(_, flag)| flag).sum();
        if !self.leaves_pseudonode(edge) {
            let values = Metric::ALL.map(|metric| (metric, metric.of(link, 7)));
            for ((metric, value), costs) in values.into_iter().zip(&mut self.costs) {
                costs[index] = metric.cost(value.unwrap_or(0.0));
                flags |= if value.is_none() { missing_flag(metric) } else { 0 };
            }
        }
        self.prune_flags[index] = flags;
    }

    fn passes_two_way_check(&self, edge: Edge) -> bool {
        let Entry { key, two_way, .. } = &**self.entry(edge);
        if key.is_in_all_topologies() {
            // Its reverse link may be in another topology than this graph's.
            return self.reverse_edges(edge).next().is_some();
        }
        // A peering link is advertised only while its BGP session is up, and often by one side alone.
        // A router in another AS whose IGP tedd does not hear cannot confirm a link.
        *two_way
            || key.local.protocol == Protocol::BGP
            || key.is_inter_as() && !self.topology.is_in_igp[self.head(edge) as usize]
    }

    /// The link with its application's attributes and default metrics; `None` if it needs neither.
    fn adapt(&self, edge: Edge) -> Option<Link> {
        let link = self.entry(edge).value(View::Announced);
        let differs = |&app: &Application| !link.sets().is_empty() || app == Application::FlexAlgo;
        let mut adapted = self.key.application.filter(differs).map(|app| link.for_application(app));
        let own = &adapted.as_ref().unwrap_or(link).attributes;
        // No IGP runs between two ASes, so OSPF gives such a link no metric.
        let igp = own.igp_metric.or(self
            .entry(edge)
            .key
            .is_inter_as()
            .then(|| own.te_metric.unwrap_or(0)));
        let te = own.te_metric.or(igp.filter(|_| self.key.te_from_igp));
        if (igp, te) != (own.igp_metric, own.te_metric) {
            let attributes = &mut adapted.get_or_insert_with(|| link.clone()).attributes;
            attributes.igp_metric = igp;
            attributes.te_metric = te;
        }
        adapted
    }
}

fn affects_routing(old: &Entry<Link>, new: &Entry<Link>) -> bool {
    let [before, after] = [old, new].map(|entry| {
        (
            entry.two_way,
            entry.advertised_igp_metric(),
            entry.value(View::Announced).adjacency_sids(),
        )
    });
    before != after
}
