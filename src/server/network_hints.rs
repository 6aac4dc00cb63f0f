//! Hints at what tedd had to guess about the network, and at contradictions in it. Each names the
//! setting that settles it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
};

use foldhash::{HashMap, HashSet};

use crate::{
    model::{
        Doubt, DoubtKind, Forest, IgpId, NodeKey, Protocol, Routers,
        text::{Printable, counted, normalized_name, quoted},
    },
    ted::{Snapshot, View},
    util::lock,
};

/// The most routers that one hint names.
const MAX_NAMED: usize = 4;
/// Up to this many links, the hints take under a millisecond.
const SMALL_NETWORK: usize = 5000;

/// The hints for the last topology that was asked about, and its version.
#[derive(Default)]
pub struct NetworkHints(Mutex<(u64, Arc<[String]>)>);

impl NetworkHints {
    /// The hints for the snapshot. While a large network is loading, they are an earlier one's.
    pub fn get(&self, snapshot: &Snapshot, is_backlogged: bool) -> Vec<String> {
        if !snapshot.synced() {
            return Vec::new();
        }
        let (version, mut hints) = lock(&self.0).clone();
        let can_wait = is_backlogged && snapshot.links.count() > SMALL_NETWORK;
        if version != snapshot.topology_version() && !can_wait {
            hints = topology_hints(snapshot).into();
            *lock(&self.0) = (snapshot.topology_version(), Arc::clone(&hints));
        }
        contradicting_sources(snapshot).into_iter().chain(hints.iter().cloned()).collect()
    }
}

fn topology_hints(snapshot: &Snapshot) -> Vec<String> {
    let routers = snapshot.routers();
    let mut by_kind = BTreeMap::<DoubtKind, Vec<&Doubt>>::new();
    routers.doubts().iter().for_each(|doubt| by_kind.entry(doubt.kind).or_default().push(doubt));
    let doubts = by_kind.values().map(|doubts| {
        let other_ids = doubts[1..].iter().map(|doubt| doubt.id.to_string());
        with_others(doubt_hint(doubts[0], routers), other_ids)
    });
    let detached = peering_hint(snapshot).or_else(|| island_hint(snapshot));
    doubts.chain(unknown_names_hint(snapshot)).chain(detached).collect()
}

fn doubt_hint(Doubt { kind, id, nodes }: &Doubt, routers: &Routers) -> String {
    let nodes = list(nodes.iter().map(|node| describe(node, routers)));
    match kind {
        DoubtKind::Overruled => format!(
            "a [[router]] joins {nodes}, which are different routers in one level or area: paths will jump between them, so check its names"
        ),
        DoubtKind::DuplicateIgpId => format!(
            "{nodes} have the same IGP id and are taken for different routers: give each its own, or if they are one router, list them in a [[router]]"
        ),
        DoubtKind::Anycast => format!(
            "the router id {id} is taken for anycast, as {nodes} have it: add it to network.anycast to confirm that"
        ),
        DoubtKind::NamesDiffer => format!(
            "{nodes} share the router id {id} but not their host name, and are taken for different routers: list them in a [[router]] if they are one, or else set network.separate_instances or network.anycast"
        ),
        DoubtKind::Contradiction => format!(
            "{nodes} share the router id {id}, but their other ids contradict that they are one router: list them in a [[router]] if they are, or else add the id to network.anycast"
        ),
        DoubtKind::InstancesJoined => format!(
            "{nodes} are taken for one router, by their router id {id} alone: list them in a [[router]] to confirm that, or else set network.separate_instances or network.anycast"
        ),
    }
}

/// The hint for names in `[[router]]` that no node has.
fn unknown_names_hint(snapshot: &Snapshot) -> Option<String> {
    let settings = snapshot.router_settings();
    let names = settings.joins.iter().flatten();
    let unknown = Vec::from_iter(names.filter(|name| snapshot.routers().resolve(name).is_empty()));
    let names = list(unknown.iter().map(|name| quoted(name)));
    (!unknown.is_empty()).then(|| format!("no node has a name that a [[router]] lists: {names}"))
}

/// The hint for egress peering whose router is in no IGP, although its AS has one.
fn peering_hint(snapshot: &Snapshot) -> Option<String> {
    let routers = snapshot.routers();
    let is_igp = |key: &NodeKey| key.protocol != Protocol::BGP;
    let igp_asns = HashSet::from_iter(
        snapshot.nodes.iter().filter(|node| is_igp(&node.key)).map(|node| node.key.asn),
    );
    let is_detached = |key: &NodeKey| {
        igp_asns.contains(&key.asn)
            && !routers.router_nodes(key).is_some_and(|nodes| nodes.iter().any(is_igp))
    };
    let local_nodes = snapshot.links.iter().map(|link| link.key.local).filter(|key| !is_igp(key));
    let mut detached = BTreeSet::from_iter(local_nodes.filter(is_detached));
    let first = detached.pop_first()?;
    let hint = format!(
        "no path reaches the egress peering of {first}, as no router in the IGP has that BGP id as a router id: list this node and its router in a [[router]]"
    );
    Some(with_others(hint, detached.iter().map(NodeKey::to_string)))
}

