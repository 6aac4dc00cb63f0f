use super::*;
use crate::{
    model::{
        Application, IgpId, Link, LinkAttributes, MissingReason, NodeAdvertisement, Sid, text::Hex,
    },
    wire::testing::{captured, hex, mutate},
};

const R1: &str = "isis-l2:1:0000.0000.0001";
const R2: &str = "00000000000200";

fn tlv(kind: u8, value: &str) -> String {
    format!("{kind:02x}{:02x}{}", hex(value).len(), Hex(&hex(value)))
}

fn neighbor(subs: &[String]) -> String {
    format!("{R2} 00000a {}", &tlv(0, &subs.concat())[2..])
}

/// Decodes an LSP whose fragments have these TLVs.
fn decode_lsp(fragments: &[&[String]]) -> NodeAdvertisement {
    let contents: Vec<Vec<u8>> =
        fragments.iter().map(|tlvs| hex(&format!("07{}", tlvs.concat()))).collect();
    decode_node(R1.parse().unwrap(), (0..).zip(contents.iter().map(Vec::as_slice)))
}

fn link(subs: &[String]) -> Link {
    decode_lsp(&[&[tlv(22, &neighbor(subs))]]).links.remove(0).link
}

fn pdu(bytes: &[u8]) -> Pdu<'_> {
    Pdu::decode(bytes).unwrap().unwrap()
}

#[test]
fn bandwidths_are_read_in_both_lengths() {
    let [short, long] = ["", "00"]
        .map(|reserved| link(&[37, 38, 39].map(|kind| tlv(kind, &format!("{reserved}4cee6b28")))));
    assert_eq!(short.attributes.utilized.unwrap().bps(), 1_000_000_000);
    assert!(short.traffic().is_some() && short == long);
}

#[test]
fn a_bad_sub_tlv_is_skipped_with_a_note_and_the_others_count() {
    let link = link(&[tlv(33, "0003e8"), tlv(18, "000007"), tlv(200, "aa")]);
    assert_eq!((link.attributes.delay, link.attributes.te_metric), (None, Some(7)));
    assert_eq!(link.notes(), ["skipped a TLV: TLV 33 has length 3, expected 4"]);
    assert_eq!(link.details.unwrap().unknown[0].kind, 200);
}

#[test]
fn a_tlv_that_overruns_loses_only_the_rest_of_its_fragment() {
    let NodeAdvertisement { node, links, .. } =
        decode_lsp(&[&[tlv(137, "7231"), "16ff00".into()], &[tlv(22, &neighbor(&[]))]]);
    let node = node.unwrap();
    assert!(node.is_overloaded());
    assert!(matches!(node.missing_reason, Some(MissingReason::TlvSkipped(_))));
    assert_eq!((node.name.as_deref(), links.len()), (Some("r1"), 1));
}

#[test]
fn the_parts_of_a_link_are_joined_across_fragments_and_parallel_links_are_not() {
    let part = |address: &str, more: String| tlv(22, &neighbor(&[tlv(6, address), more]));
    let srlgs = tlv(138, &format!("{R2} 01 0a000001 0a000002 00000064 00000065"));
    let first = [part("0a000001", tlv(33, "000003e8")), part("0a000005", String::new()), srlgs];
    let links = decode_lsp(&[&first, &[part("0a000001", tlv(18, "000007"))]]).links;
    let values = |link: &LinkAttributes| {
        (link.delay.is_some(), link.te_metric, link.srlgs.as_deref().cloned())
    };
    let found: Vec<_> =
        links.iter().map(|advertised| values(&advertised.link.attributes)).collect();
    assert_eq!(found, [(true, Some(7), Some(vec![100, 101])), (false, None, None)]);
    assert_eq!(decode_lsp(&[&[tlv(22, &neighbor(&[]).repeat(2))]]).links.len(), 2);
}

#[test]
fn entries_are_joined_only_if_all_their_identifiers_agree() {
    let part =
        |ids: &str, more: String| tlv(22, &neighbor(&[tlv(6, "0a000001"), ids.into(), more]));
    let [a, b] = ["00000001 00000000", "00000002 00000000"].map(|ids| tlv(4, ids));
    let delay = || tlv(33, "000003e8");
    let metric = || tlv(18, "000007");
    let parts = [part(&a, delay()), part(&b, delay()), part("", metric()), part(&b, metric())];
    let links = decode_lsp(&[&parts]).links;
    assert_eq!(links.len(), 2);
    for advertised in links {
        assert_eq!(advertised.link.attributes.present_fields().iter().count(), 3);
    }
}

