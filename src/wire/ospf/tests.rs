use std::cmp::Ordering;

use super::*;
use crate::{
    model::{LinkAttributes, NodeAdvertisement, NodeKey, Sid, text::Hex},
    wire::testing::{captured, hex, mutate},
};

const ROUTER: (u16, u32) = (1, 0);
const TE: (u16, u32) = (10, 1 << 24);

fn tlv(kind: u16, value: &str) -> String {
    let value = hex(value);
    let padding = "00".repeat(value.len().next_multiple_of(4) - value.len());
    format!("{kind:04x}{:04x}{}{padding}", value.len(), Hex(&value))
}

fn te_link(subs: &[(u16, &str)]) -> String {
    tlv(2, &subs.iter().map(|(kind, value)| tlv(*kind, value)).collect::<String>())
}

fn node() -> NodeKey {
    "ospfv2:1:area0.0.0.0:1.1.1.1".parse().unwrap()
}

fn lsa_key(kind: u16, id: u32) -> LsaKey {
    LsaKey { router: [1; 4].into(), kind, id }
}

fn advertisement(version: Version, lsas: &[((u16, u32), String)]) -> NodeAdvertisement {
    let bodies =
        Vec::from_iter(lsas.iter().map(|&((kind, id), ref body)| (lsa_key(kind, id), hex(body))));
    let lsas = bodies.iter().map(|(key, body)| (*key, &body[..]));
    decode_router(version, node(), lsas, false, &mut |_| Some([9; 4].into()))
}

/// Each link's far end, local end, IGP metric and TE metric.
fn links(version: Version, lsas: &[((u16, u32), String)]) -> Vec<String> {
    let show = |crate::model::AdvertisedLink { remote, link, .. }| {
        let LinkAttributes { igp_metric, te_metric, .. } = link.attributes;
        format!("{} {:?} {igp_metric:?} {te_metric:?}", remote.igp_id, link.ends.local_end())
    };
    advertisement(version, lsas).links.into_iter().map(show).collect()
}

#[test]
fn the_router_lsa_decides_which_links_exist_and_until_then_te_lsas_give_them() {
    let listed = te_link(&[(1, "01"), (2, "02020202"), (3, "0a000001"), (5, "00000007")]);
    let unlisted = te_link(&[(1, "01"), (2, "02020202"), (3, "0a000005"), (5, "00000008")]);
    let te = (TE, format!("{}{unlisted}{listed}", tlv(1, "01010101")));
    assert_eq!(
        links(Version::V2, std::slice::from_ref(&te)),
        ["2.2.2.2 Address(10.0.0.5) None Some(8)", "2.2.2.2 Address(10.0.0.1) None Some(7)"]
    );
    assert!(
        advertisement(Version::V2, std::slice::from_ref(&te)).links[0].link.notes()[0]
            .contains("Router-LSA has not been received")
    );
    let router =
        (ROUTER, "0000 0002 02020202 0a000001 01 00 000a 02020202 0a000009 01 00 000b".to_owned());
    assert_eq!(
        links(Version::V2, &[router, te]),
        ["2.2.2.2 Address(10.0.0.1) Some(10) Some(7)", "2.2.2.2 Address(10.0.0.9) Some(11) None"]
    );
}

#[test]
fn a_lan_is_joined_by_local_address_although_its_te_lsa_names_a_former_designated_router() {
    let te = (TE, te_link(&[(1, "02"), (2, "0a000004"), (3, "0a000001"), (5, "00000007")]));
    let router = (ROUTER, "0000 0001 0a000003 0a000001 02 00 000a".to_owned());
    assert_eq!(
        links(Version::V2, &[router, te]),
        ["9.9.9.9-10.0.0.3 Address(10.0.0.1) Some(10) Some(7)"]
    );
}

