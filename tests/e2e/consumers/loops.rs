//! tedd's own routes, when they come back.

use std::io::Write;

use super::*;
use crate::bmp;

const COMMUNITY: u8 = 16;
const ORIGINATOR_ID: u8 = 9;
const AS_PATH: u8 = 2;
const OWN_ID: [u8; 4] = [192, 0, 2, 100];

/// The UPDATE in which the daemon sends a link that its router then withdraws.
fn withdrawn_route(daemon: &Daemon, router: &mut Router) -> BTreeMap<u8, Vec<u8>> {
    let mut pce = Pce::synced(daemon);
    router.send(&[link(5, 6, 1000)]);
    pce.read(1);
    let route = path_attributes(pce.updates.last().unwrap());
    router.send(&[bgp::withdrawal(&link_nlri(5, 6))]);
    pce.read(1);
    route
}

/// An UPDATE with the `attributes`, of which `edits` replace some. An empty value removes one.
fn update(attributes: &BTreeMap<u8, Vec<u8>>, edits: &[(u8, &[u8])]) -> Vec<u8> {
    let mut attributes = attributes.clone();
    for &(kind, value) in edits {
        attributes.remove(&kind);
        attributes.extend((!value.is_empty()).then(|| (kind, value.to_vec())));
    }
    let with_length = |value: &[u8], more: usize| ((value.len() + more) as u16).to_be_bytes();
    let encode = |(kind, value): (u8, Vec<u8>)| {
        [&[0x90, kind][..], &with_length(&value, 0), &value].concat()
    };
    let list = Vec::from_iter(attributes.into_iter().flat_map(encode));
    [&bgp::MARKER[..], &with_length(&list, 23), &[2, 0, 0], &with_length(&list, 0), &list].concat()
}

#[track_caller]
fn wait_for_refusals(daemon: &Daemon, count: u64) -> Status {
    daemon.status_when("the refusal", |status| {
        status.sources.iter().filter_map(|source| source.faults.get("own_route")).sum::<u64>()
            == count
    })
}

#[test]
fn own_routes_from_a_reflector_or_an_external_peer_are_refused_and_another_daemons_are_not() {
    let (daemon, mut router) =
        start("[[bgp.peer]]\naddress = \"127.0.0.3\"\nasn = 65001\npassive = true");
    let route = withdrawn_route(&daemon, &mut router);
    let mut external =
        Router::establish(daemon.bgp.unwrap(), "127.0.0.3", &Open { asn: 65001, ..Router::open() });
    let path: &[u8] = &[2, 2, 0, 0, 0xfd, 0xe9, 0, 0, 0xfd, 0xe8];
    router.send(&[
        update(&route, &[]),
        update(&route, &[(COMMUNITY, &[]), (ORIGINATOR_ID, &OWN_ID)]),
    ]);
    external.send(&[
        update(&route, &[(AS_PATH, path)]),
        update(&route, &[(AS_PATH, path), (COMMUNITY, &[])]),
    ]);
    wait_for_refusals(&daemon, 4);

    let other_daemon: &[u8] = &[1, 3, 192, 0, 2, 101, 0, 0];
    external.send(&[link(7, 8, 1000)]);
    router.send(&[link(8, 7, 1000)]);
    let links = daemon.links_when("the later links", |links| {
        links.iter().filter(|link| link.id.contains("0007")).count() == 2
    });
    assert_eq!(links.len(), 4);
    external.send(&[update(&route, &[(AS_PATH, path), (COMMUNITY, other_daemon)])]);
    daemon.status_when("the other daemon's link", |status| status.links == 5);
    // A refused route replaces the peer's earlier one for its NLRI.
    external.send(&[update(&route, &[(AS_PATH, path)])]);
    daemon.status_when("its replacement", |status| status.links == 4);
}

#[test]
fn own_routes_over_bmp_are_refused() {
    let station = "[bmp]\nlisten = \"127.0.0.1:0\"\nallow = [\"127.0.0.1\"]";
    let daemon = Daemon::start(&format!("sync_wait = \"0s\"\n{}", settings(station)), &[]);
    let mut router = daemon.router();
    router.send(&[end_of_rib()]);
    let route = withdrawn_route(&daemon, &mut router);
    let mut from_tedd = bmp::peer_message(0, [0, 0], 2, &update(&route, &[(COMMUNITY, &[])]));
    from_tedd[36..40].copy_from_slice(&OWN_ID);
    let mut monitored = Router::dial(daemon.bmp.unwrap(), "127.0.0.1", 64).0;
    monitored.write_all(&bmp::session(&[update(&route, &[])])).unwrap();
    monitored
        .write_all(&[from_tedd, bmp::peer_message(0, [0, 0], 1, &link(7, 8, 1000))].concat())
        .unwrap();
    wait_for_refusals(&daemon, 2);
    let links = daemon
        .links_when("the later link", |links| links.iter().any(|link| link.id.contains("0007")));
    assert_eq!(links.len(), 1);
}

#[test]
fn an_own_route_does_not_end_a_stale_link() {
    let (daemon, router) = start(&PASSIVE_PEER.replace("127.0.0.1", "127.0.0.3"));
    let mut reflector = Router::establish(daemon.bgp.unwrap(), "127.0.0.3", &Router::open());
    reflector.send(&[end_of_rib()]);
    drop(router);
    daemon.links_when("stale links", |links| links.iter().all(|link| link.stale));
    let routes = Pce::synced(&daemon).updates;
    reflector.send(&Vec::from_iter(routes.iter().map(|body| update(&path_attributes(body), &[]))));
    reflector.send(&[link(7, 8, 1000)]);
    let links = daemon.links_when("the later link", |links| links.iter().any(|link| !link.stale));
    assert_eq!((links.len(), wait_for_refusals(&daemon, 4).nodes), (3, 2));
}
