//! What a consumer is sent, and what the status says of it.

use tedd::wire::bgpls::encode;

use super::*;

const B_TO_A: &str = "64.2.0.1";

#[test]
fn changes_withdrawals_and_a_refresh_reach_the_consumer_and_are_counted() {
    let (daemon, mut router) = start("description = \"the PCE\"");
    let mut pce = Pce::synced(&daemon);
    // Damping holds the first change back.
    router.send(&[link(1, 2, 1001), link(2, 1, 9000)]);
    assert_eq!(pce.read(1), ["+64.2.0.1"]);
    router.send(&[bgp::withdrawal(&link_nlri(2, 1))]);
    assert_eq!(pce.read(1), ["-64.2.0.1"]);
    let other_family = [&bgp::MARKER[..], &[0, 23, 5, 0, 1, 0, 1]].concat();
    pce.session.send(&[other_family, refresh()]);
    assert_eq!(pce.read(3), ["+node", "+node", "+64.1.0.2"]);
    assert_eq!(pce.links[A_TO_B].attributes.delay.unwrap().value.0, 1000);

    consumer_when(&daemon, "the counts", |consumer| consumer.announcements == 8);
    let expected = [
        ("up", 1),
        ("synced", 1),
        ("objects", 3),
        ("backlog", 0),
        ("announcements_total", 8),
        ("withdrawals_total", 1),
        ("refreshes_total", 1),
        ("sessions_total", 1),
    ];
    for (name, value) in expected {
        let series = format!("tedd_consumer_{name}{{consumer=\"127.0.0.2\"}}");
        assert_eq!(daemon.metric(&series), f64::from(value), "{name}");
    }
    let status = succeed(&mut daemon.command(&["status"]));
    let row = status.lines().skip_while(|line| !line.starts_with("CONSUMER")).nth(1).unwrap();
    let row = Vec::from_iter(row.split_whitespace());
    assert_eq!(row[..2], ["127.0.0.2", "Established"]);
    assert!(
        row.ends_with(&["yes", "3", "0", "8", "1", "0"]) && status.contains("the PCE"),
        "{status}"
    );
}

#[test]
fn stale_objects_stay_until_they_expire() {
    let daemon = Daemon::start(&format!("{BGP}{PASSIVE_PEER}stale_time = \"1s\"\n{CONSUMER}"), &[]);
    let mut router = daemon.router();
    router.send(&[link(1, 2, 1000), end_of_rib()]);
    let mut pce = Pce::synced(&daemon);
    drop(router);
    assert_eq!(pce.read(1), ["-64.1.0.2"]);
    assert!(daemon.links_when("the links", |_| true).is_empty());
}

#[test]
fn a_reload_sends_the_difference_on_the_same_session() {
    let (daemon, _router) = start("");
    let mut pce = Pce::synced(&daemon);
    daemon.reload(&settings("te_metric = \"delay\""));
    assert_eq!(pce.read(2), ["+64.1.0.2", "+64.2.0.1"]);
    assert_eq!([A_TO_B, B_TO_A].map(|link| pce.te_metric(link)), [Some(1000), Some(2000)]);
    daemon.reload(&settings("te_metric = \"delay\"\nkinds = [\"link\"]\nprotocols = [\"isis\"]"));
    assert_eq!(pce.read(2), ["-node", "-node"]);
    daemon.reload(&settings(
        "te_metric = \"delay\"\nkinds = [\"link\"]\ntopologies = [2]\ndescription = \"new\"",
    ));
    assert_eq!(pce.read(2), ["-64.1.0.2", "-64.2.0.1"]);
    assert_eq!(
        consumer_when(&daemon, "the description", |consumer| consumer.description == "new")
            .sessions,
        1
    );
    daemon.reload(&settings("hold_time = \"30s\""));
    assert_eq!(pce.session.notification(), bgp::Code::CONFIGURATION_CHANGE);
}

#[test]
fn a_node_that_enters_a_filtered_area_brings_its_links() {
    let (daemon, mut router) = start("areas = [\"49.0001\"]");
    let mut pce = Pce::synced(&daemon);
    router.send(&[link(3, 4, 1000)]);
    daemon.status_when("the link", |status| status.links == 3);
    router.send(&[node(4, "d")]);
    assert_eq!(pce.read(2), ["+node", "+64.3.0.4"]);
}

