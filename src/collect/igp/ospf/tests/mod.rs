//! Tests the OSPF circuit against a model of a router.

mod flushes;
mod passive_links;
mod restarts;
mod router;

use std::net::Ipv4Addr;

use self::router::{ADDRESS, RouterModel, id, router_lsa};
use super::{Circuit, Settings};
use crate::{
    collect::igp::{
        self, ProtocolSettings,
        testing::{self, Harness},
    },
    model::{FaultKind, Now},
    wire::{
        key::{Algorithm, Key},
        ospf::{Kind, LsaHeader, LsaKey, MAX_AGE, Sender},
        testing::hex,
    },
};

/// Router ids for tedd: one below the model's, which makes tedd the slave, and one above.
const TEDD_IDS: [Ipv4Addr; 2] = [Ipv4Addr::new(10, 0, 0, 9), Ipv4Addr::new(11, 0, 0, 9)];

fn our_settings(router_id: Ipv4Addr, key: Option<Key>) -> Settings {
    let sender = Sender { router_id, area: Ipv4Addr::UNSPECIFIED, key };
    Settings { sender, hello_interval: 1, dead_interval: 40 }
}

fn connect_with(
    router_id: Ipv4Addr,
    key: Option<Key>,
    router: RouterModel,
    max_objects: u32,
) -> Harness<RouterModel> {
    let settings = our_settings(router_id, key);
    let broadcast = router.hello.designated[0] == ADDRESS;
    let common = testing::settings(ProtocolSettings::Ospf(settings.clone()), broadcast);
    let common = igp::Settings { max_objects, ..common };
    Harness::new(&common, router, |source| {
        Circuit::new(&common, &settings, &testing::interface(), &source, Now::START).unwrap()
    })
}

fn connect(router: RouterModel) -> Harness<RouterModel> {
    connect_with(TEDD_IDS[0], router.sender.key.clone(), router, 10_000)
}

fn synced(routers: u16, broadcast: bool) -> Harness<RouterModel> {
    let mut lab = connect(RouterModel::new(routers, broadcast, None));
    assert!(lab.run_until(3, Harness::is_synced));
    lab
}

fn md5(secret: &str) -> Option<Key> {
    Some(Key { algorithm: Algorithm::Md5, id: 1, secret: secret.into() })
}

fn link_ids(lab: &Harness<RouterModel>) -> Vec<String> {
    let short_id = |id: String| id.replace("ospfv2:0:area0.0.0.0:", "");
    let snapshot = lab.ted.snapshot();
    let mut link_ids =
        Vec::from_iter(snapshot.links.iter().map(|link| short_id(link.key.to_string())));
    link_ids.sort();
    link_ids
}

#[test]
fn the_ted_is_complete_when_synced_and_follows_changes_despite_packet_loss() {
    for seed in 0..12 {
        let router = RouterModel::new(200, seed % 2 == 1, md5("secret").filter(|_| seed < 4));
        let router_id = TEDD_IDS[seed as usize / 2 % 2];
        let mut lab = connect_with(router_id, router.sender.key.clone(), router, 10_000);
        lab.loss = 0.25;
        lab.rng = fastrand::Rng::with_seed(seed);
        assert!(lab.run_until(100, Harness::is_synced), "{seed}");
        assert_eq!(lab.links(), [398, 0], "{seed}");
        let change = |number| lab.router.advertise(id(number), &[number - 1, number + 1], 20);
        let changes = (2..100).map(change).collect();
        lab.exchange(changes);
        let is_done = |lab: &Harness<RouterModel>| {
            lab.links_with_metric(20) == 196
                && lab.router.unacknowledged.is_empty()
                && lab.router.lsas.contains_key(&router_lsa(router_id))
        };
        assert!(lab.run_until(100, is_done), "{seed}");
        assert!(lab.router.flooded.iter().eq([&router_lsa(router_id)]));
        assert_eq!(lab.source.health().sessions, 1);
    }
}