#[test]
fn ipv4_srlgs_win_over_ipv6_srlgs_and_application_srlgs_over_both() {
    let address = "20010db8000000000000000000000001";
    let tlvs = [
        tlv(22, &neighbor(&[tlv(6, "0a000001"), tlv(12, address), tlv(16, "81 00 40")])),
        tlv(139, &format!("{R2} 00 {address} 00000002")),
        tlv(138, &format!("{R2} 01 0a000001 0a000002 00000001")),
        tlv(238, &format!("{R2} 01 00 40 06 {} 00000003", tlv(6, "0a000001"))),
    ];
    let link = decode_lsp(&[&tlvs]).links.remove(0).link;
    assert_eq!(
        [&link.attributes, &link.sets()[0].attributes].map(|set| set.srlgs.as_deref().cloned()),
        [Some(vec![1]), Some(vec![3])]
    );
}

#[test]
fn srlgs_find_unnumbered_and_ipv6_links_and_their_application() {
    let address = "20010db8000000000000000000000001";
    let link_local = tlv(12, "fe800000000000000000000000000001");
    let tlvs = [
        tlv(22, &neighbor(&[tlv(4, "00000005 00000006")])),
        tlv(222, &format!("0002 {}", neighbor(&[tlv(12, address), link_local]))),
        tlv(138, &format!("{R2} 00 00000005 00000006 00000001")),
        tlv(139, &format!("{R2} 00 {address} 00000002")),
        tlv(238, &format!("{R2} 01 00 40 12 {} 00000003", tlv(12, address))),
    ];
    let links = decode_lsp(&[&tlvs]).links;
    let srlgs = |values: &LinkAttributes| values.srlgs.as_deref().cloned().unwrap();
    assert_eq!(srlgs(&links[0].link.attributes), vec![1]);
    assert_eq!(links[0].link.ends.remote_id, Some(6));
    assert_eq!((links[1].topology, links[1].link.ends.local_addresses.len()), (2, 1));
    assert_eq!(
        [srlgs(&links[1].link.attributes), srlgs(&links[1].link.sets()[0].attributes)],
        [[2], [3]]
    );
}

#[test]
fn applications_have_their_own_values_or_the_classic_ones() {
    let flex = tlv(16, &format!("01 00 10 {}", tlv(34, "00000064 000000c8")));
    let link =
        link(&[tlv(16, &format!("81 00 40 {}", tlv(18, "000009"))), flex, tlv(18, "000007")]);
    let values: Vec<_> = link
        .sets()
        .iter()
        .map(|set| (set.attributes.te_metric, set.attributes.delay_range.is_some()))
        .collect();
    assert_eq!(values, [(Some(7), false), (None, true)]);
    assert_eq!(
        link.notes(),
        ["minimum and maximum delay taken from the attributes for Flex-Algo (ASLA)"]
    );
}

#[test]
fn wide_metrics_win_over_narrow_ones() {
    let narrow = tlv(2, &format!("00 3f808080 {R2} 05808080 00000000000300"));
    let tlvs = [
        narrow,
        tlv(128, "3f808080 0a000000 ffffff00"),
        tlv(22, &neighbor(&[])),
        tlv(135, "00000100 18 0a0000"),
    ];
    let NodeAdvertisement { links, prefixes, .. } = decode_lsp(&[&tlvs]);
    assert_eq!(
        links.iter().map(|advertised| advertised.link.attributes.igp_metric).collect::<Vec<_>>(),
        [Some(5), Some(10)]
    );
    assert_eq!((prefixes[0].1.metric, prefixes[0].0 == prefixes[1].0), (Some(256), true));
}

#[test]
fn an_inter_as_link_leads_to_the_remote_asbr_unless_it_was_leaked() {
    let subs = [tlv(24, "0000fde9"), tlv(25, "c0000209"), tlv(6, "0a000001"), tlv(33, "800003e8")]
        .concat();
    let from = |origin: &str| tlv(141, &format!("{origin} 000014 00 {}", &tlv(0, &subs)[2..]));
    let links = decode_lsp(&[&[tlv(134, "0aff0001"), from("0aff0001"), from("0aff0002")]]).links;
    let [advertised] = &links[..] else { panic!("{links:?}") };
    assert_eq!(advertised.remote.to_string(), "isis-l2:65001:192.0.2.9");
    assert_eq!(advertised.link.attributes.igp_metric, Some(20));
    assert!(advertised.link.attributes.delay.unwrap().anomalous);
}

