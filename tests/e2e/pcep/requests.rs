//! The other objects of a request, and the routes of a reply.

use super::*;

fn lspa(masks: [u32; 3], priority: u8) -> Body {
    let [exclude_any, include_any, include_all] = masks;
    Body::Lspa(Lspa {
        exclude_any,
        include_any,
        include_all,
        setup_priority: priority,
        holding_priority: priority,
        ..Lspa::default()
    })
}

fn gigabits(number: f32) -> Body {
    Body::Bandwidth(number * 125e6)
}

pub fn xro(all: &[(Resource, bool)]) -> Body {
    let exclusions = all
        .iter()
        .cloned()
        .map(|(resource, is_desired)| Exclusion { resource, is_desired })
        .collect();
    Body::Xro { has_failed: false, exclusions }
}

#[test]
fn affinities_bandwidth_included_and_excluded_hops_are_kept_to_or_blamed() {
    let net = Net::new("");
    let mut pcc = net.pcc();
    let loose = |hop| EroSubobject::Hop { hop, is_loose: true };
    let node = |number| Resource::Nodes(host(id(number)));
    assert_eq!(pcc.ask(&[]).objects[1].body, Body::Ero(hops("124")));
    for (body, expected) in [
        (lspa([1, 0, 0], 7), "34"),
        (lspa([0, 4, 0], 7), "4"),
        (lspa([0, 0, 3], 7), "none"),
        (gigabits(8.0), "24"),
        (gigabits(8.1), "none"),
        (Body::Iro(vec![loose(host(id(3)))]), "34"),
        (Body::Iro(vec![EroSubobject::strict(host(id(4)))]), "4"),
        (Body::Iro(vec![loose(host([64, 4, 0, 3]))]), "34"),
        (Body::Iro(vec![EroSubobject::strict(host([64, 1, 0, 3]))]), "34"),
        (Body::Iro(vec![loose(host(id(2))), loose(host(id(3)))]), "none"),
        (Body::Iro(vec![loose(host(id(77)))]), "none"),
        (Body::Iro(vec![loose(host(id(4))), loose(host(id(5)))]), "none"),
        (xro(&[(node(2), false)]), "34"),
        (xro(&[(node(4), false)]), "none"),
        (
            xro(&[(Resource::Interfaces(host([64, 4, 0, 2])), false), (Resource::Srlg(2), false)]),
            "4",
        ),
        (xro(&[(Resource::SrlgsOf(host([64, 1, 0, 2])), false)]), "34"),
        (xro(&[(Resource::Nodes(Hop::Prefix("10.255.0.2/31".parse().unwrap())), false)]), "4"),
        (xro(&[(Resource::Nodes(Hop::As(65000)), false)]), "none"),
        (xro(&[(node(4), true), (node(2), true), (node(77), false)]), "34"),
    ] {
        let reply = pcc.ask(std::slice::from_ref(&body));
        assert_eq!(
            (route_of(&reply).as_str(), attributes(&reply)),
            (expected, Vec::from_iter((expected == "none").then(|| body.clone()))),
            "{body:?}"
        );
    }
    assert_eq!(route_of(&pcc.ask(&[lspa([0; 3], 5), gigabits(3.0)])), "24");
    assert_eq!(attributes(&pcc.ask(&[lspa([0; 3], 6), gigabits(3.0)])), [gigabits(3.0)]);
}

