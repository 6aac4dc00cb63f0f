//! One object with all that the TED knows of it.

use std::{hash::BuildHasher, net::IpAddr, sync::Arc};

use super::{
    Reason, Source, Stamp,
    active_overlay::{self, ActiveOverlay},
    damping::{self, HoldTimers},
    merge,
    source_copies::{Advertised, CopyList, SourceCopy},
};
use crate::model::{
    DampingGroup, Field, FieldSet, Link, LinkKey, Node, NodeKey, ObjectKey, ObjectKind, Prefix,
    PrefixKey, SidKey, Srv6Sid, host_names_differ,
};

/// The number of an entry in the table of its kind.
pub type Slot = u32;

/// Which values a reader sees: those that damping has let through, or the latest ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    Announced,
    Observed,
}

/// What the TED needs to know of a kind of object.
pub trait Object: Advertised {
    type Key: Copy + Eq + std::hash::Hash + std::fmt::Debug;

    fn key(key: Self::Key) -> ObjectKey;
    fn item(entry: Arc<Entry<Self>>) -> Item;
    fn merge(copies: &CopyList<Self>) -> Option<Arc<Self>>;

    fn apply_overlays(_merged: &mut Arc<Self>, _overlays: &[Arc<ActiveOverlay>]) {}

    /// The hash that indexes the object. Objects that are looked up together share one.
    fn digest(key: &Self::Key, hasher: &impl BuildHasher) -> u64 {
        hasher.hash_one(key)
    }

    /// For each of [`DampingGroup::ALL`], whether the two differ in it.
    fn differences(&self, _other: &Self) -> [bool; 4] {
        [false; 4]
    }

    /// Whether the two differ in a value that an override hides, and that readers use all the same.
    fn differs_beneath_overlays(_entry: &Entry<Self>, _before: &Entry<Self>) -> bool {
        false
    }
}

macro_rules! plain_object {
    ($type:ty, $key:ty, $variant:ident, $merge:path) => {
        impl Advertised for $type {
            const KIND: ObjectKind = ObjectKind::$variant;
        }

        impl Object for $type {
            type Key = $key;

            fn key(key: $key) -> ObjectKey {
                ObjectKey::$variant(key)
            }

            fn item(entry: Arc<Entry<Self>>) -> Item {
                Item::$variant(entry)
            }

            fn merge(copies: &CopyList<Self>) -> Option<Arc<Self>> {
                $merge(copies)
            }
        }
    };
}

plain_object!(Node, NodeKey, Node, merge::node);
plain_object!(Prefix, PrefixKey, Prefix, merge::fill_gaps);
plain_object!(Srv6Sid, SidKey, Sid, merge::fill_gaps);

impl Advertised for Link {
    const KIND: ObjectKind = ObjectKind::Link;

    fn has_metrics(&self) -> bool {
        self.has_performance_metrics()
    }

    fn fields(&self) -> FieldSet {
        self.attributes.advertised_fields()
    }
}

impl Object for Link {
    type Key = LinkKey;

    fn key(key: LinkKey) -> ObjectKey {
        ObjectKey::Link(key)
    }

    fn item(entry: Arc<Entry<Self>>) -> Item {
        Item::Link(entry)
    }

    fn merge(copies: &CopyList<Self>) -> Option<Arc<Self>> {
        merge::link(copies)
    }

    fn apply_overlays(merged: &mut Arc<Self>, overlays: &[Arc<ActiveOverlay>]) {
        active_overlay::apply_overlays(Arc::make_mut(merged), overlays);
    }

    /// All links between two nodes share a digest, so that parallel and reverse links are found
    /// together.
    fn digest(key: &LinkKey, hasher: &impl BuildHasher) -> u64 {
        // A pseudonode's links may be the reverse of links in any topology.
        let is_lan = key.local.is_pseudonode() || key.remote.is_pseudonode();
        let topology = if is_lan { 0 } else { key.topology };
        let [local, remote] = [&key.local, &key.remote].map(|node| hasher.hash_one(node));
        hasher.hash_one((local.min(remote), local.max(remote), topology))
    }