#[test]
fn unnumbered_links_are_joined_by_number_and_never_by_a_guess() {
    let router = (ROUTER, "0000 0003 02020202 00000005 01 00 000a 02020202 00000006 01 00 000a 03030303 00000007 01 00 000a".to_owned());
    let to = |id, metric| te_link(&[(1, "01"), (2, id), (5, metric)]);
    let numbered =
        te_link(&[(1, "01"), (2, "02020202"), (11, "00000006 00000009"), (5, "00000006")]);
    let metrics = |te: String| {
        let links = advertisement(Version::V2, &[router.clone(), (TE, te)]).links;
        Vec::from_iter(links.iter().map(|advertised| advertised.link.attributes.te_metric))
    };
    assert_eq!(metrics(numbered + &to("03030303", "00000007")), [None, Some(6), Some(7)]);
    assert_eq!(metrics(to("02020202", "00000005")), [None; 3]);
}

#[test]
fn a_high_interface_index_is_not_mistaken_for_an_address() {
    let router =
        (ROUTER, "0000 0002 02020202 1a000000 01 00 000a 02020202 1a000200 01 00 000b".to_owned());
    let te = |ids, metric| te_link(&[(1, "01"), (2, "02020202"), (11, ids), (5, metric)]);
    let te = te("1a000200 00000002", "00000002") + &te("1a000000 00000001", "00000001");
    assert_eq!(
        links(Version::V2, &[router, (TE, te)]),
        [
            "2.2.2.2 LinkId(436207616) Some(10) Some(1)",
            "2.2.2.2 LinkId(436208128) Some(11) Some(2)"
        ]
    );
}

#[test]
fn an_extended_link_tlv_describes_only_one_of_equal_links() {
    let router = (ROUTER, format!("0000 0002 {}", "02020202 0a000001 01 00 000a".repeat(2)));
    let extended = tlv(1, &format!("01000000 02020202 0a000001 {}", tlv(2, "e0000000 003a99")));
    let links = advertisement(Version::V2, &[router, ((10, 8 << 24), extended)]).links;
    assert!(links.iter().map(|advertised| advertised.link.details.is_some()).eq([true, false]));
}

#[test]
fn an_inter_as_link_needs_no_entry_in_the_router_lsa() {
    let te = te_link(&[
        (1, "01"),
        (3, "0a000001"),
        (21, "0000fde9"),
        (22, "c0000209"),
        (27, "000003e8"),
    ]);
    let links =
        advertisement(Version::V2, &[(ROUTER, "00000000".into()), ((11, 6 << 24), te)]).links;
    assert_eq!(links[0].remote.to_string(), "ospfv2:65001:192.0.2.9");
    assert_eq!(links[0].link.attributes.delay.unwrap().value.0, 1000);
}

#[test]
fn extended_lsas_add_sids_and_applications() {
    let application =
        tlv(10, &format!("04 00 0000 10000000 {}{}", tlv(12, "000003e8"), tlv(22, "00000009")));
    let subs = [tlv(2, "e0000000 003a99"), application, tlv(8, "0a000002"), tlv(2, "00")].concat();
    let lsas = [
        (ROUTER, "0300 0002 02020202 0a000001 01 00 000a 01010101 ffffffff 03 00 0001".into()),
        (
            (10, 4 << 24),
            [tlv(7, "7231"), tlv(9, &format!("001f40 00 {}", tlv(1, "003e80"))), tlv(12, "0108")]
                .concat(),
        ),
        ((10, 8 << 24), tlv(1, &format!("01000000 02020202 0a000001 {subs}"))),
    ];
    let NodeAdvertisement { node, links, prefixes, .. } = advertisement(Version::V2, &lsas);
    let node = node.unwrap();
    let link = &links[0].link;
    assert_eq!(
        (node.name.as_deref(), node.flags, node.srgb[0].first, node.msds[0].depth),
        (Some("r1"), Some(0x30), 16000, 8)
    );
    let body = hex(&tlv(1, &format!("01 20 00 40 01010101 {}", tlv(2, "00000000 00000007"))));
    let key = lsa_key(10, 7 << 24);
    let extended = decode_route(Version::V2, self::node(), key, &body).unwrap().prefixes;
    assert_eq!(
        (prefixes.len(), prefixes[0].1.metric, extended[0].0, extended[0].1.sids[0].sid),
        (1, Some(1), prefixes[0].0, Sid::Index(7))
    );
    assert_eq!(link.details.as_ref().unwrap().adjacency_sids[0].sid, Sid::Label(15001));
    assert_eq!(link.ends.remote_addresses.len(), 1);
    assert_eq!(link.sets()[0].attributes.te_metric, Some(9));
    assert_eq!(link.attributes.delay.unwrap().value.0, 1000);
    assert_eq!(link.notes()[0], "skipped a TLV: TLV 2 has length 1, expected 7 or 8");
}