#[test]
fn segment_routing_is_read_and_leaked_capabilities_are_not() {
    let subs = [
        tlv(2, "c0 001f40 0103 003e80"),
        tlv(19, "0080"),
        tlv(22, "00 0003e8 0103 003a98"),
        tlv(23, "0108"),
    ]
    .concat();
    let tlvs = [
        tlv(242, &format!("0aff0009 01 {}", tlv(2, "c0 000001 0103 000010"))),
        tlv(134, "0aff0001"),
        tlv(242, &format!("0aff0001 00 {subs}")),
        tlv(229, "0000 8002"),
        tlv(237, &format!("0002 0000000a a0 20 20010db8 08 {}", tlv(3, "40 00 00000007"))),
        tlv(22, &neighbor(&[tlv(31, "70 00 003a99"), tlv(32, "30 00 000000000003 003a9a")])),
    ];
    let NodeAdvertisement { node, links, prefixes, .. } = decode_lsp(&[&tlvs]);
    let node = node.unwrap();
    assert_eq!((node.srgb[0].first, node.srgb[0].size, node.srlb[0].first), (16000, 8000, 15000));
    assert_eq!(node.sr_algorithms, vec![0, 128]);
    assert_eq!(node.msds[0].depth, 8);
    assert!(node.topologies[1].overload);
    let (key, prefix) = &prefixes[0];
    assert_eq!(key.to_string(), "isis-l2:1:0000.0000.0001_2001:db8::/32_mt2");
    assert_eq!(prefix.sids[0].sid, Sid::Index(7));
    assert_eq!(prefix.igp_flags, Some(0x80));
    let details = links[0].link.details.as_ref().unwrap();
    let sids = details.adjacency_sids.iter().map(|sid| (sid.sid, sid.neighbor));
    assert_eq!(
        sids.collect::<Vec<_>>(),
        [(Sid::Label(15001), None), (Sid::Label(15002), Some(IgpId::System([0, 0, 0, 0, 0, 3])))]
    );
}

#[test]
fn a_key_in_an_lsp_is_never_shown() {
    assert_eq!(decode_lsp(&[&[tlv(10, "01 736563726574")]]).node.unwrap().unknown, []);
}

#[test]
fn frrs_lsps_are_encoded_to_the_same_bytes_and_a_changed_bit_is_found() {
    let lsps: Vec<_> = captured("frr8-isis.pcap")
        .into_iter()
        .filter(|bytes| pdu(bytes).kind == Kind::Lsp(Level::Two))
        .collect();
    assert_eq!(lsps.len(), 56);
    for mut bytes in lsps {
        assert_eq!(Lsp::decode(&pdu(&bytes)).unwrap().encode(Level::Two, None), bytes);
        *bytes.last_mut().unwrap() ^= 1;
        assert!(matches!(Lsp::decode(&pdu(&bytes)), Err(PduError::Checksum(_))));
    }
}

#[test]
fn sha_digests_are_those_of_rfc_5310() {
    // The first 16 bytes, as Python's hmac module computes them by the RFC's steps.
    let cases = [
        (Algorithm::Sha1, "kkkkkkkkkkkkkkkkkkkkk", "45c9a0990f7985eeb8361e975ec9bbca"),
        (Algorithm::Sha224, "secret", "1997ff05e9642060b1116706a6de0f12"),
        (Algorithm::Sha256, "secret", "d18cbe63cdc7973ab814ca9be77f8f7b"),
        (Algorithm::Sha384, "secret", "b225d581296e70ad6d4e63eb87f7a23c"),
        (Algorithm::Sha512, "secret", "4b8c1d771da4e232397bfd8d2834ec4d"),
    ];
    for (algorithm, secret, start) in cases {
        let key = Key { algorithm, id: 7, secret: secret.into() };
        let bytes = Snp { system_id: [0, 0, 0, 0, 0, 9], range: None, entries: Vec::new() }
            .encode(Level::Two, Some(&key));
        assert_eq!(Hex(&bytes[22..38]).to_string().as_str(), start);
        assert_eq!(pdu(&bytes).verify(Some(&key)), Ok(()));
        assert_eq!(
            pdu(&bytes).verify(Some(&Key { id: 8, ..key.clone() })),
            Err(AuthError::KeyId { received: 7, configured: 8 })
        );
        assert_eq!(
            pdu(&bytes).verify(Some(&Key { secret: b"other".into(), ..key })),
            Err(AuthError::Secret)
        );
    }
}

