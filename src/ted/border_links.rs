//! Inter-AS and egress peering links. Each end has its own name for the other router, often a router
//! id under its own protocol, so the two directions are paired by their routers and not by their keys.

use foldhash::{HashMap, HashSet};

use super::{
    names::{BorderNodes, Names},
    table::{Bucket, MAX_PARALLEL_LINKS, Objects, Slot, Table},
};
use crate::model::{Link, LinkKey, Node, NodeKey, Protocol, Routers};

#[derive(Default)]
pub struct BorderLinks {
    pub nodes: BorderNodes,
    /// The border nodes that have come or gone since the last commit.
    pub changed_nodes: Vec<NodeKey>,
    inter_as: HashSet<Slot>,
    /// Whether an inter-AS link was added, removed or readdressed since the last pairing.
    is_changed: bool,
    reverse_links: HashMap<Slot, Bucket>,
}

impl BorderLinks {
    /// Records that a link was added, removed or readdressed.
    pub fn update(&mut self, slot: Slot, key: &LinkKey, was_visible: bool, is_visible: bool) {
        if key.is_inter_as() {
            self.is_changed = true;
            match is_visible {
                true => self.inter_as.insert(slot),
                false => self.inter_as.remove(&slot),
            };
        } else if key.local.protocol != Protocol::BGP {
            return;
        }
        for node in [key.local, key.remote] {
            let before = self.nodes.get(&node).copied().unwrap_or(0);
            let after = before + u32::from(is_visible) - u32::from(was_visible);
            match after {
                0 => self.nodes.remove(&node),
                _ => self.nodes.insert(node, after),
            };
            self.changed_nodes.extend(((before == 0) != (after == 0)).then_some(node));
        }
    }

    /// The links that may be the reverse of an inter-AS link, as of the last commit.
    pub fn reverse_links(&self, slot: Slot) -> &[Slot] {
        self.reverse_links.get(&slot).map_or(&[], |slots| slots)
    }

    /// Pairs the inter-AS links again if they or their routers have changed, and sets `two_way`.
    /// Returns the links whose reverse links have changed.
    pub fn pair(
        &mut self,
        table: &mut Table<Link>,
        nodes: &Objects<Node>,
        names: &Names,
        routers_changed: bool,
    ) -> Vec<Slot> {
        if !std::mem::take(&mut self.is_changed) && !routers_changed {
            return Vec::new();
        }
        // Most egress peers are not in the TED, and then the routers need not be worked out.
        let keys = || self.inter_as.iter().map(|&slot| &table.entry(slot).key);
        let local_asns = HashSet::from_iter(keys().map(|key| key.local.asn));
        let has_joins = !names.settings.joins.is_empty();
        let paired = match keys().any(|key| has_joins || local_asns.contains(&key.remote.asn)) {
            true => self.find_reverse_links(table, names.routers(nodes)),
            false => HashMap::default(),
        };
        let before = std::mem::replace(&mut self.reverse_links, paired);
        let mut changed = Vec::new();
        for &slot in &self.inter_as {
            let reverse = self.reverse_links.get(&slot);
            if table.entry(slot).two_way != reverse.is_some() {
                table.edit(slot).two_way = reverse.is_some();
            }
            changed.extend((before.get(&slot) != reverse).then_some(slot));
        }
        changed
    }

    fn find_reverse_links(&self, table: &Table<Link>, routers: &Routers) -> HashMap<Slot, Bucket> {
        let mut by_routers = HashMap::<_, Vec<Slot>>::default();
        for &slot in &self.inter_as {
            let LinkKey { local, remote, topology, .. } = table.entry(slot).key;
            let [local, remote] = [local, remote].map(|node| routers.first_node(&node));
            by_routers.entry((local, remote, topology)).or_default().push(slot);
        }
        for parallels in by_routers.values_mut() {
            parallels.sort_unstable_by_key(|&slot| table.entry(slot).key);
            parallels.truncate(MAX_PARALLEL_LINKS);
        }
        let ends = |slot: Slot| &table.entry(slot).observed.ends;
        let mut paired = HashMap::default();
        for (&(local, remote, topology), parallels) in &by_routers {
            let Some(opposed) = by_routers.get(&(remote, local, topology)) else { continue };
            for &slot in parallels {
                let is_reverse =
                    |&other: &Slot| other != slot && ends(slot).matches_reverse(ends(other));
                let reverse = Bucket::from_iter(opposed.iter().copied().filter(is_reverse));
                paired.extend((!reverse.is_empty()).then_some((slot, reverse)));
            }
        }
        paired
    }
}