#[test]
fn a_drain_withdraws_both_directions_in_one_batch_and_its_end_restores_them() {
    let (daemon, _router) = start("drained = \"withdraw\"\nbatch = \"200ms\"");
    let mut pce = Pce::synced(&daemon);
    succeed(&mut daemon.write_command(&["override", "set", A_TO_B, "--drain"]));
    assert_eq!(pce.read(2), ["-64.1.0.2", "-64.2.0.1"]);
    assert!(
        consumer_when(&daemon, "the drain", |consumer| consumer.objects == 2).unsendable.is_empty()
    );
    succeed(&mut daemon.write_command(&["override", "clear", A_TO_B]));
    assert_eq!(pce.read(2), ["+64.1.0.2", "+64.2.0.1"]);
}

#[test]
fn the_routers_igp_metric_is_followed_beneath_an_override() {
    let (daemon, mut router) = start("");
    let mut pce = Pce::synced(&daemon);
    succeed(&mut daemon.write_command(&["override", "set", A_TO_B, "--igp-metric", "500"]));
    let mut values = pce.links[A_TO_B].attributes.clone();
    values.igp_metric = Some(77);
    router.send(&[bgp::announcement(&link_nlri(1, 2), &encode::link_attribute(&values))]);
    assert_eq!(pce.read(1), ["+64.1.0.2"]);
    assert_eq!(pce.links[A_TO_B].attributes.igp_metric, Some(77));
}

#[test]
fn a_large_link_goes_only_with_extended_messages_and_is_otherwise_named() {
    let (daemon, mut router) = start("");
    let unknown_tlv = [&[0xfd, 0xe8, 0x13, 0x88][..], &[7; 5000]].concat();
    router.send(&[bgp::announcement(&link_nlri(1, 3), &unknown_tlv)]);
    daemon.status_when("the link", |status| status.links == 3);
    let pce = Pce::synced(&daemon);
    assert!(pce.links.len() == 2 && pce.updates.iter().all(|body| body.len() < 4096));
    let consumer = consumer_when(&daemon, "the count", |consumer| !consumer.unsendable.is_empty());
    assert!(consumer.unsendable_objects[0].id.ends_with("64.1.0.3"));
    assert_eq!(
        daemon.metric(
            "tedd_consumer_unsendable_objects{consumer=\"127.0.0.2\",reason=\"too_large\"}"
        ),
        1.0
    );
    assert!(succeed(&mut daemon.command(&["status"])).contains("64.1.0.3: "));
    drop(pce);
    consumer_when(&daemon, "the end", |consumer| consumer.unsendable.is_empty());
    let mut pce = Pce::join(&daemon, &Open { extended_messages: true, ..Pce::open() });
    assert_eq!(pce.read_transfer(), 5);
}

#[test]
fn objects_of_a_file_without_router_ids_are_counted_and_named() {
    let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
    std::fs::write(&file, "from,to,igp_metric\nparis,rome,10\n").unwrap();
    let daemon =
        Daemon::start(&format!("{BGP}{CONSUMER}"), &["--topology", file.path().to_str().unwrap()]);
    let mut pce = Pce::join(&daemon, &Pce::open());
    assert_eq!(pce.read_transfer(), 0);
    let consumer = consumer_when(&daemon, "End-of-RIB", |consumer| consumer.synced);
    let status = daemon.status_when("the status", |_| true);
    assert_eq!(consumer.unsendable["no_router_id"], status.nodes + status.links);
    assert!(consumer.unsendable_objects.iter().any(|object| object.id.contains("paris")));
}

#[test]
fn a_consumer_that_refuses_an_update_then_gets_a_descriptor_for_each_link() {
    let (daemon, mut router) = start("");
    let mut bare = link_nlri(1, 3);
    bare.truncate(bare.len() - 16);
    bare[3] -= 16;
    router.send(&[bgp::announcement(&bare, &[])]);
    daemon.status_when("the link", |status| status.links == 3);
    let nlri = |pce: &Pce| {
        Vec::from_iter(
            pce.updates
                .iter()
                .map(|body| Update::decode(body).unwrap().announced.unwrap().to_vec()),
        )
    };
    let mut pce = Pce::synced(&daemon);
    let mut expected = nlri(&pce);
    assert_eq!(expected.pop(), Some(bare.clone()));
    let code = bgp::Code::BAD_OPTIONAL_ATTRIBUTE;
    pce.session.send(&[bgp::Notification { code, data: Vec::new() }.encode()]);
    consumer_when(&daemon, "the end", |consumer| consumer.last_error.contains("3/9"));
    bare.extend([1, 7, 0, 2, 0, 0]);
    bare[3] += 6;
    expected.push(bare);
    assert_eq!(nlri(&Pce::synced(&daemon)), expected);
}
