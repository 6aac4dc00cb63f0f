//! Tests the IS-IS circuit against a model of a router.

mod router;

use std::time::Duration;

use self::router::{RouterModel, frame, id};
use super::{Circuit, Settings};
use crate::{
    collect::igp::{
        self, ProtocolSettings,
        testing::{self, Harness},
    },
    model::{FaultKind, Now},
    wire::{
        isis::{Hello, Kind, Level, Lsp, LspEntry, LspId, push_tlv},
        key::{Algorithm, Key},
    },
};

const TEDD: u16 = 999;

fn settings(key: Option<Key>) -> Settings {
    let [system_id @ .., _] = id(TEDD).node;
    Settings {
        system_id,
        area: "49.0001".parse().unwrap(),
        levels: vec![(Level::Two, key.clone())],
        hello_key: key,
        hello_interval: Duration::from_secs(3),
    }
}

fn connect_with(settings: Settings, router: RouterModel, max_objects: u32) -> Harness<RouterModel> {
    let common = testing::settings(ProtocolSettings::Isis(settings.clone()), router.broadcast);
    let common = igp::Settings { max_objects, ..common };
    Harness::new(&common, router, |source| {
        Circuit::new(&common, &settings, &testing::interface(), &[source], Now::START).unwrap()
    })
}

fn connect(router: RouterModel) -> Harness<RouterModel> {
    connect_with(settings(router.key.clone()), router, 10_000)
}

fn synced(routers: u16, broadcast: bool) -> Harness<RouterModel> {
    let mut lab = connect(RouterModel::new(routers, broadcast, None));
    assert!(lab.run_until(10, Harness::is_synced));
    lab
}

fn sha(secret: &str) -> Option<Key> {
    Some(Key { algorithm: Algorithm::Sha256, id: 1, secret: secret.into() })
}

#[test]
fn the_ted_is_complete_when_synced_and_follows_changes_despite_packet_loss() {
    let cases = [false, true].into_iter().flat_map(|lan| (0..6).map(move |seed| (lan, seed)));
    for (broadcast, seed) in cases {
        let mut lab =
            connect(RouterModel::new(200, broadcast, sha("secret").filter(|_| seed == 0)));
        lab.loss = 0.25;
        lab.rng = fastrand::Rng::with_seed(seed);
        assert!(lab.run_until(200, Harness::is_synced));
        assert_eq!(lab.links(), [398, 0], "{broadcast} {seed}");
        let change = |number| lab.router.advertise(id(number), &[number - 1, number + 1], 20);
        let changes = (2..100).map(change).collect();
        lab.exchange(changes);
        let is_done = |lab: &Harness<RouterModel>| {
            lab.links_with_metric(20) == 196
                && lab.router.unacknowledged.is_empty()
                && lab.router.lsps.contains_key(&id(TEDD))
        };
        assert!(lab.run_until(200, is_done));
        assert!(lab.router.flooded.iter().eq([&id(TEDD)]));
    }
}

#[test]
fn a_point_to_point_circuit_is_synced_at_once_and_without_csnps_after_a_wait() {
    assert!(connect(RouterModel::new(200, false, None)).run_until(1, Harness::is_synced));
    let mut lab = connect(RouterModel { sends_csnps: false, ..RouterModel::new(200, false, None) });
    assert!(lab.run_until(40, Harness::is_synced) && lab.links() == [398, 0]);
}

#[test]
fn damaged_packets_are_dropped_and_counted_and_the_adjacency_stays() {
    let mut lab = connect(RouterModel::new(100, false, sha("secret")));
    lab.damage = 0.3;
    lab.run(100);
    let health = lab.source.health().clone();
    assert!(health.faults[FaultKind::PacketDropped as usize] > 0);
    assert!(health.faults[FaultKind::AuthenticationFailed as usize] > 0);
    assert_eq!((health.sessions, lab.links()), (1, [198, 0]));
}