#[test]
fn damaged_packets_are_dropped_and_counted_and_the_adjacency_stays() {
    let mut lab = connect(RouterModel::new(100, false, None));
    lab.damage = 0.3;
    lab.run(100);
    let health = lab.source.health().clone();
    assert!(health.faults[FaultKind::PacketDropped as usize] > 0);
    assert_eq!((health.sessions, lab.links()), (1, [198, 0]));
}

#[test]
fn an_lsa_with_a_wrong_checksum_is_neither_stored_nor_acknowledged() {
    let mut lab = synced(2, false);
    let mut body = lab.router.advertise(id(2), &[1], 20).split_off(44);
    *body.last_mut().unwrap() = 21;
    lab.send(|router| router.packet(Kind::Update, &body));
    assert_eq!((lab.links_with_metric(10), lab.router.unacknowledged.len()), (2, 1));
}

#[test]
fn a_replayed_packet_is_refused() {
    let mut lab = connect(RouterModel::new(2, false, md5("secret")));
    let first_hello = lab.router.packet(Kind::Hello, &lab.router.hello.encode());
    lab.run(5);
    lab.exchange(vec![first_hello]);
    assert!(lab.last_error().contains("it may be a replay") && lab.links() == [2, 0]);
}

#[test]
fn the_own_lsa_allows_no_transit_is_refreshed_and_is_flushed_on_stop() {
    for (broadcast, link) in [(false, "0aff0001 0a000009 01"), (true, "0a000001 0a000009 02")] {
        let mut lab = synced(2, broadcast);
        lab.run(1801);
        let (header, body) = lab.router.lsas[&router_lsa(TEDD_IDS[0])].clone();
        assert_eq!((header.sequence, header.options), (LsaHeader::FIRST_SEQUENCE + 1, 0x22));
        assert_eq!(body, hex(&format!("00000001 {link} 00 ffff")));
        lab.stop();
        assert!(lab.router.lsas[&router_lsa(TEDD_IDS[0])].0.is_flushed());
        assert!(lab.router.exchange.is_none());
    }
}

#[test]
fn after_a_restart_tedd_continues_from_its_last_sequence_number() {
    for flushed in [false, true] {
        let mut first = synced(2, false);
        first.run(3 * 1800 + 1);
        flushed.then(|| first.stop());
        let mut second = connect(first.router);
        second.run(11);
        let (header, _) = second.router.lsas[&router_lsa(TEDD_IDS[0])];
        assert_eq!(header.sequence, LsaHeader::FIRST_SEQUENCE + 4);
        assert!(!header.is_flushed() && second.out.leave.is_none());
    }
}

#[test]
fn tedd_never_overwrites_a_router_that_has_its_id() {
    let mut lab = connect_with(id(3), None, RouterModel::new(3, false, None), 100);
    lab.run(60);
    assert_eq!(lab.leave_reason(), "another router has the router id 10.255.0.3");
    lab.stop();
    assert!(lab.router.flooded.is_empty());
}

#[test]
fn an_lsa_ends_at_max_age_whether_it_is_flushed_or_grows_old() {
    let mut lab = synced(3, false);
    let key = router_lsa(id(3));
    let body = lab.router.lsas[&key].1.clone();
    for (age, seconds, links) in [
        (MAX_AGE, 0, 3),
        (MAX_AGE - 10, 9, 4),
        (MAX_AGE - 10, 11, 3),
        (0x8000 | (MAX_AGE - 10), 11, 4),
    ] {
        lab.send(|router| router.replace(key, body.clone(), age));
        lab.run(seconds);
        assert_eq!(lab.links(), [links, 0], "{age}");
    }
}

