//! A drain of one direction marks both, and no other circuit but a multihop session over it.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::json;

use super::{
    comparison::check_all_links,
    for_each_seed,
    generator::{any_network, igp_network},
    lab::{Lab, Setup},
    network::*,
};
use crate::support::message;

/// How many links of each kind are drained in one network.
const DRAINS_OF_A_KIND: usize = 2;

/// Whether two circuits between the link's routers are in different areas or IGPs, and may have
/// nothing to compare, so that they pass for one circuit that is in both.
fn has_lookalikes(network: &Network, link: &Link) -> bool {
    let beside =
        || network.links.iter().filter(|other| (other.from, other.to) == (link.from, link.to));
    let identifiers = |link: &Link| match network.circuits[link.circuit].numbering {
        Numbering::Numbered => Some(link.topology),
        Numbering::Unnumbered | Numbering::Borrowed => None,
    };
    let look_alike = |one: &Link, other: &Link| {
        matches!(one.origin, Origin::Igp(_))
            && one.origin != other.origin
            && one.circuit != other.circuit
            && identifiers(one) != identifiers(other)
    };
    beside().any(|one| beside().any(|other| look_alike(one, other)))
}

fn check_drains(network: &Network, setup: &Setup, random: &mut Rng) {
    let mut lab = Lab::start(network, setup, random);
    let ids = check_all_links(network, &mut lab);
    let mut candidates = Vec::from_iter(&ids);
    random.shuffle(&mut candidates);
    let mut kinds = Vec::new();
    for (id, &index) in candidates {
        let link = &network.links[index];
        let numbering = network.circuits[link.circuit].numbering;
        let ends = [link.near.is_some(), link.far.is_some()];
        let kind = (std::mem::discriminant(&link.origin), numbering, link.topology, ends);
        if kinds.iter().filter(|&&other| other == kind).count() == DRAINS_OF_A_KIND {
            continue;
        }
        kinds.push(kind);

        let set = message(json!({ "link": { "id": id }, "drain": true }));
        lab.call(|client| client.set_override(set)).unwrap_or_else(|error| panic!("{id}: {error}"));
        let drained = lab.snapshot().links.into_iter().filter(|link| link.drained);
        let drained = BTreeSet::from_iter(drained.map(|link| link.id));
        let has_lookalikes = has_lookalikes(network, link);
        for (other_id, &other) in &ids {
            let other = &network.links[other];
            let is_beside =
                [[link.from, link.to], [link.to, link.from]].contains(&[other.from, other.to]);
            let is_same_circuit = is_beside && other.circuit == link.circuit;
            // A multihop session runs over each circuit to its peer.
            let is_multihop = other.origin == Origin::PeerNode
                && network.circuits[other.circuit].numbering == Numbering::Borrowed;
            if is_beside
                && is_multihop
                && link.origin == Origin::PeerAdjacency
                && other.from == link.from
            {
                assert!(drained.contains(other_id), "{other_id} by {id}");
            }
            // Copies in two topologies may share neither an address nor a link id.
            let is_certain = match is_same_circuit {
                true => other.topology == link.topology,
                false => !(is_beside && (has_lookalikes || is_multihop)),
            };
            if is_certain {
                assert_eq!(drained.contains(other_id), is_same_circuit, "{other_id} by {id}");
            }
        }
        let clear = message(json!({ "link": { "id": id } }));
        lab.call(|client| client.clear_override(clear)).unwrap();
    }
}

#[test]
fn a_drain_marks_both_directions_and_no_other_circuit() {
    for_each_seed(any_network, |network, random| {
        check_drains(network, &Setup::any(random), random)
    });
}

#[test]
fn a_drain_marks_both_directions_of_a_captured_link() {
    for_each_seed(igp_network, |network, random| check_drains(network, &Setup::captures(), random));
}