    fn differences(&self, other: &Self) -> [bool; 4] {
        let mut groups = damping::differences(self, other);
        groups[DampingGroup::Bandwidth as usize] |= self.utilization() != other.utilization();
        groups
    }

    fn differs_beneath_overlays(entry: &Entry<Self>, before: &Entry<Self>) -> bool {
        entry.advertised_igp_metric() != before.advertised_igp_metric()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    /// Readers do not see the entry.
    Absent,
    /// The object comes only from the saved state of an earlier run.
    Restored,
    Present,
}

// With its `Arc`'s counts, a link's entry fills one of the allocator's size classes. The next is 25 % larger.
const _: () = assert!(size_of::<Entry<Link>>() <= 240);

#[derive(Clone, Debug)]
pub struct Entry<O: Object> {
    pub key: O::Key,
    pub(super) slot: Slot,
    pub(super) copies: CopyList<O>,
    /// The overrides and measurements on a link, the highest ranking first.
    pub(super) overlays: Option<Arc<Vec<Arc<ActiveOverlay>>>>,
    pub(super) observed: Arc<O>,
    pub(super) announced: Arc<O>,
    pub(super) presence: Presence,
    pub stale: bool,

    pub two_way: bool,
    /// The last announcement.
    pub stamp: Stamp,
    /// The version in which the object was added.
    pub(super) added: u64,
    /// Why damping has changed `announced` since the last commit.
    pub(super) cause: Option<Reason>,
    pub(super) timers: Option<Box<HoldTimers>>,
}

impl<O: Object> Entry<O> {
    pub(super) fn new(key: O::Key, slot: Slot, value: &Arc<O>) -> Self {
        Self {
            key,
            slot,
            copies: CopyList::new(),
            overlays: None,
            observed: Arc::clone(value),
            announced: Arc::clone(value),
            presence: Presence::Absent,
            stale: false,

            two_way: false,
            stamp: Stamp::NEVER,
            added: 0,
            cause: None,
            timers: None,
        }
    }

    pub(super) fn is_visible(&self) -> bool {
        self.presence != Presence::Absent
    }

    pub fn value(&self, view: View) -> &O {
        match view {
            View::Announced => &self.announced,
            View::Observed => &self.observed,
        }
    }

    /// The sources that hold the object, the highest ranking first.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        let overlay_sources = || self.overlays().iter().map(|active| &*active.source);
        let all =
            move || overlay_sources().chain(self.copies.values().map(|(copy, _)| &**copy.source()));
        let is_first = move |&(index, source): &(usize, &Source)| {
            all().take(index).all(|earlier| !std::ptr::eq(earlier, source))
        };
        all().enumerate().filter(is_first).map(|(_, source)| source)
    }

    pub(super) fn overlays(&self) -> &[Arc<ActiveOverlay>] {
        self.overlays.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Computes the observed view from the copies and overlays.
    pub(super) fn merge(&mut self) {
        let top = self.copies.values().next().map(|(top, _)| top);
        self.stale = top.is_some_and(|top| top.stale);
        self.presence = match top {
            None => Presence::Absent,
            Some(top) if top.is_restored() => Presence::Restored,
            Some(_) => Presence::Present,
        };
        if let Some(mut merged) = O::merge(&self.copies) {
            self.overlays.iter().for_each(|overlays| O::apply_overlays(&mut merged, overlays));
            self.observed = merged;
        }
    }

    /// The reason to announce the change from `before`, if there is one.
    pub(super) fn reason_since(&self, before: &Self) -> Option<Reason> {
        let same =
            Arc::ptr_eq(&self.announced, &before.announced) || self.announced == before.announced;
        let same_sources =
            || self.sources().map(Source::name).eq(before.sources().map(Source::name));
        let reasons = [
            (!same).then(|| self.cause.unwrap_or(Reason::Changed)),
            (self.stale != before.stale).then_some(Reason::Stale),
            (self.two_way != before.two_way).then_some(Reason::TwoWay),
        ];
        let sources_differ = || !same_sources() || O::differs_beneath_overlays(self, before);
        reasons.into_iter().flatten().min().or_else(|| sources_differ().then_some(Reason::Sources))
    }
}

impl Entry<Node> {
    /// Two host names that live sources give the node, with no router id in common: then two routers
    /// have its IGP id.
    pub fn contradicting_names(&self) -> Option<[&str; 2]> {
        let mut live = self.copies.values().filter(|(copy, _)| copy.tier() == 0);
        let (first, name) = live.find_map(|(_, node)| Some((node, node.name.as_deref()?)))?;
        let first_id = first.te_router_ids.first();
        let others =
            live.filter(|(_, node)| first_id.is_none_or(|id| !node.te_router_ids.contains(id)));
        let mut names = others.filter_map(|(_, node)| node.name.as_deref());
        Some([name, names.find(|other| host_names_differ(name, other))?])
    }
}

impl Entry<Link> {
    /// The other ids under which sources advertise the link. It takes one of them if the source that
    /// says most about it withdraws it.
    pub(super) fn aliases(&self) -> impl Iterator<Item = LinkKey> {
        let ends =
            self.copies.values().map(|(copy, link)| copy.keyed_by.local_end(&self.key, link));
        let others = ends.filter(|&local_end| local_end != self.key.local_end);
        others.map(|local_end| LinkKey { local_end, discriminator: 0, ..self.key })
    }