#[test]
fn a_reoptimized_lsp_can_have_its_own_bandwidth_again() {
    let net = Net::new("");
    let mut pcc = net.pcc();
    let again = rp(Rp::REOPTIMIZATION);
    // An RRO may name each router by its id, and by the interface at either side.
    let by_exits = [host([64, 3, 0, 4]), host(id(4))].map(EroSubobject::strict).to_vec();
    let labelled = vec![
        EroSubobject::strict(host(id(3))),
        hops("13")[0].clone(),
        EroSubobject::Other([3, 8, 1, 1, 0, 0, 0, 99].into()),
        hops("34")[0].clone(),
    ];
    for route in [hops("134"), by_exits, labelled] {
        assert_eq!(
            route_of(&pcc.ask_with(again, ends(1, 4), &[gigabits(9.0), Body::Rro(route)])),
            "34"
        );
    }
    let grown =
        |held: f32| [gigabits(9.0), Body::Rro(hops("134")), Body::ExistingBandwidth(held * 125e6)];
    assert_eq!(route_of(&pcc.ask_with(again, ends(1, 4), &grown(1.0))), "34");
    assert_eq!(route_of(&pcc.ask_with(again, ends(1, 4), &grown(0.9))), "none");
    assert_eq!(route_of(&pcc.ask(&grown(1.0))), "none");
    assert_eq!(route_of(&pcc.ask_with(again, ends(1, 4), &[])), "24");
    assert_eq!(pcc.request_errors(request(again, ends(1, 4), &[gigabits(1.0)])), [Code::NO_RRO]);
}

#[test]
fn each_request_of_a_message_is_answered_or_refused_by_itself() {
    let net = Net::new("");
    let mut pcc = net.pcc();
    let numbered = |id, bodies: &[Body]| request(Rp { id, ..rp(0) }, ends(1, 4), bodies);
    let svec = other(11, 1, &[0, 0, 0, 1, 0, 0, 0, 2]);
    let requests = [
        numbered(1, &[minimize(12)]),
        numbered(2, &[]),
        numbered(3, &[other(200, 1, &[])]),
        numbered(4, &[]),
    ]
    .concat();
    pcc.send(Kind::REQUEST, [Object::required(svec.clone())].into_iter().chain(requests));
    for (id, code) in [(2, Code::UNSUPPORTED_CLASS), (3, Code::UNKNOWN_CLASS)] {
        assert_eq!(
            pcc.expect(Kind::ERROR),
            Message::new(Kind::ERROR, [Body::Rp(Rp { id, ..rp(0) }), Body::Error(code)])
        );
    }
    assert_eq!(
        [route_of(&pcc.expect(Kind::REPLY)), route_of(&pcc.expect(Kind::REPLY))],
        ["34", "24"]
    );

    pcc.send(
        Kind::REQUEST,
        [svec.clone().into()]
            .into_iter()
            .chain(numbered(2, &[]))
            .chain([other(14, 1, &[0; 8]).into()]),
    );
    let reply = pcc.expect(Kind::REPLY);
    let ignored: Vec<_> = reply
        .objects
        .iter()
        .filter(|object| object.is_ignored)
        .map(|object| object.body.clone())
        .collect();
    assert_eq!((route_of(&reply).as_str(), ignored), ("24", vec![svec, other(14, 1, &[0; 8])]));
}

#[test]
fn a_request_that_breaks_a_rule_gets_that_rules_error() {
    let net = Net::new("");
    let mut pcc = net.pcc();
    let without_p = |index: usize| {
        let mut objects = request(rp(0), ends(1, 4), &[]);
        objects[index].is_required = false;
        objects
    };
    let whole_as = Body::Iro(vec![EroSubobject::strict(Hop::As(1))]);
    for (objects, codes) in [
        (without_p(0), vec![Code::P_FLAG_CLEAR]),
        (without_p(1), vec![Code::P_FLAG_CLEAR]),
        (request(rp(0), minimize(1), &[]), vec![Code::NO_END_POINTS]),
        (
            request(rp(Rp::REOPTIMIZATION), gigabits(1.0), &[]),
            vec![Code::NO_END_POINTS, Code::NO_RRO],
        ),
        (request(Rp { id: 0, ..rp(0) }, ends(1, 4), &[]), vec![Code::UNKNOWN_REQUEST]),
        (request(rp(Rp::BIDIRECTIONAL), ends(1, 4), &[]), vec![Code::UNSUPPORTED_CAPABILITY]),
        (request(rp(0), other(4, 5, &[0; 4]), &[]), vec![Code::UNSUPPORTED_TYPE]),
        (request(rp(0), ends(1, 4), &[other(14, 1, &[0; 8])]), vec![Code::UNSUPPORTED_CLASS]),
        (request(rp(0), ends(1, 4), &[whole_as]), vec![Code::UNSUPPORTED_PARAMETER]),
        (request(rp(0), ends(1, 4), &[lspa([0; 3], 8)]), vec![Code::UNSUPPORTED_PARAMETER]),
        (
            request(rp(0), ends(1, 4), &[Body::Bandwidth(f32::NAN)]),
            vec![Code::UNSUPPORTED_PARAMETER],
        ),
        (request(sr(), ends(1, 4), &[bound(11, 9.0)]), vec![Code::MSD_EXCEEDED]),
    ] {
        assert_eq!(pcc.request_errors(objects.clone()), codes, "{objects:?}");
    }
    pcc.send(Kind::REQUEST, [Object::required(ends(1, 4))]);
    assert_eq!(pcc.errors(), [Code::NO_RP]);
    assert_eq!(
        pcc.request_errors(request(Rp { setup: PathSetupType(3), ..rp(0) }, ends(1, 4), &[])),
        [Code::UNSUPPORTED_SETUP]
    );
    pcc.expect_close(1);
}

