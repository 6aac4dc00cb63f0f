//! `--format mrt` of `replay` and `snapshot`.

use serde_json::json;

use super::*;
use crate::support::mrt;

/// The TED that a file gives by way of MRT, and the warnings.
fn through_mrt(file: &str) -> (Value, String) {
    let (_folder, paths) = save(&[file.as_bytes()]);
    let (written, warnings) = mrt::of_file(&paths[0]);
    (mrt::read(&written), warnings)
}

fn ids(objects: &Value) -> Vec<&str> {
    objects.as_array().unwrap().iter().map(|object| object["id"].as_str().unwrap()).collect()
}

#[test]
fn every_capture_and_case_gives_the_same_ted_through_mrt() {
    let mut files = 0;
    for pattern in ["*.pcap", "*.json", "*/*.hex", "*/*.pcap"] {
        let folder = glob::Pattern::escape(project("tests/data").to_str().unwrap());
        for path in glob::glob(&format!("{folder}/{pattern}")).unwrap().flatten() {
            let name = path.to_str().unwrap();
            if !name.contains("pcep") {
                assert!(mrt::check_round_trip(&path) > 0, "{path:?}");
                files += 1;
            }
        }
    }
    assert!(files >= 18, "{files}");
}

#[test]
fn the_nlri_of_frr_come_out_as_it_sent_them() {
    let theirs = mrt::routes(&frr_messages());
    let theirs = Vec::from_iter(theirs.iter().map(|(nlri, _)| mrt::canonical_nlri(nlri, 65000)));
    let messages = mrt::messages(&mrt::of_file(&project("tests/data/frr10-bgpls.pcap")).0);
    let ours = mrt::routes(&messages);
    assert_eq!(ours.len(), 4 + 12 + 20);
    ours.iter().for_each(|(nlri, _)| assert!(theirs.contains(nlri), "{}", Hex(nlri)));
    assert_eq!(messages.last(), Some(&bgp::end_of_rib()));
}

#[test]
fn a_files_parallel_links_stay_apart_and_what_has_no_router_id_is_named() {
    let file = "from,to,delay_us,both_ways\n10.0.0.1,10.0.0.2,100,true\n10.0.0.1,10.0.0.2,200,true\n\
                10.0.0.1,a,1,false\nb,c,1,false\nd,e,1,false\n";
    let (ted, warnings) = through_mrt(file);
    let links: Vec<tedd::api::Link> = message(ted["links"].clone());
    assert_eq!(Vec::from_iter(links.iter().flat_map(delay)), [100, 200, 100, 200]);
    assert!(links.iter().all(|link| link.two_way));
    assert_eq!(ted["nodes"][0]["router_ids"], json!(["10.0.0.1"]));
    assert!(warnings.contains("left out static:0:a: BGP-LS needs a router id"), "{warnings}");
    assert!(warnings.contains("left out 3 more objects like these"), "{warnings}");
}

#[test]
fn an_object_that_fits_in_no_update_is_named_and_the_rest_is_written() {
    let link = |to: u8, srlgs: u32| json!({"id": format!("static:0:10.0.0.1_10.0.0.{to}"), "attributes": {"srlgs": Vec::from_iter(0..srlgs)}});
    let (ted, warnings) = through_mrt(&json!({"links": [link(2, 1000), link(3, 900)]}).to_string());
    assert_eq!(ids(&ted["links"]), ["static:0:10.0.0.1_10.0.0.3"]);
    let expected = "left out static:0:10.0.0.1_10.0.0.2: its UPDATE would have 41";
    assert!(warnings.contains(expected) && warnings.contains("the limit is 4032"), "{warnings}");
}

#[test]
fn a_daemons_snapshot_has_the_same_routes_as_a_replay() {
    for name in ["frr10-bgpls.pcap", "frr8-isis.pcap", "frr8-ospf.pcap", "every-tlv.json"] {
        let path = project("tests/data").join(name);
        let flag = if name.ends_with("json") { "--topology" } else { "--capture" };
        let daemon = Daemon::start(UNDAMPED, &[flag, path.to_str().unwrap()]);
        daemon.status_when("the file", |status| status.synced);
        let routes = |(file, _): (Vec<u8>, String)| mrt::routes(&mrt::messages(&file));
        let mut expected = routes(mrt::of_file(&path));
        assert_eq!(routes(mrt::write(&mut daemon.command(&["snapshot"]))), expected, "{name}");
        expected.retain(|(nlri, _)| nlri[1] == 2);
        let links = mrt::write(&mut daemon.command(&["snapshot", "--kind", "link"]));
        assert_eq!(routes(links), expected, "{name}");
    }
}

#[test]
fn a_snapshot_keeps_the_routers_nlri_and_igp_metric_and_shows_overrides_and_drains() {
    use tedd::wire::bgpls::encode::tlv;
    let daemon = Daemon::start(&format!("{STATE}{AUTH}{BGP}{PASSIVE_PEER}"), &[]);
    let plain = link_nlri(1, 2);
    let (start, addresses) = plain[4..].split_at(plain.len() - 4 - 16);
    let nlri =
        tlv(2, &[start, &tlv(258, &[0, 0, 0, 1, 0, 0, 0, 2]), addresses, &tlv(999, &[1])].concat());
    let mut router = daemon.router();
    router.send(&[bgp::announcement(&nlri, &tlv(1095, &[0, 0, 10])), bgp::end_of_rib()]);
    daemon.links_when("the link", |links| links.len() == 1);
    let set = ["override", "set", A_TO_B, "--igp-metric", "99", "--delay", "7ms", "--drain"];
    succeed(&mut daemon.write_command(&set));

    let (file, warnings) = mrt::write(&mut daemon.command(&["snapshot"]));
    assert_eq!(warnings, "");
    assert_eq!(mrt::routes(&mrt::messages(&file))[0].0, nlri);
    let unreserved = [0.0; 8];
    let mut expected =
        json!({"te_metric": 0xff_ffff, "unreserved_bandwidth_bps": unreserved, "delay_us": 7000});
    let past = wait_for("the override in the history", || {
        let now = humantime::format_rfc3339_micros(std::time::SystemTime::now()).to_string();
        let output =
            daemon.command(&["snapshot", "--at", &now, "--format", "mrt"]).output().unwrap();
        String::from_utf8_lossy(&output.stderr)
            .contains("left out the IGP metric")
            .then_some(output.stdout)
    });
    assert_eq!(mrt::read(&past)["links"][0]["attributes"], expected);
    expected["igp_metric"] = 10.into();
    assert_eq!(mrt::read(&file)["links"][0]["attributes"], expected);
}

#[test]
fn mrt_is_not_written_to_a_terminal() {
    let capture = project("tests/data/frr10-bgpls.pcap");
    let daemon = Daemon::start("", &[]);
    let server = daemon.grpc.to_string();
    for arguments in
        [&["replay", capture.to_str().unwrap()][..], &["snapshot", "--server", &server]]
    {
        let terminal = std::fs::File::options().read(true).write(true).open("/dev/ptmx").unwrap();
        let (status, _, errors) =
            run(tedd().args(arguments).args(["--format", "mrt"]).stdout(terminal));
        assert!(status == 2 && errors.contains("not written to a terminal"), "{errors}");
    }
}
