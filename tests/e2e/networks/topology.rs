//! tedd finds exactly the true routers and links.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tedd::api;

use super::{
    comparison::*,
    for_each_seed,
    generator::{any_network, igp_network},
    lab::{Lab, Setup, capture},
    network::*,
    producer::Habits,
};
use crate::support::{folder_with, succeed, tedd};

/// Checks the nodes, the routers and the links, and returns the links by their ids.
fn check_network(network: &Network, lab: &mut Lab) -> BTreeMap<String, usize> {
    check_nodes(network, &Vec::from_iter(0..network.areas.len()), &lab.snapshot());
    check_routers(network, lab);
    check_all_links(network, lab)
}

/// What `tedd replay` reads in a capture of one IGP, whose AS and instance are in the settings.
fn replay(network: &Network, index: usize, random: &mut Rng) -> api::Snapshot {
    let Igp { asn, instance, is_isis, .. } = network.igps[index];
    let circuit = match is_isis {
        true => "[[isis]]\nsystem_id = \"0000.0000.9999\"\narea = \"49.0000\"",
        false => "[[ospf]]\nrouter_id = \"192.0.2.100\"",
    };
    let folder = folder_with(&format!(
        "{circuit}\ninterface = \"unused\"\nasn = {asn}\ninstance = {instance}\n"
    ));
    std::fs::write(folder.path().join("igp.pcap"), capture(network, index, random)).unwrap();
    let arguments = ["replay", "igp.pcap", "--config", "tedd.toml", "--json"];
    serde_json::from_str(&succeed(tedd().args(arguments).current_dir(folder.path()))).unwrap()
}

#[test]
fn two_producers_give_the_true_network_with_the_same_ids_in_any_order() {
    for_each_seed(any_network, |network, random| {
        let mut lab = Lab::start(network, &Setup::two_producers(random), random);
        let first = check_network(network, &mut lab);
        check_anycasts(network, &mut lab);
        lab.hear(&[], random);
        let empty = lab.snapshot();
        assert_eq!((empty.nodes, empty.links), (Vec::new(), Vec::new()));
        lab.hear(&[0, 1], random);
        assert_eq!(check_network(network, &mut lab), first);
    });
}

#[test]
fn links_stay_when_either_producer_withdraws() {
    for_each_seed(any_network, |network, random| {
        let mut lab = Lab::start(network, &Setup::two_producers(random), random);
        let both = check_all_links(network, &mut lab);
        for remaining in [0, 1] {
            lab.hear(&[remaining], random);
            let links = lab.tables[remaining].values().filter_map(|route| route.link).collect();
            let snapshot = lab.snapshot();
            check_nodes(network, &Vec::from_iter(0..network.areas.len()), &snapshot);
            check_links(network, &links, &snapshot);
            lab.hear(&[0, 1], random);
            assert_eq!(check_all_links(network, &mut lab), both);
        }
    });
}

#[test]
fn a_capture_of_each_igp_gives_its_true_links_with_the_ids_of_bgp_ls() {
    for_each_seed(any_network, |network, random| {
        let setup = Setup { producers: vec![Habits::default()], ..Setup::default() };
        let from_bgp_ls = check_all_links(network, &mut Lab::start(network, &setup, random));
        for igp in 0..network.igps.len() {
            let areas = Vec::from_iter(network.areas_of(igp));
            let is_inside = |&index: &usize| {
                network.links[index].origin.area().is_some_and(|area| areas.contains(&area))
            };
            let expected = BTreeSet::from_iter((0..network.links.len()).filter(is_inside));
            let snapshot = replay(network, igp, random);
            check_nodes(network, &areas, &snapshot);
            for (id, index) in check_links(network, &expected, &snapshot) {
                let link = &network.links[index];
                // Parallel links with one address are numbered in their source's own way.
                let is_borrowed = network.circuits[link.circuit].numbering == Numbering::Borrowed;
                let is_numbered_by_source = is_borrowed && network.has_parallel(link);
                if !is_numbered_by_source && (link.near.is_some() || link.topology == 0) {
                    assert_eq!(from_bgp_ls.get(&id), Some(&index), "{id}");
                }
            }
        }
    });
}

#[test]
fn captures_alone_give_the_true_network() {
    for_each_seed(igp_network, |network, random| {
        check_network(network, &mut Lab::start(network, &Setup::captures(), random));
    });
}

#[test]
fn captures_and_bgp_ls_together_give_the_true_network_once() {
    for_each_seed(igp_network, |network, random| {
        let setup = Setup { has_captures: true, ..Setup::two_producers(random) };
        check_network(network, &mut Lab::start(network, &setup, random));
        // A live link that could be any of several recorded ones is not hidden by them.
        let is_vague = |link: &Link| link.sids.is_empty() && network.has_parallel(link);
        let mut second = setup.producers[1];
        second.omits_descriptors &= !network.links.iter().any(is_vague);
        let setup = Setup { producers: vec![second], ..setup };
        check_network(network, &mut Lab::start(network, &setup, random));
    });
}