#[test]
fn unknown_ends_are_named_and_ipv6_ones_and_interfaces_are_known() {
    let net = Net::new("");
    let mut pcc = net.pcc();
    for (from, to, vector) in [(9, 4, 4), (1, 9, 2), (8, 9, 6)] {
        assert_eq!(
            pcc.ask_with(rp(0), ends(from, to), &[]).objects[1].body,
            Body::NoPath(NoPath { lists_unmet: false, vector })
        );
    }
    for (from, to) in [("2001:db8::1", "2001:db8::4"), ("64.1.0.3", "64.4.0.5")] {
        let ends = EndPoints {
            from: from.parse().unwrap(),
            to: vec![to.parse().unwrap()],
            leaf_type: None,
        };
        assert_eq!(
            route_of(&pcc.ask_with(rp(0), Body::EndPoints(ends), &[Body::Lsp(lsp(5))])),
            "24"
        );
        assert_eq!(
            Message::decode(pcc.received.last().unwrap()).unwrap().unwrap().0.objects[1].body,
            Body::Lsp(lsp(5))
        );
    }
}

#[test]
fn segments_force_the_path_in_each_routers_own_labels() {
    let mut net = Net::new("");
    let mut pcc = net.pcc();
    let mut ask = |to, bodies: &[Body]| pcc.ask_with(sr(), ends(1, to), bodies);
    let reply = ask(5, &[]);
    assert_eq!(reply.objects[0].body, Body::Rp(sr()));
    assert_eq!(
        reply.objects[1].body,
        Body::Ero(vec![EroSubobject::Segment(SrSubobject {
            sid: Some(Sid::Label(16_005)),
            nai: Some(Nai::Node(id(5)))
        })])
    );
    assert_eq!(route_of(&ask(5, &[minimize(12)])), "16003 17005");
    let straight = ask(5, &[minimize(3)]);
    let adjacency = Nai::Adjacency([64, 1, 0, 4].into(), [64, 4, 0, 1].into());
    assert!(
        matches!(&straight.objects[1].body, Body::Ero(all) if all[0] == EroSubobject::Segment(SrSubobject { sid: Some(Sid::Label(15_004)), nai: Some(adjacency) }))
    );
    assert_eq!(route_of(&straight), "15004 16005");

    // The IGP now has two shortest paths to router 4.
    net.change([1, 4], |link| link.igp = 20);
    assert_eq!(route_of(&ask(4, &[minimize(14)])), "16002 16004");
    // The routers do not know of a drain or an override, and would still send over that link.
    succeed(&mut net.daemon.write_command(&["override", "set", "64.1.0.4", "--drain"]));
    assert_eq!(route_of(&ask(4, &[minimize(14)])), "16002 16004");
    succeed(&mut net.daemon.write_command(&["override", "set", "64.1.0.4", "--igp-metric", "900"]));
    assert_eq!(route_of(&ask(4, &[minimize(14)])), "16002 16004");
}