#[test]
fn a_lan_is_the_same_in_whatever_order_its_lsas_come_and_leftovers_make_no_link() {
    let lsas = [
        (router_lsa(id(1)), "00000001 0a000105 0a000101 02 00 000a"),
        (LsaKey { router: id(5), kind: 2, id: 0x0a00_0105 }, "ffffff00 0aff0001 0aff0005"),
        (
            LsaKey { router: id(1), kind: 10, id: 1 << 24 },
            "00020020 00010001 02000000 00020004 0a000105 00030004 0a000101 001b0004 000003e8",
        ),
    ];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let mut lab = synced(0, false);
        let send = |lab: &mut Harness<RouterModel>, index: usize, age| {
            lab.send(|router| router.replace(lsas[index].0, hex(lsas[index].1), age));
        };
        order.into_iter().for_each(|index| send(&mut lab, index, 0));
        let to_lan = "10.255.0.1_10.255.0.5-10.0.1.5_10.0.1.1";
        let all = [to_lan, "10.255.0.5-10.0.1.5_10.255.0.1", "10.255.0.5-10.0.1.5_10.255.0.5"];
        assert_eq!(link_ids(&lab), all);
        assert_eq!((lab.source.links_with_metrics(), lab.links_with_metric(10)), (1, 1));
        send(&mut lab, 1, MAX_AGE);
        send(&mut lab, 0, 0);
        assert_eq!(link_ids(&lab), [to_lan]);
        send(&mut lab, 0, MAX_AGE);
        assert_eq!(link_ids(&lab), [""; 0]);
    }
}

#[test]
fn an_external_route_from_another_area_is_not_stale() {
    let mut lab = synced(2, false);
    let key = LsaKey { router: id(77), kind: 5, id: 0 };
    lab.send(|router| router.replace(key, hex("00000000 80000001 00000000 00000000"), 0));
    let snapshot = lab.ted.snapshot();
    let prefixes: Vec<_> =
        snapshot.prefixes.iter().map(|prefix| (prefix.key.to_string(), prefix.stale)).collect();
    assert_eq!(prefixes, [("ospfv2:0:10.255.0.77_0.0.0.0/0_type4".to_owned(), false)]);
}

#[test]
fn a_router_that_restarts_or_falls_silent_leaves_a_stale_ted_which_its_return_sweeps() {
    let mut lab = synced(4, false);
    lab.router = RouterModel::new(3, false, None);
    assert!(lab.run_until(2, |lab| lab.links() == [0, 6]));
    assert!(lab.run_until(5, |lab| lab.links() == [4, 0]));
    lab.router.is_silent = true;
    lab.run(41);
    assert_eq!(lab.links(), [0, 4]);
    assert_eq!(lab.last_error(), "10.255.0.1 sent no hello for 40s");
}

#[test]
fn tedd_adapts_to_a_stub_area_and_to_a_smaller_mtu() {
    for router_id in TEDD_IDS {
        let mut router = RouterModel { mtu: 1400, ..RouterModel::new(2, false, None) };
        router.hello.options = 0;
        assert!(connect_with(router_id, None, router, 100).run_until(8, Harness::is_synced));
    }
}

#[test]
fn each_mismatch_is_reported() {
    type Edit = fn(&mut RouterModel);
    let cases: [(Edit, &str); 7] = [
        (
            |router| router.hello.interval = 10,
            "hello_interval 10s and dead_interval 40s, but the settings say 1s and 40s",
        ),
        (|router| router.sender.area = 7.into(), "is in area 0.0.0.7"),
        (
            |router| router.sender.key = md5("secret"),
            "its authentication is md5, but the key in the settings is none",
        ),
        (|router| router.mtu = 9000, "has an MTU of 9000, but eth0 has 1500"),
        (
            |router| router.hello.mask = [255, 255, 0, 0].into(),
            "with the mask 255.255.0.0, but tedd's interface has 10.0.0.9/24",
        ),
        (|router| router.hello.priority = 0, "no designated router"),
        (|router| router.is_silent = true, "received no hello on eth0 for 15s"),
    ];
    for (edit, cause) in cases {
        let mut router = RouterModel::new(2, true, None);
        edit(&mut router);
        let mut lab = connect_with(TEDD_IDS[0], None, router, 100);
        lab.run(40);
        assert!(lab.last_error().contains(cause) && !lab.is_synced(), "{}", lab.last_error());
    }
}

