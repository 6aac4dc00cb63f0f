//! Prometheus and its linter.

use std::{fs::File, process::Command};

use serde_json::Value;
use tedd::wire::bgp::end_of_rib;

use crate::support::{network::*, *};

fn fed() -> (Daemon, Router) {
    let capture = project("tests/data/frr10-bgpls.pcap");
    let daemon =
        Daemon::start(&format!("{BGP}{PASSIVE_PEER}"), &["--capture", capture.to_str().unwrap()]);
    let mut router = daemon.router();
    router.send(&[node(70, "Zürich \"a\" \\"), link(70, 71, 2060), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    (daemon, router)
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_finds_nothing_to_object_to() {
    let ((daemon, _router), folder) = (fed(), tempfile::tempdir().unwrap());
    let path = folder.path().join("metrics");
    std::fs::write(&path, daemon.get("/metrics").1).unwrap();
    assert_eq!(
        run(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(path).unwrap())),
        (0, String::new(), String::new())
    );
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_scrapes_the_links() {
    let ((daemon, _router), folder) = (fed(), tempfile::tempdir().unwrap());
    let sample = std::fs::read_to_string(project("deploy/prometheus.yml")).unwrap();
    std::fs::write(
        folder.path().join("prometheus.yml"),
        sample.replace("127.0.0.1:9761", &daemon.http.to_string()).replace("30s", "1s"),
    )
    .unwrap();
    let address = ([127, 0, 0, 1], free_port()).into();
    let arguments = [
        "--config.file=prometheus.yml".into(),
        "--storage.tsdb.path=data".into(),
        format!("--web.listen-address={address}"),
    ];
    let _prometheus =
        Process::start(Command::new("prometheus").current_dir(&folder).args(arguments));
    let query = |query: &str| {
        wait_for(query, || {
            let answer = http_get(address, "localhost", &format!("/api/v1/query?query={query}"))?.1;
            serde_json::from_str::<Value>(&answer).ok()?["data"]["result"].get(0).cloned()
        })
    };
    assert_eq!(query("tedd_links")["value"][1], "13");
    assert_eq!(query("count(tedd_link_lbu_ratio)")["value"][1], "13");
    let fullest = query("topk(1,tedd_link_lbu_ratio)");
    assert_eq!(
        (&fullest["metric"]["local"], &fullest["value"][1]),
        (&"Zürich \"a\" \\".into(), &"0.3".into())
    );
}