#[test]
fn the_own_lsp_allows_no_transit_is_refreshed_and_is_purged_on_stop() {
    for broadcast in [false, true] {
        let mut lab = synced(2, broadcast);
        lab.run(1000);
        let (entry, content) = lab.router.lsps[&id(TEDD)].clone();
        let link_target = if broadcast { lab.router.hello.lan_id } else { id(1).node };
        assert_eq!((entry.sequence, content[0] & 4), (2, 4));
        assert!(content.ends_with(&[&link_target[..], &[255, 255, 255, 0]].concat()));
        lab.stop();
        assert!(lab.router.lsps[&id(TEDD)].0.lifetime == 0 && !lab.router.is_up);
    }
}

#[test]
fn after_a_restart_tedd_continues_from_its_last_sequence_number() {
    for (broadcast, purged) in [(false, false), (false, true), (true, false), (true, true)] {
        let mut first = synced(2, broadcast);
        first.run(1);
        purged.then(|| first.stop());
        let mut second = connect(first.router);
        second.run(11);
        let (entry, _) = second.router.lsps[&id(TEDD)];
        assert!(entry.sequence == 2 && entry.lifetime > 0 && second.out.leave.is_none());
    }
}

#[test]
fn tedd_never_overwrites_a_router_that_has_its_id() {
    let mut router = RouterModel::new(2, false, None);
    router.advertise(id(TEDD), &[2], 10);
    let mut lab = connect(router);
    lab.run(60);
    assert_eq!(lab.leave_reason(), "another router has the system id 0000.0000.03e7");
    lab.stop();
    assert!(lab.router.flooded.is_empty());
}

#[test]
fn tedd_gives_way_to_another_tedd_with_its_id() {
    let mut lab = synced(2, false);
    for round in 0..3 {
        assert!(lab.out.leave.is_none(), "{round}");
        lab.run(6);
        let content = Lsp::leaf(true, &settings(None).area, "tedd", None);
        lab.send(|router| router.replace(id(TEDD), content, 1200));
    }
    assert!(lab.out.leave.is_some());
}

#[test]
fn unreachable_nodes_become_stale_expire_and_come_back() {
    let mut lab = synced(4, false);
    let mut set = |neighbors: &[u16], seconds| {
        lab.send(|router| router.advertise(id(2), neighbors, 10));
        lab.run(seconds);
        lab.links()
    };
    assert_eq!([set(&[1], 119), set(&[1], 2), set(&[1, 3], 0)], [[2, 3], [2, 0], [6, 0]]);
}

#[test]
fn an_lsp_ends_by_purge_or_age_and_an_older_instance_does_not_come_back() {
    let mut lab = synced(2, false);
    let second = LspId { fragment: 1, ..id(1) };
    let old = lab.router.advertise(second, &[7], 20);
    lab.exchange(vec![old.clone()]);
    assert_eq!(lab.links_with_metric(20), 1);
    let purge = lab.router.replace(second, vec![3], 0);
    lab.exchange(vec![purge, old]);
    assert_eq!(lab.links_with_metric(20), 0);
    lab.run(1190);
    assert_eq!(lab.links(), [2, 0]);
    lab.run(11);
    assert_eq!(lab.links(), [0, 0]);
}

#[test]
fn fragments_count_only_with_fragment_0() {
    let mut lab = synced(2, false);
    let frames = vec![
        lab.router.advertise(LspId { fragment: 1, ..id(2) }, &[7], 20),
        lab.router.replace(id(2), vec![3], 0),
    ];
    lab.exchange(frames);
    assert_eq!(lab.links(), [1, 0]);
}

#[test]
fn an_lsp_is_removed_when_csnps_keep_lacking_it() {
    let mut lab = synced(3, true);
    let kept = lab.router.lsps.remove(&id(3)).unwrap();
    lab.run(25);
    lab.router.lsps.insert(id(3), kept);
    lab.run(60);
    assert_eq!(lab.links(), [4, 0]);
    lab.router.lsps.remove(&id(3));
    lab.run(41);
    assert_eq!(lab.links(), [3, 0]);
}

#[test]
fn a_lan_is_in_every_topology_in_which_a_router_joins_it() {
    let mut lab = synced(1, false);
    let lan = LspId { node: [0, 0, 0, 0, 0, 1, 5], fragment: 0 };
    let mut content = vec![3];
    push_tlv(&mut content, 222, &[&[0, 2], &lan.node, &[0, 0, 10, 0]]);
    lab.send(|router| router.advertise(lan, &[1], 0));
    lab.send(|router| router.replace(id(1), content, 1200));
    assert_eq!(lab.count_links(|link| link.key.topology == 2 && link.two_way), 2);
}

