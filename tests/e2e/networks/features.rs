//! The default seeds give every feature that the properties are meant to cover.

use std::collections::BTreeMap;

use super::{
    DEFAULT_SEEDS, choices,
    forwarding::Forwarding,
    generator::{any_network, igp_network},
    lab::Setup,
    network::*,
    producer::{self, BgpNodes, Habits, LinkIds},
    routing::{PrefixKind, Routing},
};

/// For each feature's name, whether it has been seen.
#[derive(Default)]
struct Features(BTreeMap<String, bool>);

impl Features {
    fn note(&mut self, name: impl Into<String>, is_seen: bool) {
        *self.0.entry(name.into()).or_default() |= is_seen;
    }

    /// Asserts that `count` features were looked for, and that each was seen.
    #[track_caller]
    fn assert_all_seen(&self, count: usize) {
        let missing = Vec::from_iter(self.0.keys().filter(|name| !self.0[*name]));
        assert!(missing.is_empty(), "never generated: {missing:?}");
        assert_eq!(self.0.len(), count, "{:?}", self.0.keys());
    }

    /// The features within one IGP, once for each protocol.
    fn note_igps(&mut self, network: &Network) {
        let routing = Routing::new(network);
        for (protocol, is_isis) in [("IS-IS", true), ("OSPF", false)] {
            let mut note = |name: &str, is_seen| self.note(format!("{protocol}: {name}"), is_seen);
            let is_inside = |area| network.igp_of(area).is_isis == is_isis;
            let links =
                network.links.iter().filter(|link| link.origin.area().is_some_and(is_inside));
            let links = Vec::from_iter(links);
            for numbering in [Numbering::Numbered, Numbering::Unnumbered, Numbering::Borrowed] {
                let mut own =
                    links.iter().filter(|l| network.circuits[l.circuit].numbering == numbering);
                note(
                    &format!("parallel, {numbering:?}"),
                    own.any(|link| network.has_parallel(link)),
                );
            }
            note("LAN", links.iter().any(|link| link.near.is_none()));
            note("inter-AS", links.iter().any(|link| matches!(link.origin, Origin::InterAs(_))));
            let prefixes = Vec::from_iter(routing.prefixes.iter().filter(|p| is_inside(p.area)));
            for kind in [PrefixKind::IntoBackbone, PrefixKind::FromBackbone] {
                let is_leaked = prefixes.iter().any(|p| p.kind == kind && p.sid_index.is_some());
                note(&format!("leaked {kind:?}"), is_leaked);
            }
            note("summary", prefixes.iter().any(|prefix| prefix.sid_index.is_none()));
            note("anycast SID", prefixes.iter().any(|prefix| prefix.is_anycast));
            let mut routes =
                routing.routes.iter().filter(|r| network.igps[r.igp].is_isis == is_isis);
            note("ECMP", routes.any(|route| route.next_hops.len() > 1));
            let mut igps = network.igps.iter().filter(|igp| igp.is_isis == is_isis);
            let is_split = |speaker: &Speaker| speaker.srgb.len() > 1;
            note("mixed SRGBs", igps.any(|igp| igp.speakers.values().any(is_split)));
        }
        let links = || network.links.iter();
        self.note("LAN in topology 2", links().any(|l| l.near.is_none() && l.topology != 0));
        self.note(
            "dual stack",
            links().any(|l| l.topology == 0 && l.sids.iter().any(|s| s.is_ipv6)),
        );
        let has_two_levels = |circuit: &Circuit| matches!(&circuit.kind, CircuitKind::PointToPoint { areas } if areas.len() == 2);
        self.note("a circuit in both levels", network.circuits.iter().any(has_two_levels));
    }

