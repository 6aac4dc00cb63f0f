//! `ExpandRoute`, with routes written out byte by byte.

use tedd::model::text::{Hex, from_hex};

use super::*;

/// Loose hops to routers 4 and 5, and strict ones to routers 1 and 2.
const R4: &str = "8108 0aff0004 2000";
const R5: &str = "8108 0aff0005 2000";
const AT_R1: &str = "0108 0aff0001 2000";
const AT_R2: &str = "0108 0aff0002 2000";
/// From router 1 to router 4, by each link's far end.
const OVER_R2: &str = "0108 40020001 2000 0108 40040002 2000 0108 0aff0004 2000";
const OVER_R3: &str = "0108 40030001 2000 0108 40040003 2000 0108 0aff0004 2000";
const LATENCY: &str = "c204 0800";

fn bytes(parts: &[&str]) -> Vec<u8> {
    from_hex(&parts.concat().replace(' ', "")).unwrap()
}

/// `kind` is the first byte after the length: the type, and the best-effort bit.
fn bound(kind: u8, value: f32) -> String {
    format!("c308 {kind:02x}00 {:08x}", value.to_bits())
}

/// The route and any error to notify of, or the error.
async fn expand(
    daemon: &Daemon,
    from: &str,
    route: &[&str],
) -> Result<(String, Option<[u32; 2]>), [u32; 2]> {
    use api::expand_route_response::Result::{Expanded, PathErr};
    let mut request: api::ExpandRouteRequest = message(json!({ "from": from }));
    request.route = bytes(route);
    match daemon.client().await.expand_route(request).await.unwrap().result.unwrap() {
        Expanded(done) => {
            Ok((Hex(&done.route).to_string(), done.notify.map(|error| [error.code, error.value])))
        }
        PathErr(error) => Err([error.code, error.value]),
        other => panic!("{other:?}"),
    }
}