#[test]
fn a_path_with_too_many_segments_gives_way_to_one_within_the_msd() {
    let net = Net::new("");
    let mut pcc = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.1", stateful(1));
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 5), &[minimize(12)])), "16005");
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 4), &[minimize(13)])), "15004");
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 5), &[bound(12, 6000.0)])), "none");
    assert!(
        net.pcc_when("the reason", |pcc| !pcc.last_no_path.is_empty())
            .last_no_path
            .contains("needs 2 segments, and none was found within the MSD of 1")
    );

    let mut deep = Pcc::open(net.daemon.pcep.unwrap(), "127.0.0.2", stateful(8));
    assert_eq!(
        attributes(&deep.ask_with(sr(), ends(1, 5), &[bound(12, 6000.0), bound(11, 1.0)])),
        [bound(11, 1.0)]
    );
    let counted = Body::Metric(Metric { kind: 11, is_bound: true, is_computed: true, value: 4.0 });
    assert_eq!(
        attributes(&deep.ask_with(sr(), ends(1, 5), &[bound(12, 6000.0), counted])),
        [computed(11, 2.0)]
    );
}

#[test]
fn links_that_have_no_sid_or_no_address_are_named_otherwise_or_avoided() {
    let mut net = Net::new("");
    let mut pcc = net.pcc();
    let attributes = encode::link_attribute(&LinkAttributes {
        igp_metric: Some(90),
        te_metric: Some(1),
        ..LinkAttributes::default()
    });
    let unnumbered = |(from, to): (u16, u16)| {
        let ends = tedd::model::LinkEnds {
            local_id: Some(100 + u32::from(from)),
            remote_id: Some(100 + u32::from(to)),
            ..Default::default()
        };
        let key = tedd::model::LinkKey {
            local: node_key(from),
            remote: node_key(to),
            topology: 0,
            local_end: ends.local_end(),
            discriminator: 0,
        };
        bgp::announcement(&encode::link_nlri(&key, &ends), &attributes)
    };
    net.announce(&[(1, 5), (5, 1)].map(unnumbered));
    net.daemon.links_when("both halves", |links| links.len() == 14);
    let far_end = EroSubobject::strict(Hop::Unnumbered([10, 255, 0, 5].into(), 105));
    assert_eq!(
        pcc.ask_with(rp(0), ends(1, 5), &[minimize(2)]).objects[1].body,
        Body::Ero(vec![far_end])
    );
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 5), &[minimize(2)])), "16003 17005");
    assert_eq!(route_of(&pcc.ask_with(sr(), ends(1, 5), &[bound(2, 5.0)])), "none");
    assert!(
        net.pcc_when("the reason", |pcc| !pcc.last_no_path.is_empty())
            .last_no_path
            .contains("crosses a link without a usable SID")
    );
}

#[test]
fn each_path_setup_type_avoids_the_srlgs_and_colors_of_its_own_application() {
    let mut net = Net::new("");
    let set = |mask: u8, values: Vec<u8>| {
        tlv(1122, &[&[4, 0, 0, 0, mask, 0, 0, 0][..], &values].concat())
    };
    let attribute = [
        tlv(1088, &[0; 4]),
        tlv(1095, &[0, 0, 10]),
        set(0x40, tlv(1173, &[0, 0, 0, 0x80])),
        set(0x80, tlv(1096, &[0, 0, 0, 51])),
        tlv(1122, &[&[0; 4][..], &tlv(1096, &[0, 0, 0, 50])].concat()),
    ];
    net.announce(&[bgp::announcement(&link_nlri(1, 2), &attribute.concat())]);
    let mut pcc = net.pcc();
    for (constraint, expected) in [
        (lspa([0x80, 0, 0], 7), [false, true]),
        (xro(&[(Resource::Srlg(50), false)]), [false, true]),
        (xro(&[(Resource::Srlg(51), false)]), [true, false]),
    ] {
        let is_avoided = |rp: Rp| {
            let direct = route_of(&pcc.ask_with(rp, ends(1, 2), &[]));
            let route = route_of(&pcc.ask_with(rp, ends(1, 2), std::slice::from_ref(&constraint)));
            assert!(direct != "none" && route != "none");
            route != direct
        };
        assert_eq!([rp(0), sr()].map(is_avoided), expected, "{constraint:?}");
    }
}
