//! Hints at what tedd had to guess about the network, and at contradictions in it. Each names the
//! setting that settles it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use foldhash::HashMap;

use crate::{
    model::{
        Doubt, DoubtKind, Forest, IgpId, NodeKey, Protocol, Routers,
        text::{Printable, counted, normalized_name},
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
    let doubts = by_kind.values().map(|doubts| doubt_hint(doubts[0], doubts.len() - 1, routers));
    doubts.chain(island_hint(snapshot)).collect()
}

fn doubt_hint(Doubt { kind, id, nodes }: &Doubt, more: usize, routers: &Routers) -> String {
    let nodes = list(nodes.iter().map(|node| describe(node, routers)));
    let hint = match kind {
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
            "{nodes} are taken for one router, by their router id {id} alone: list them in a [[router]] to confirm that, or set network.separate_instances if the instances reuse addresses"
        ),
    };
    with_more(hint, more)
}

/// The hint for nodes whose sources give them different host names.
fn contradicting_sources(snapshot: &Snapshot) -> Option<String> {
    let found =
        snapshot.nodes.iter().filter_map(|node| Some((node.key, node.contradicting_names()?)));
    let found = Vec::from_iter(found);
    let (key, names) = found.iter().min()?;
    let [one, other] = names.map(Printable);
    let hint = format!(
        "{key} is advertised both as {one} and as {other}: if two routers have this IGP id, give each its own; if they are in different networks, give each network its own instance or AS"
    );
    Some(with_more(hint, found.len() - 1))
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
    let peers_only = parts.iter().any(|part| part.routers[0].protocol == Protocol::BGP);
    let cause = if peers_only {
        "a router's BGP id is none of its router ids in the IGP"
    } else {
        "a router is in two of them"
    };
    Some(format!(
        "no link joins {} islands, so there is no path between {}: if {cause}, list its nodes in a [[router]]; if they are separate networks, set network.separate_instances",
        parts.len(),
        list(parts.iter().map(describe_island)),
    ))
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
    format!("{} and {last}", items.join(", "))
}

fn with_more(hint: String, more: usize) -> String {
    match more {
        0 => hint,
        _ => format!("{hint} ({} like this)", counted(more, "more case", "more cases")),
    }
}