/// The hint for nodes whose sources give them different host names.
fn contradicting_sources(snapshot: &Snapshot) -> Option<String> {
    let found =
        snapshot.nodes.iter().filter_map(|node| Some((node.key, node.contradicting_names()?)));
    let mut found = BTreeMap::from_iter(found);
    let (key, names) = found.pop_first()?;
    let [one, other] = names.map(Printable);
    let hint = format!(
        "{key} is advertised both as {one} and as {other}: if two routers have this IGP id, give each its own; if they are in different networks, give each network its own instance or AS"
    );
    Some(with_others(hint, found.keys().map(NodeKey::to_string)))
}

/// The routers that links join, whichever way.
struct Island {
    /// Each router's first node. Those that an IGP advertises come first.
    routers: Vec<NodeKey>,
}

/// The hint for islands that look like parts of one network. Networks in different ASes or separate
/// instances need no links between them.
fn island_hint(snapshot: &Snapshot) -> Option<String> {
    let routers = snapshot.routers();
    let islands = islands(snapshot);
    let mut first_with_name = HashMap::default();
    for (index, island) in islands.iter().enumerate().filter(|_| islands.len() > 1) {
        for key in &island.routers {
            let node = snapshot.nodes.get(key).map(|node| node.value(View::Announced));
            let name = node.and_then(|node| node.name.as_deref()).map(normalized_name);
            let system_id = matches!(key.igp_id, IgpId::System(_)).then(|| key.igp_id.to_string());
            let Some(name) = name.or(system_id) else { continue };
            let &mut (other_index, other) = first_with_name.entry(name).or_insert((index, *key));
            if other_index != index
                && let Some(remedy) = remedy_for_twins(&other, key, routers)
            {
                let twins = list([other, *key].iter().map(|node| describe(node, routers)));
                return Some(format!(
                    "{twins} look like one router, but are in islands that no link joins: {remedy}"
                ));
            }
        }
    }
    let mut by_space = BTreeMap::<_, Vec<&Island>>::new();
    for island in &islands {
        by_space.entry(routers.address_space(&island.routers[0])).or_default().push(island);
    }
    let parts = by_space.into_values().find(|parts| parts.len() > 1)?;
    let describe_island = |island: &&Island| {
        let size = counted(island.routers.len(), "router", "routers");
        format!("{size} with {}", describe(&island.routers[0], routers))
    };
    let mut hint = format!(
        "no link joins {} islands, so there is no path between {}: if a router is in two of them, list its nodes in a [[router]]",
        parts.len(),
        list(parts.iter().map(describe_island)),
    );
    let mut instances = parts.iter().map(|part| part.routers[0].instance);
    if let Some(other) = instances.find(|&instance| instance != parts[0].routers[0].instance) {
        hint += &format!(
            "; if instance {other} is a network of its own, add it to network.separate_instances"
        );
    }
    Some(hint)
}

fn remedy_for_twins(one: &NodeKey, other: &NodeKey, routers: &Routers) -> Option<&'static str> {
    if one.asn != other.asn {
        let remedy = "if they are, give all its sources the same AS, with asn on an IGP circuit or default_asn on a peer";
        return (one.igp_id == other.igp_id).then_some(remedy);
    }
    let is_same_space = routers.address_space(one) == routers.address_space(other);
    is_same_space.then_some("if they are, list them in a [[router]]")
}

/// The islands, the largest first. Stale links do not count, and neither do routers without links.
fn islands(snapshot: &Snapshot) -> Vec<Island> {
    let routers = snapshot.routers();
    let mut numbers = HashMap::<NodeKey, usize>::default();
    let mut joins = Vec::new();
    let mut number = |node: NodeKey| {
        let next = numbers.len();
        *numbers.entry(node).or_insert(next)
    };
    for link in snapshot.links.iter().filter(|link| !link.stale) {
        joins.push([link.key.local, link.key.remote].map(&mut number));
    }
    let mut forest = Forest::new(numbers.len());
    joins.into_iter().for_each(|[local, remote]| _ = forest.join(local, remote));
    let mut by_router = BTreeMap::new();
    for (node, &number) in numbers.iter().filter(|(node, _)| !node.is_pseudonode()) {
        forest.join(number, *by_router.entry(routers.first_node(node)).or_insert(number));
    }
    let mut by_root = BTreeMap::<usize, Vec<NodeKey>>::new();
    for (router, number) in by_router {
        by_root.entry(forest.root(number)).or_default().push(router);
    }
    let mut islands = Vec::from_iter(by_root.into_values().map(|routers| Island { routers }));

    for Island { routers } in &mut islands {
        routers
            .sort_by_key(|key| (key.protocol == Protocol::BGP, snapshot.nodes.get(key).is_none()));
    }
    islands.sort_by_key(|island| (std::cmp::Reverse(island.routers.len()), island.routers[0]));
    islands
}

/// A node's label, and the id by which a setting can name it.
fn describe(node: &NodeKey, routers: &Routers) -> String {
    format!("{} [{node}]", Printable(&routers.label(node)))
}

fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    let unnamed = items.len().saturating_sub(MAX_NAMED);
    let mut items = Vec::from_iter(items.take(MAX_NAMED));
    items.extend((unnamed > 0).then(|| format!("{unnamed} more")));
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

fn with_others(hint: String, others: impl ExactSizeIterator<Item = String>) -> String {
    match others.len() {
        0 => hint,
        _ => format!("{hint} (likewise {})", list(others)),
    }
}