    fn note_borders(&mut self, network: &Network) {
        for pair in network.igps.windows(2) {
            let [one, other] = pair else { unreachable!() };
            let shared = one.speakers.iter().filter_map(|(i, s)| Some((s, other.speakers.get(i)?)));
            let shared = Vec::from_iter(shared);
            let is_joined = !shared.is_empty();
            self.note("two ASes", one.asn != other.asn);
            self.note("a border of protocols", is_joined && one.is_isis != other.is_isis);
            self.note("a border of instances", is_joined && one.is_isis == other.is_isis);
            self.note(
                "a border with two loopbacks",
                shared.iter().any(|(a, b)| a.loopback != b.loopback),
            );
            self.note("a border with two SRGBs", shared.iter().any(|(a, b)| a.srgb != b.srgb));
            let is_reused = |a: &Speaker| {
                other
                    .speakers
                    .values()
                    .any(|b| a.sid_index == b.sid_index && a.loopback != b.loopback)
            };
            self.note("a reused SID index", is_joined && one.speakers.values().any(is_reused));
        }
        self.note("a label collision", Forwarding::new(network).has_collision());
    }

    fn note_anycasts(&mut self, network: &Network) {
        for anycast in &network.anycasts {
            self.note("IPv4 anycast", anycast.address.is_ipv4());
            self.note("IPv6 anycast", anycast.address.is_ipv6());
            self.note("anycast listed first", anycast.is_listed_first);
            self.note("anycast listed last", !anycast.is_listed_first);
            (2..=4).for_each(|size| {
                self.note(format!("anycast of {size}"), anycast.routers.len() == size)
            });
        }
    }

    fn note_peerings(&mut self, network: &Network) {
        for link in &network.links {
            let is_foreign = link.far.is_some_and(|far| network.routers[far.router].is_foreign);
            let is_multihop = network.circuits[link.circuit].numbering == Numbering::Borrowed;
            let is_inter_as = matches!(link.origin, Origin::InterAs(_));
            self.note("peer node", link.origin == Origin::PeerNode && is_foreign);
            self.note("peer adjacency", link.origin == Origin::PeerAdjacency && is_foreign);
            self.note("multihop peering", link.origin == Origin::PeerNode && is_multihop);
            self.note("two-way peering", link.origin == Origin::PeerNode && !is_foreign);
            self.note("two-way inter-AS", is_inter_as && !is_foreign);
        }
    }
}

#[test]
fn the_default_seeds_give_every_feature_of_a_network() {
    let mut features = Features::default();
    for network in DEFAULT_SEEDS.into_iter().map(any_network) {
        features.note_igps(&network);
        features.note_borders(&network);
        features.note_anycasts(&network);
        features.note_peerings(&network);
    }
    features.assert_all_seen(44);
}

#[test]
fn the_default_seeds_give_every_feature_of_an_igp_in_captures() {
    let mut features = Features::default();
    DEFAULT_SEEDS.into_iter().for_each(|seed| features.note_igps(&igp_network(seed)));
    features.assert_all_seen(25);
}

#[test]
fn the_default_seeds_give_every_habit_of_a_producer_an_effect() {
    type Change = fn(&mut Habits);
    let removals: [(&str, Change); 10] = [
        ("link ids", |habits| habits.link_ids = LinkIds::Nowhere),
        ("IPv6 addresses", |habits| habits.adds_ipv6_addresses = false),
        ("no borrowed addresses", |habits| habits.omits_borrowed_addresses = false),
        ("no descriptors", |habits| habits.omits_descriptors = false),
        ("TLV order", |habits| habits.reverses_tlvs = false),
        ("no AS", |habits| habits.omits_home_as = false),
        ("identifier", |habits| habits.identifier = None),
        ("router ids on links", |habits| habits.adds_router_ids_to_links = false),
        ("LAN links in each topology", |habits| habits.repeats_lan_links = false),
        ("BGP nodes", |habits| habits.bgp_nodes = BgpNodes::Neither),
    ];
    let mut features = Features::default();
    for seed in DEFAULT_SEEDS {
        let network = any_network(seed);
        let setup = Setup::two_producers(&mut choices(seed));
        features.note("a reflector", setup.has_reflector);
        features.note("two peers", !setup.has_reflector);
        for habits in setup.producers {
            features.note("link ids in descriptors", habits.link_ids == LinkIds::InDescriptors);
            features.note("link ids in the attribute", habits.link_ids == LinkIds::InAttribute);
            let table = producer::table(&network, habits);
            for (name, remove) in removals {
                let mut without = habits;
                remove(&mut without);
                if without != habits && features.0.get(name) != Some(&true) {
                    features.note(name, producer::table(&network, without) != table);
                }
                features.note(name, false);
            }
        }
    }
    features.assert_all_seen(14);
}