#[test]
fn version_3_is_joined_by_the_neighbours_interface() {
    let router = (
        (0x2001, 0),
        "00 000013 0100 000a 00000005 00000006 02020202 0100 000b 00000007 00000008 02020202"
            .to_owned(),
    );
    let te = te_link(&[
        (1, "01"),
        (18, "00000008 02020202"),
        (19, "20010db8000000000000000000000001"),
        (5, "00000007"),
    ]);
    assert_eq!(
        links(Version::V3, &[router, ((0xa00a, 1), te)]),
        ["2.2.2.2 LinkId(5) Some(10) None", "2.2.2.2 Address(2001:db8::1) Some(11) Some(7)"]
    );
}

#[test]
fn summary_and_nssa_routes_have_their_route_type() {
    let route = |kind, body| {
        let lsa = lsa_key(kind, 0x0a00_00ff);
        let prefixes = decode_route(Version::V2, node(), lsa, &hex(body)).unwrap().prefixes;
        let (key, prefix) = prefixes.into_iter().next()?;
        Some((key.prefix.to_string(), key.ospf_route_type, prefix.metric, prefix.route_tags))
    };
    assert_eq!(
        route(3, "ffffff00 00000014"),
        Some(("10.0.0.0/24".into(), Some(2), Some(20), vec![]))
    );
    assert_eq!(
        route(7, "ffffff00 80000014 00000000 00000005"),
        Some(("10.0.0.0/24".into(), Some(6), Some(20), vec![5]))
    );
    assert_eq!(route(3, "ffffff00 00ffffff"), None);
}

#[test]
fn the_newer_instance_is_found_by_number_checksum_and_age() {
    let key = lsa_key(1, 0);
    let header = |(sequence, checksum, age)| LsaHeader {
        age,
        options: 0,
        key,
        sequence,
        checksum,
        length: 20,
    };
    let rising = [
        (LsaHeader::FIRST_SEQUENCE, 9, 0),
        (-1, 9, 3600),
        (1, 1, 0),
        (1, 2, 1000),
        (1, 2, 99),
        (1, 2, 3600),
    ]
    .map(header);
    assert!(
        rising.is_sorted_by(
            |older, newer| older.compare(newer).is_lt() && newer.compare(older).is_gt()
        )
    );
    assert_eq!(header((1, 2, 900)).compare(&header((1, 2, 0x8000))), Ordering::Equal);
}

#[test]
fn frrs_packets_and_lsas_are_encoded_to_the_same_bytes() {
    let mut count = 0;
    for bytes in captured("frr8-ospf.pcap") {
        let packet = Packet::decode(&bytes).unwrap();
        let sender = Sender { router_id: packet.router_id, area: packet.area, key: None };
        assert_eq!(packet.verify_checksum(), Ok(()));
        assert_eq!(sender.encode(packet.kind, packet.body, 0), bytes);
        for lsa in Lsa::list(Version::V2, packet.body)
            .filter(|_| packet.kind == Kind::Update)
            .map(Result::unwrap)
        {
            assert_eq!(Lsa::new(lsa.header, lsa.body).header, lsa.header);
            count += 1;
        }
    }
    assert_eq!(count, 293);
}

