//! Gives parallel links different NLRI where their descriptors alone would not.

use foldhash::{HashMap, HashSet};

use crate::{
    model::{IgpId, Link, LinkKey, LocalEnd, NodeKey},
    ted::{Entry, Snapshot, View},
    wire::bgpls::encode::{self, LinkIds},
};

/// Invented link ids have this bit. No SNMP ifIndex has it, so a route that names such an id fails
/// at the router, and does not take another interface.
const INVENTED: u32 = 1 << 31;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct ParallelLinks {
    /// The groups in which the keys do not prove that the NLRI differ.
    groups: HashSet<LinkKey>,
    /// The links whose NLRI has other ids than usual.
    unusual: HashMap<LinkKey, LinkIds>,
}

impl ParallelLinks {
    pub fn new(snapshot: &Snapshot) -> Self {
        let doubtful = snapshot.links.iter().filter(|entry| !is_key_in_nlri(entry));
        let groups = doubtful.map(|entry| group_key(&entry.key)).collect();
        let mut all = Self { groups, unusual: HashMap::default() };
        if all.groups.is_empty() {
            return all;
        }
        let mut members = HashMap::<LinkKey, Vec<&Entry<Link>>>::default();
        for entry in snapshot.links.iter() {
            if let Some(group) = all.groups.get(&group_key(&entry.key)) {
                members.entry(*group).or_default().push(entry);
            }
        }
        members.into_values().for_each(|links| all.tell_apart(links));
        all
    }

    /// Whether a change of this link may change any link's ids.
    pub fn depends_on(&self, key: &LinkKey) -> bool {
        key.discriminator != 0 || !self.groups.is_empty() && self.groups.contains(&group_key(key))
    }

    pub fn link_ids(&self, key: &LinkKey, link: &Link) -> LinkIds {
        self.unusual.get(key).copied().unwrap_or_else(|| LinkIds::usual(key.local.protocol, link))
    }

    /// Adds their own ids to links that share an NLRI, and invents ids if they still do.
    fn tell_apart(&mut self, mut links: Vec<&Entry<Link>>) {
        links.sort_by_key(|entry| entry.key);
        for key in self.with_shared_nlri(&links) {
            self.unusual.insert(key, LinkIds::Own);
        }
        let own_ids = links.iter().filter_map(|entry| entry.value(View::Announced).ends.local_id);
        let mut taken: HashSet<u32> = own_ids.collect();
        for key in self.with_shared_nlri(&links) {
            let mut candidates = (0..).map(|step| key.discriminator.wrapping_add(step) | INVENTED);
            let id = candidates.find(|&id| taken.insert(id));
            self.unusual.extend(id.map(|id| (key, LinkIds::Invented(id))));
        }
    }

    fn with_shared_nlri(&self, links: &[&Entry<Link>]) -> Vec<LinkKey> {
        let all = Vec::from_iter(links.iter().map(|entry| self.comparable_nlri(entry)));
        let mut counts = HashMap::<&[u8], usize>::default();
        all.iter().for_each(|nlri| *counts.entry(nlri).or_default() += 1);
        let shared = links.iter().zip(&all).filter(|(_, nlri)| counts[&nlri[..]] > 1);
        shared.map(|(entry, _)| entry.key).collect()
    }

    /// The link's NLRI, with one stand-in for both nodes, which are the same in all of its group.
    fn comparable_nlri(&self, entry: &Entry<Link>) -> Vec<u8> {
        let link = entry.value(View::Announced);
        let node = NodeKey { igp_id: IgpId::System([0; 6]), ..entry.key.local };
        let key = LinkKey { local: node, remote: node, ..entry.key };
        let ids = self.link_ids(&entry.key, link);
        let unknown = link.details.as_ref().map_or(&[][..], |details| &details.unknown_descriptors);
        let mut nlri = Vec::new();
        // Only a link's nodes can make this fail.
        let _ = encode::write_link_nlri(&mut nlri, &key, &link.ends, ids, unknown);
        nlri
    }
}

/// Whether a receiver gets the link's key from its NLRI. Two such links have different NLRI.
fn is_key_in_nlri(entry: &Entry<Link>) -> bool {
    let ends = &entry.value(View::Announced).ends;
    let local_end = match ends.local_addresses.iter().min() {
        Some(&address) => LocalEnd::Address(address),
        None => ends.local_end(),
    };
    entry.key.discriminator == 0 && entry.key.local_end == local_end
}

/// The key that all links from one node to another in one topology share.
fn group_key(key: &LinkKey) -> LinkKey {
    LinkKey { local_end: LocalEnd::Unidentified, discriminator: 0, ..*key }
}