#[test]
fn an_lsdb_past_its_limit_makes_tedd_leave() {
    let mut lab = connect_with(TEDD_IDS[0], None, RouterModel::new(50, false, None), 20);
    lab.run(20);
    assert!(lab.leave_reason().contains("max_objects of 20") && !lab.is_synced());
}

#[test]
fn a_router_past_its_limit_makes_tedd_leave() {
    let mut lab = synced(2, false);
    for number in 0..70 {
        assert!(lab.out.leave.is_none(), "{number}");
        let key = LsaKey { router: id(2), kind: 10, id: 8 << 24 | number };
        lab.send(|router| router.replace(key, [hex("0063ea5c"), vec![0; 59_996]].concat(), 0));
    }
    assert!(lab.leave_reason().contains("router 10.255.0.2 has over 16384 LSAs, or 4 MiB"));
}

#[test]
fn a_router_with_too_many_small_advertisements_makes_tedd_leave() {
    let mut lab = connect_with(TEDD_IDS[0], None, RouterModel::new(2, false, None), 20_000);
    assert!(lab.run_until(20, Harness::is_synced));
    let mut packet = |number: u32| {
        let key = LsaKey { router: id(7), kind: 10, id: 8 << 24 | number };
        lab.router.replace(key, hex("00630000"), 0)
    };
    let up_to_limit = Vec::from_iter((0..16_384).map(&mut packet));
    let past_limit = packet(16_384);
    lab.exchange(up_to_limit);
    assert!(lab.out.leave.is_none());
    lab.exchange(vec![past_limit]);
    assert!(lab.leave_reason().contains("has over 16384 LSAs"));
}

#[test]
fn the_201st_router_on_a_lan_is_ignored() {
    let settings = our_settings(TEDD_IDS[0], None);
    let mut neighbors = super::neighbors::Neighbors::new("10.0.0.254/24".parse().unwrap(), true);
    for number in 1..=201 {
        let address = [10, 0, 0, number].into();
        let hello = RouterModel::new(1, true, None).hello;
        neighbors
            .handle_hello(&settings, id(number.into()), address, hello, Now::START.tick)
            .unwrap();
    }
    assert!(neighbors.all.iter().map(|router| router.address.octets()[3]).eq(1..=200));
}

#[test]
fn the_debug_log_has_states_the_dr_and_each_lsa() {
    let expected = [
        "Down -> Init",
        "Init -> ExStart",
        "elected DR",
        "ExStart -> Exchange",
        "Exchange -> Loading",
        "received LSA 10.255.0.1 of type 1 from 10.255.0.1, sequence 0x80000001, age 0s (newer)",
        "Loading -> Full",
        "originated LSA 10.0.0.9 of type 1 from 10.0.0.9, sequence 0x80000001, age 0s",
        "end of transfer; objects: 1",
        "received LSA 10.255.0.1 of type 1 from 10.255.0.1, sequence 0x80000003, age 0s (newer)",
        "received LSA 10.255.0.1 of type 1 from 10.255.0.1, sequence 0x80000003, age 0s (same)",
        "received LSA 10.255.0.1 of type 1 from 10.255.0.1, sequence 0x80000002, age 0s (older)",
        "originated LSA 10.0.0.9 of type 1 from 10.0.0.9, sequence 0x80000001, age 3600s",
        "Full -> Down",
        "no longer the DR",
    ];
    let lab = connect(RouterModel::new(1, true, md5("secret")));
    let advertise = |router: &mut RouterModel, metric| router.advertise(id(1), &[], metric);
    testing::assert_debug_log(lab, 5, advertise, "10.255.0.1", &expected);
}