#[test]
fn no_mutation_of_a_real_packet_panics() {
    let real = captured("frr8-ospf.pcap");
    let mut rng = fastrand::Rng::with_seed(2328);
    let mut links = 0;
    let key = Key { algorithm: Algorithm::Md5, id: 0, secret: b"k".into() };
    let kinds = [
        (1, 0),
        TE,
        (10, 4 << 24),
        (10, 7 << 24),
        (10, 8 << 24),
        (5, 0),
        (0x2001, 0),
        (0x2009, 0),
        (0x4005, 0),
        (0xa00a, 0),
    ];
    for original in real.iter().cycle().take(10_000) {
        if let Ok(packet) = Packet::decode(&mutate(original, &mut rng)) {
            let _ = (packet.verify(Some(&key)), packet.verify_checksum());
            Lsa::list(packet.version, packet.body).for_each(drop);
            let _ = (Hello::decode(packet.body), DatabaseDescription::decode(packet.body));
        }
        let lsas = Lsa::list(Version::V2, &original[24..]).flatten().map(|lsa| {
            let (kind, id) = if rng.bool() {
                kinds[rng.usize(..kinds.len())]
            } else {
                (lsa.header.key.kind, lsa.header.key.id)
            };
            (LsaKey { kind, id, ..lsa.header.key }, mutate(lsa.body, &mut rng))
        });
        let lsas: Vec<_> = lsas.collect();
        let all = || lsas.iter().map(|(key, body)| (*key, &body[..]));
        for version in [Version::V2, Version::V3] {
            links += decode_router(version, node(), all(), false, &mut |_| None).links.len();
            for (key, body) in all() {
                decode_route(version, node(), key, body);
                decode_network(version, node(), (0, body), all());
            }
        }
    }
    assert!(links > 1000);
}

#[test]
fn a_te_link_is_passive_only_with_a_subnet_of_its_own_and_never_from_frr() {
    let count = |router: &str, te: String| {
        let all = advertisement(Version::V2, &[(ROUTER, format!("00000000 {router}")), (TE, te)]);
        all.links
            .iter()
            .filter(|advertised| advertised.link.attributes.igp_metric.is_none())
            .count()
    };
    let te = |kind| te_link(&[(1, kind), (2, "02020202"), (3, "0a000001")]);
    let stub = "0a000000 fffffffc 03 00 000a";
    assert_eq!(count(stub, te("01")), 1);
    assert_eq!(count(stub, te("02")), 0);
    assert_eq!(count(stub, tlv(1, "01010101") + &te("01")), 0);
    assert_eq!(count("0a000004 fffffffc 03 00 000a", te("01")), 0);
    assert_eq!(count("0a000001 ffffffff 03 00 000a", te("01")), 0);
    assert_eq!(count(&format!("{stub} 03030303 0a000001 01 00 000a"), te("01")), 0);
}

#[test]
fn an_inter_as_link_has_all_remote_ids_or_else_is_named_by_its_address() {
    let read = |more: &[(u16, &str)]| {
        let te = te_link(&[&[(1, "01"), (21, "0000fde9")], more].concat());
        advertisement(Version::V2, &[(ROUTER, "00000000".into()), ((10, 6 << 24), te)])
    };
    let far_end = |more| {
        let crate::model::AdvertisedLink { remote, mut link, .. } = read(more).links.remove(0);
        (remote.igp_id.to_string(), link.details_mut().remote_router_ids.len(), link.notes().len())
    };
    const IPV6: &str = "20010db8000000000000000000000009";
    assert_eq!(far_end(&[(24, IPV6), (22, "c0000209")]), ("192.0.2.9".into(), 2, 0));
    assert_eq!(far_end(&[(23, IPV6)]), ("2001:db8::9".into(), 1, 0));
    assert_eq!(far_end(&[(4, "0a000002")]), ("10.0.0.2".into(), 0, 1));
    let nameless = read(&[]);
    assert!(nameless.links.is_empty() && nameless.node.unwrap().missing_reason.is_some());
}

#[test]
fn sids_are_labels_or_indexes_by_their_flags() {
    let router = (ROUTER, "0000 0001 02020202 0a000001 01 00 000a".to_owned());
    let sids = tlv(2, "60000000 00003a99") + &tlv(3, "00000000 03030303 000016");
    let extended = tlv(1, &format!("01000000 02020202 0a000001 {sids}"));
    let mut link =
        advertisement(Version::V2, &[router, ((10, 8 << 24), extended)]).links.remove(0).link;
    let sids = link.details_mut().adjacency_sids.iter().map(|sid| sid.sid);
    assert_eq!(Vec::from_iter(sids), [Sid::Label(15001), Sid::Index(22)]);

    let body = hex(&tlv(2, &format!("20 00 0005 00000000 01010101 {}", tlv(2, "00000000 000007"))));
    let prefixes = decode_route(Version::V2, node(), lsa_key(10, 7 << 24), &body).unwrap().prefixes;
    assert_eq!(prefixes[0].1.ranges[0].sids[0].sid, Sid::Index(7));
}