fn route(parts: &[&str]) -> Result<(String, Option<[u32; 2]>), [u32; 2]> {
    Ok((Hex(&bytes(parts)).to_string(), None))
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_loose_hop_becomes_strict_and_loses_its_subobjects() {
    let daemon = Daemon::passive("");
    let _router = square(&daemon);
    // What belongs to later hops stays, reserved bits and unknown types too.
    let later = [R5, "c204 05ff", "7e04 abcd"].concat();
    assert_eq!(
        expand(&daemon, "r1", &[R4, LATENCY, &bound(0x10, 2.0), &later]).await,
        route(&[OVER_R2, &later])
    );
    assert_eq!(
        expand(&daemon, "", &[AT_R1, "0308 0001 00003e80", R4, LATENCY]).await,
        route(&[AT_R1, "0308 0001 00003e80", OVER_R2])
    );
    assert_eq!(
        expand(&daemon, "r1", &["8108 0aff0001 2000", R4, LATENCY, "c204 0500"]).await,
        route(&[AT_R1, OVER_R2])
    );
    assert_eq!(expand(&daemon, "r1", &[AT_R1, AT_R2]).await, route(&[AT_R1, AT_R2]));
    for code in [1, 2, 3, 4, 8, 9] {
        let done =
            expand(&daemon, "r4", &[R5, &format!("c204 {code:02x}00"), &bound(0x10, 1.06)]).await;
        assert_eq!(done, route(&["0108 40050004 2000 0108 0aff0005 2000"]), "{code}");
    }
    // The nearest router of a prefix will do.
    assert_eq!(
        expand(&daemon, "r1", &["8108 0aff0004 1e00", LATENCY]).await,
        route(&["0108 40020001 2000 0108 40040002 2000 0108 0aff0004 1e00"])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_new_hops_avoid_the_routers_that_come_before_and_after() {
    let daemon = Daemon::passive("");
    let _router = square(&daemon);
    assert_eq!(expand(&daemon, "r2", &[AT_R1, R4, LATENCY]).await, route(&[AT_R1, OVER_R3]));
    assert_eq!(expand(&daemon, "r1", &[R4, LATENCY, AT_R2]).await, route(&[OVER_R3, AT_R2]));
}

#[tokio::test(flavor = "multi_thread")]
async fn each_fault_has_its_error() {
    let daemon = Daemon::passive("");
    let _router = square(&daemon);
    let cases: [(&[&str], _); 16] = [
        (&[], [24, 1]),
        (&["8108 0aff"], [24, 1]),
        (&[LATENCY, R4], [24, 1]),
        (&[AT_R2, LATENCY, R4], [24, 1]),
        (&[AT_R2, &bound(0x10, 9.0), R4], [24, 1]),
        (&["2104 0000", R4], [24, 1]),
        (&[R4, &bound(0x18, 9.0)], [24, 1]),
        (&[R4, &bound(0x10, f32::NAN)], [24, 1]),
        (&["0108 0aff0009 2000", R4], [24, 2]),
        (&["8108 0aff0009 2000"], [24, 3]),
        (&[R5, R4], [24, 5]),
        (&[R4, "c204 0500"], [24, 49152]),
        (&[R4, &bound(0x10, 1.999)], [24, 49153]),
        (&[R4, &bound(0x14, 0.009)], [24, 49153]),
        (&[R4, &bound(0x04, 20.0), &bound(0x08, 39.0)], [24, 49153]),
        (&[R4, &bound(0x12, 9.0), &bound(0x0c, 1.0)], [24, 49153]),
    ];
    for (parts, error) in cases {
        assert_eq!(expand(&daemon, "r1", parts).await, Err(error), "{parts:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_best_effort_bound_that_cannot_be_met_gives_the_nearest_route_and_a_notification() {
    let daemon = Daemon::passive(UNDAMPED);
    let mut router = square(&daemon);
    assert_eq!(expand(&daemon, "r1", &[R4, &bound(0x12, 2.0)]).await, route(&[OVER_R2]));
    let notified = |parts| route(parts).map(|(route, _)| (route, Some([25, 49152])));
    assert_eq!(expand(&daemon, "r1", &[R4, &bound(0x12, 1.5)]).await, notified(&[OVER_R2]));
    router.send(&[link(1, 2, 5000)]);
    daemon.links_when("the change", |links| links.iter().any(|link| delay(link) == Some(5000)));
    assert_eq!(expand(&daemon, "r1", &[R4, &bound(0x12, 1.5)]).await, notified(&[OVER_R3]));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_types_the_error_values_and_the_policy_are_settings() {
    let daemon = Daemon::passive(
        "[paths.expand]\nobjective_type = 100\nbound_type = 101\nallowed_objectives = [8]\nunsupported_objective_value = 11\n\
         forbidden_objective_value = 12\nunmet_bound_value = 13\nmissed_bound_value = 14\n",
    );
    let _router = square(&daemon);
    assert_eq!(
        expand(&daemon, "r1", &[R4, "e404 0800", "e508 1200 00000000"]).await.unwrap().1,
        Some([25, 14])
    );
    for (subobject, error) in
        [("e404 0600", [24, 11]), ("e404 0100", [2, 12]), ("e508 1000 00000000", [24, 13])]
    {
        assert_eq!(expand(&daemon, "r1", &[R4, subobject]).await, Err(error));
    }
}

#[tokio::test]
async fn a_route_may_be_given_as_fields_and_cross_a_lan() {
    let daemon =
        Daemon::start("", &["--capture", project("tests/data/frr8-isis.pcap").to_str().unwrap()]);
    let mut client = daemon.client().await;
    let subobjects = json!([{ "prefix": "10.255.0.3", "loose": true }, { "objective_function": 8 }, { "metric_bound": { "type": 4, "value": 0.66 } }, { "asn": 70000, "loose": true }]);
    let mut request = json!({ "from": "10.255.0.1", "subobjects": subobjects });
    let answer =
        serde_json::to_value(client.expand_route(message(request.clone())).await.unwrap()).unwrap();
    let strict = |prefix| json!({ "loose": false, "prefix": prefix });
    let expected = json!([
        strict("10.0.21.2/32"),
        strict("10.0.100.3/32"),
        strict("10.255.0.3/32"),
        subobjects[3]
    ]);
    assert_eq!(
        (&answer["expanded"]["subobjects"], &answer["expanded"]["path"]["delay_us"]),
        (&expected, &json!(660))
    );
    request["constraints"] = json!({ "bandwidth_bps": 1e12 });
    let answer =
        serde_json::to_value(client.expand_route(message(request.clone())).await.unwrap()).unwrap();
    assert_eq!(
        (&answer["path_err"]["value"], &answer["no_path"]["unmet"][0]["constraint"]),
        (&json!(5), &json!("CONSTRAINT_BANDWIDTH"))
    );
    request["from"] = json!("");
    assert!(
        client.expand_route(message(request)).await.unwrap_err().to_string().contains("no `from`")
    );
}

#[tokio::test]
async fn an_unnumbered_link_is_named_by_the_router_and_number_at_its_far_end() {
    let csv = "from,to,igp,local_link_id,remote_link_id\nospfv2:1:area0.0.0.0:192.0.2.1,ospfv2:1:area0.0.0.0:192.0.2.2,1,5,7\n";
    let daemon = from_csv("", csv);
    let done = expand(&daemon, "192.0.2.1", &["8108 c0000202 2000"]).await;
    assert_eq!(done, route(&["040c 0000 c0000202 00000007 0108 c0000202 2000"]));
    assert_eq!(
        expand(&daemon, "192.0.2.1", &["840c 0000 c0000202 00000007"]).await,
        route(&["040c 0000 c0000202 00000007"])
    );
    assert_eq!(expand(&daemon, "192.0.2.1", &["840c 0000 c0000202 00000008"]).await, Err([24, 3]));
}

#[tokio::test]
async fn a_link_without_a_delay_is_neither_shunned_for_a_missed_bound_nor_taken_as_0_unsaid() {
    let csv = "from,to,igp,delay,local_address,remote_address\na,b,1,,10.0.1.1,10.0.1.2\na,b,9,5ms,10.0.2.1,10.0.2.2\nb,c,1,1ms,10.0.3.2,10.0.3.3\n";
    let daemon = from_csv("", csv);
    let done = expand(&daemon, "a", &["8108 0a000102 2000", "c204 0200", &bound(0x12, 1.0)]).await;
    assert_eq!(done, Ok(("01080a0001022000".to_owned(), Some([25, 49152]))));
    let ask = async |subobjects: Value| {
        let request = json!({ "from": "a", "subobjects": subobjects, "constraints": { "missing_as_zero": true } });
        serde_json::to_value(daemon.client().await.expand_route(message(request)).await.unwrap())
            .unwrap()
    };
    let answer =
        ask(json!([{ "prefix": "10.0.3.3", "loose": true }, { "objective_function": 8 }])).await;
    assert_eq!(answer["notes"], json!(["the delay of 1 link is missing, and counts as 0"]));
    let answer =
        ask(json!([{ "prefix": "10.0.3.3", "loose": true }, { "prefix": "10.0.1.2" }])).await;
    assert_eq!(answer["no_path"]["unmet"][0]["constraint"], "CONSTRAINT_LOOP");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_route_or_a_hop_past_its_limit_is_refused() {
    let daemon = Daemon::passive("");
    let _router = square(&daemon);
    assert!(expand(&daemon, "r1", &[R4, &bound(0x10, 9.0).repeat(16)]).await.is_ok());
    assert_eq!(expand(&daemon, "r1", &[R4, &bound(0x10, 9.0).repeat(17)]).await, Err([24, 1]));
    let mut request = api::ExpandRouteRequest::default();
    request.route = vec![0; 65_529];
    let error = daemon.client().await.expand_route(request).await.unwrap_err();
    assert!(error.to_string().contains("more than 65528 bytes"), "{error}");
}