#[test]
fn no_mutation_of_a_real_pdu_panics() {
    let real = captured("frr8-isis.pcap");
    let mut rng = fastrand::Rng::with_seed(10589);
    let mut links = 0;
    let key = Key { algorithm: Algorithm::Md5, id: 0, secret: b"k".into() };
    for original in real.iter().cycle().take(20_000) {
        let bytes = mutate(original, &mut rng);
        if let Ok(Some(pdu)) = Pdu::decode(&bytes) {
            let _ = pdu.verify(Some(&key));
            match pdu.kind {
                Kind::Lsp(_) => _ = Lsp::decode(&pdu),
                Kind::Csnp(_) | Kind::Psnp(_) => drop(Snp::decode(&pdu)),
                _ => drop(Hello::decode(&pdu)),
            }
        }
        let content = bytes.get(26..).unwrap_or_default();
        links += decode_node(R1.parse().unwrap(), [(0, content)].into_iter()).links.len();
    }
    assert!(links > 1000);
}

#[test]
fn at_most_64_links_with_one_local_end_are_joined_across_entries() {
    let part =
        |far: u8| tlv(22, &neighbor(&[tlv(6, "0a000001"), tlv(8, &format!("0b0000{far:02x}"))]));
    let links = [64, 65]
        .map(|again| decode_lsp(&[&Vec::from_iter((1..=65).chain([again]).map(part))]).links.len());
    assert_eq!(links, [65, 66]);
}

/// A link from 10.0.0.1 with these further sub-TLVs, and these other TLVs in its LSP.
fn link_beside(subs: &[String], others: &[String]) -> Link {
    let entry = tlv(22, &neighbor(&[&[tlv(6, "0a000001")], subs].concat()));
    decode_lsp(&[&[entry], others]).links.remove(0).link
}

fn application_srlgs(masks: &str, values: &str) -> String {
    tlv(238, &format!("{R2} {masks} 06 {} {values}", tlv(6, "0a000001")))
}

/// The TE metric and the SRLGs in the sets that name the application.
fn in_sets(link: &Link, application: Application) -> (Option<u32>, Vec<u32>) {
    let srlgs = link.sets_for(application).flat_map(|set| set.srlgs.as_deref()).flatten();
    (link.sets_for(application).find_map(|set| set.te_metric), srlgs.copied().collect())
}

#[test]
fn sets_are_collated_as_in_the_example_of_rfc_9294() {
    let srlgs = [application_srlgs("00 00", "00000001"), application_srlgs("01 00 10", "00000002")];
    let link = link_beside(&[tlv(16, &format!("01 00 70 {}", tlv(18, "000009")))], &srlgs);
    assert_eq!(in_sets(&link, Application::SrPolicy), (Some(9), vec![1]));
    assert_eq!(in_sets(&link, Application::Lfa), (Some(9), vec![1]));
    assert_eq!(in_sets(&link, Application::FlexAlgo), (Some(9), vec![2]));
    assert_eq!(in_sets(&link, Application::All), (None, vec![1]));

    let link = link_beside(&[tlv(16, &format!("00 00 {}", tlv(18, "000009")))], &srlgs);
    assert_eq!(in_sets(&link, Application::FlexAlgo), (Some(9), vec![2]));
}

#[test]
fn the_l_flag_gives_the_legacy_values_and_overrules_advertisements_without_it() {
    let subs = [
        tlv(16, &format!("01 00 50 {}", tlv(18, "000009"))),
        tlv(16, "81 00 10"),
        tlv(18, "000007"),
    ];
    let srlgs = [
        application_srlgs("01 00 50", "00000002"),
        application_srlgs("81 00 10", "00000003"),
        tlv(138, &format!("{R2} 01 0a000001 0a000002 00000001")),
    ];
    let link = link_beside(&subs, &srlgs);
    assert_eq!(in_sets(&link, Application::SrPolicy), (Some(9), vec![2]));
    assert_eq!(in_sets(&link, Application::FlexAlgo), (Some(7), vec![1]));
    assert_eq!(
        in_sets(&link_beside(&subs, &srlgs[2..]), Application::FlexAlgo),
        (Some(7), vec![1])
    );
}