#[test]
fn a_silent_router_leaves_a_stale_ted_which_its_return_sweeps() {
    let mut lab = synced(4, false);
    lab.router.is_silent = true;
    lab.run(31);
    assert_eq!(lab.links(), [0, 6]);
    assert_eq!(lab.last_error(), "0000.0000.0001 sent no hello for 30s");
    lab.router = RouterModel::new(3, false, None);
    lab.run(5);
    assert_eq!(lab.links(), [4, 0]);
}

#[test]
fn a_router_that_would_elect_tedd_is_admitted_only_beside_a_better_dis() {
    let mut weak = RouterModel::new(2, true, None);
    weak.hello.priority = 0;
    let mut lab = connect(weak);
    lab.run(20);
    assert!(!lab.router.is_up && lab.last_error().contains("would elect it DIS"));
    let strong =
        Hello { system_id: [7; 6], priority: 1, holding_time: 10, ..lab.router.hello.clone() };
    lab.exchange(vec![frame(7, &strong.encode(Kind::LanHello(Level::Two), None))]);
    lab.run(9);
    assert!(lab.router.is_up);
    lab.run(2);
    assert!(!lab.router.is_up);
}

#[test]
fn each_mismatch_is_reported() {
    let level_1 = |area: &str| Settings {
        area: area.parse().unwrap(),
        levels: vec![(Level::One, None)],
        ..settings(None)
    };
    let router = |edit: fn(&mut RouterModel)| {
        let mut router = RouterModel::new(2, false, None);
        edit(&mut router);
        router
    };
    let with_key = || router(|r| r.key = sha("secret"));
    let silent = router(|r| r.is_silent = true);
    let wrong_lsp_key = Settings { hello_key: sha("secret"), ..settings(sha("other")) };
    let cases = [
        (
            level_1("49.0002"),
            router(|r| r.hello.levels = 3),
            "0000.0000.0001 is in area 49.0001, but the settings say 49.0002",
        ),
        (settings(sha("other")), with_key(), "a hello from 02:00:00:00:00:01: its key differs"),
        (
            settings(None),
            with_key(),
            "its authentication is hmac-sha-256, but the key in the settings is none",
        ),
        (wrong_lsp_key, with_key(), "its key differs"),
        (settings(None), silent, "received no level 2 hello on eth0 for 15s"),
    ];
    for (settings, router, cause) in cases {
        let mut lab = connect_with(settings, router, 100);
        lab.run(20);
        assert!(lab.last_error().contains(cause) && lab.links() == [0, 0], "{}", lab.last_error());
    }
}

#[test]
fn an_lsdb_past_its_limit_makes_tedd_leave() {
    let mut lab = connect_with(settings(None), RouterModel::new(50, false, None), 20);
    lab.run(20);
    assert!(lab.leave_reason().contains("max_objects of 20") && !lab.is_synced());
}

#[test]
fn both_levels_share_a_point_to_point_adjacency_as_far_as_the_router_has_them() {
    let settings =
        Settings { levels: vec![(Level::One, None), (Level::Two, None)], ..settings(None) };
    let common = testing::settings(ProtocolSettings::Isis(settings.clone()), false);
    let level_1 = connect_with(settings.clone(), RouterModel::new(1, false, None), 1).source;
    let circuit = |level_2| {
        let sources = [level_1.clone(), level_2];
        Circuit::new(&common, &settings, &testing::interface(), &sources, Now::START).unwrap()
    };
    let mut lab = Harness::new(&common, RouterModel::new(3, false, None), circuit);
    lab.run(20);
    assert_eq!((lab.links(), level_1.health().sessions), ([4, 0], 0));
}

#[test]
fn refreshes_do_not_prolong_an_initial_sync_without_csnps() {
    let mut lab = connect(RouterModel { sends_csnps: false, ..RouterModel::new(3, false, None) });
    for _ in 0..5 {
        lab.run(10);
        lab.send(|router| router.advertise(id(3), &[2], 10));
    }
    assert!(lab.is_synced());
}