    /// Whether `key` is one of [`Self::aliases`], or the id that one of the link's advertisements has
    /// when it counts as a parallel link.
    pub(super) fn has_alias(&self, key: &LinkKey) -> bool {
        let has_digest = |(copy, link): (&SourceCopy<Link>, &Arc<Link>)| {
            copy.may_repeat
                && copy.variant == key.discriminator
                && copy.keyed_by.local_end(&self.key, link) == key.local_end
        };
        self.aliases().any(|alias| alias == *key)
            || self.key.is_parallel_to(key) && self.copies.values().any(has_digest)
    }

    /// The link's two nodes, each with the addresses of its interface.
    pub fn interfaces(&self) -> [(NodeKey, &[IpAddr]); 2] {
        let ends = &self.announced.ends;
        [(self.key.local, &ends.local_addresses), (self.key.remote, &ends.remote_addresses)].map(
            |(node, addresses)| (node, if node.is_pseudonode() { &[] } else { &addresses[..] }),
        )
    }

    /// The metric that the routers use, whatever an override says.
    pub fn advertised_igp_metric(&self) -> Option<u32> {
        let values = &self.announced.attributes;
        if !values.is_overlaid(Field::IgpMetric) {
            return values.igp_metric;
        }
        let (_, link) = merge::MergeCandidates::new(&self.copies).best(Field::IgpMetric)?;
        match link.attributes.is_overlaid(Field::IgpMetric) {
            true => link.details.as_ref()?.advertised_igp_metric,
            false => link.attributes.igp_metric,
        }
    }

    /// The changes that damping holds back.
    pub fn held(&self) -> impl Iterator<Item = damping::HeldChange> {
        self.timers.iter().flat_map(|timers| timers.held())
    }
}

/// An object of any kind.
#[derive(Clone, Debug)]
pub enum Item {
    Node(Arc<Entry<Node>>),
    Link(Arc<Entry<Link>>),
    Prefix(Arc<Entry<Prefix>>),
    Sid(Arc<Entry<Srv6Sid>>),
}

impl Item {
    pub fn key(&self) -> ObjectKey {
        match self {
            Self::Node(entry) => ObjectKey::Node(entry.key),
            Self::Link(entry) => ObjectKey::Link(entry.key),
            Self::Prefix(entry) => ObjectKey::Prefix(entry.key),
            Self::Sid(entry) => ObjectKey::Sid(entry.key),
        }
    }

    /// The version in which the object was added, and its last announcement.
    pub fn added_and_stamp(&self) -> (u64, Stamp) {
        match self {
            Self::Node(entry) => (entry.added, entry.stamp),
            Self::Link(entry) => (entry.added, entry.stamp),
            Self::Prefix(entry) => (entry.added, entry.stamp),
            Self::Sid(entry) => (entry.added, entry.stamp),
        }
    }
}