#[test]
fn srlgs_find_their_link_by_any_identifier_or_as_the_only_link_to_the_neighbor() {
    let found = |entries: &[&[String]], identifiers: &[String]| {
        let identifiers = &tlv(0, &identifiers.concat())[2..];
        let mut tlvs = Vec::from_iter(entries.iter().map(|subs| tlv(22, &neighbor(subs))));
        tlvs.push(tlv(238, &format!("{R2} 00 00 {identifiers} 00000001")));
        let links = decode_lsp(&[&tlvs]).links;
        let count = |link: &Link| link.attributes.srlgs.as_ref().map_or(0, |srlgs| srlgs.len());
        Vec::from_iter(links.iter().map(|advertised| count(&advertised.link)))
    };
    let address = |last: u8| tlv(6, &format!("0a0000{last:02x}"));
    let remote = |last: u8| tlv(8, &format!("0a0000{last:02x}"));
    let id = |id: u8| tlv(4, &format!("{id:08x} 00000000"));
    assert_eq!(found(&[&[id(1)], &[id(2)]], &[address(1), id(2)]), [0, 1]);
    assert_eq!(found(&[&[address(1), id(1)], &[address(1), id(2)]], &[address(1), id(2)]), [0, 1]);
    assert_eq!(found(&[&[address(1), remote(2)], &[address(5), remote(6)]], &[remote(6)]), [0, 1]);
    assert_eq!(found(&[&[]], &[address(1)]), [1]);
    assert_eq!(found(&[&[], &[]], &[address(1)]), [0, 0]);
    assert_eq!(found(&[&[address(5)]], &[address(1)]), [0]);
}

#[test]
fn an_inter_as_link_is_read_with_any_ids_that_leave_no_doubt() {
    const OWN: &str = "20010db8000000000000000000000001";
    const OTHER: &str = "20010db8000000000000000000000009";
    let read = |origin: &str, flags: &str, subs: &[String]| {
        let subs = [&[tlv(24, "0000fde9")], subs].concat().concat();
        let entry = tlv(141, &format!("{origin} 000014 {flags} {}", &tlv(0, &subs)[2..]));
        decode_lsp(&[&[tlv(140, OWN), entry]])
    };
    let ids = [tlv(26, OTHER), tlv(25, "c0000209")];
    let mut both = read("0aff0001", "00", &ids).links.remove(0);
    assert_eq!(both.remote.to_string(), "isis-l2:65001:192.0.2.9");
    assert_eq!(both.link.details_mut().remote_router_ids.len(), 2);
    assert!(read("0aff0001", "80", &ids).links.is_empty());
    let from = |local| read("00000000", "80", &[tlv(45, local), tlv(26, OTHER)]).links.len();
    assert_eq!([OWN, OTHER].map(from), [1, 0]);
    let by_address = read("00000000", "00", &[tlv(8, "0a000002")]).links.remove(0);
    assert_eq!(by_address.remote.to_string(), "isis-l2:65001:10.0.0.2");
    assert_eq!(by_address.link.notes().len(), 1);
    let nameless = read("00000000", "00", &[]);
    assert!(nameless.links.is_empty() && nameless.node.unwrap().missing_reason.is_some());
}

#[test]
fn a_capability_gives_the_router_ids_that_no_other_tlv_gives() {
    let ipv6 = "20010db8000000000000000000000001";
    let ids = |tlvs: &[String]| {
        let ids = decode_lsp(&[tlvs]).node.unwrap().te_router_ids;
        Vec::from_iter(ids.iter().map(ToString::to_string))
    };
    assert_eq!(ids(&[tlv(140, ipv6), tlv(242, "0aff0001 00")]), ["10.255.0.1", "2001:db8::1"]);
    assert_eq!(ids(&[tlv(242, &format!("00000000 00 {}", tlv(12, ipv6)))]), ["2001:db8::1"]);
    let domain_wide = tlv(242, &format!("00000000 01 {} {}", tlv(12, ipv6), tlv(19, "00")));
    assert_eq!(decode_lsp(&[&[tlv(140, ipv6), domain_wide]]).node.unwrap().sr_algorithms, [0]);
}

#[test]
fn the_sids_of_a_prefix_are_joined_across_entries_and_read_by_their_flags() {
    let entry = |metric: &str, sid: &str| {
        tlv(135, &format!("{metric} 60 0aff0001 {}", &tlv(0, &tlv(3, sid))[2..]))
    };
    let tlvs = [
        entry("0000000a", "40 00 000016"),
        entry("0000000a", "0c 80 00003e81"),
        entry("00000014", "40 81 00000003"),
    ];
    let prefix = decode_lsp(&[&tlvs]).prefixes.remove(0).1;
    assert_eq!(
        Vec::from_iter(prefix.sids.iter().map(|sid| sid.sid)),
        [Sid::Index(22), Sid::Label(16001)]
    );
    assert_eq!(prefix.deviations.notes().count(), 2);
    let mut link = link(&[tlv(31, "40 00 000016")]);
    assert_eq!(link.details_mut().adjacency_sids[0].sid, Sid::Index(22));
}