#[test]
fn in_level_2_tedd_is_in_its_neighbours_area_so_that_no_attached_bit_is_set() {
    let settings = Settings { area: "49.0777".parse().unwrap(), ..settings(None) };
    let mut lab = connect_with(settings, RouterModel::new(2, false, None), 100);
    lab.run(2);
    assert_eq!(lab.router.lsps[&id(TEDD)].1[1..7], [1, 4, 3, 0x49, 0, 1]);
}

#[test]
fn a_purge_does_not_hide_a_router_that_returns_with_a_low_sequence_number() {
    for was_stored in [false, true] {
        let mut lab = synced(1 + u16::from(was_stored), false);
        let purge = (0..9).map(|_| lab.router.replace(id(2), vec![3], 0)).last().unwrap();
        lab.exchange(vec![purge]);
        lab.run(50);
        lab.router.lsps.remove(&id(2));
        lab.send(|router| router.advertise(id(2), &[1], 20));
        let seconds = if was_stored { 16 } else { 0 };
        assert!(lab.run_until(seconds, |lab| lab.links_with_metric(20) == 1));
    }
}

#[test]
fn with_a_wrong_key_for_lsps_tedd_leaves_and_spares_the_router_its_retransmissions() {
    let settings = Settings { hello_key: sha("secret"), ..settings(sha("other")) };
    let mut lab = connect_with(settings, RouterModel::new(2, false, sha("secret")), 100);
    lab.run(40);
    assert!(lab.leave_reason().starts_with("every LSP failed authentication: its key differs"));
    assert!(!lab.is_synced());
}

#[test]
fn in_a_recording_a_purged_router_does_not_come_back_with_its_other_fragments() {
    let mut lsdb = super::Lsdb::new(Level::Two, Default::default(), 10, true);
    for (fragment, lifetime) in [(1, 1200), (0, 0)] {
        let entry =
            LspEntry { lifetime, id: LspId { fragment, ..id(1) }, sequence: 1, checksum: 1 };
        lsdb.install(Lsp { entry, content: &[3] }, Now::START.tick).unwrap();
    }
    lsdb.handle_timeouts(Now::START.tick + Duration::from_secs(60));
    assert_eq!(lsdb.poll_timeout(), None);
}

#[test]
fn the_201st_router_on_a_lan_is_ignored() {
    let mut neighbors = super::neighbors::Neighbors::new([0; 6], true);
    let hello = RouterModel::new(1, true, None).hello;
    for number in 1..=201 {
        let hello = Hello { system_id: [0, 0, 0, 0, 0, number], ..hello.clone() };
        neighbors
            .handle_hello(&settings(None), [number; 6], Some(Level::Two), hello, Now::START.tick)
            .unwrap();
    }
    assert!(neighbors.in_level(Level::Two).map(|router| router.hello.system_id[5]).eq(1..=200));
}

#[test]
fn the_debug_log_has_states_the_dis_and_each_lsp() {
    let expected = [
        "Down -> Initializing",
        "Initializing -> Up",
        "elected DIS",
        "received LSP 0000.0000.0001.00-00, sequence 0x00000001, lifetime 1200s (newer)",
        "originated LSP 0000.0000.03e7.00-00, sequence 0x00000001, lifetime 1200s",
        "end of transfer; objects: 1",
        "received LSP 0000.0000.0001.00-00, sequence 0x00000003, lifetime 1200s (newer)",
        "received LSP 0000.0000.0001.00-00, sequence 0x00000003, lifetime 1200s (same)",
        "received LSP 0000.0000.0001.00-00, sequence 0x00000002, lifetime 1200s (older)",
        "originated LSP 0000.0000.03e7.00-00, sequence 0x00000001, lifetime 0s",
        "Up -> Down",
        "no longer the DIS",
    ];
    let lab = connect(RouterModel::new(1, true, sha("secret")));
    let advertise = |router: &mut RouterModel, metric| router.advertise(id(1), &[], metric);
    testing::assert_debug_log(lab, 11, advertise, "0000.0000.0001", &expected);
}
