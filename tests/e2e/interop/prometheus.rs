//! Prometheus and its linter.

use std::{
    fs::{self, File},
    process::Command,
};

use serde_json::Value;
use tedd::wire::bgp::end_of_rib;

use crate::{
    consumers::CONSUMER,
    support::{network::*, *},
};

fn start_with_links() -> (Daemon, Router) {
    let capture = project("tests/data/frr10-bgpls.pcap");
    let daemon = Daemon::start(
        &format!("{STATE}{BGP}{PASSIVE_PEER}{CONSUMER}"),
        &["--capture", capture.to_str().unwrap()],
    );
    let mut router = daemon.router();
    router.send(&[node(70, "Zürich \"a\" \\"), link(70, 71, 2060), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    (daemon, router)
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_finds_nothing_to_object_to() {
    let (daemon, _router) = start_with_links();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("metrics");
    fs::write(&path, daemon.get("/metrics").1).unwrap();
    assert_eq!(
        run(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(path).unwrap())),
        (0, String::new(), String::new())
    );
}

/// It runs on `deploy/prometheus.yml`. The function gives the first result of a query, once it has one.
fn prometheus(daemon: &Daemon, edit: impl Fn(String) -> String) -> impl Fn(&str) -> Value {
    let sample = fs::read_to_string(project("deploy/prometheus.yml")).unwrap();
    let sample = sample.replace("127.0.0.1:9761", &daemon.http.to_string()).replace("30s", "1s");
    fs::write(daemon.path("prometheus.yml"), edit(sample)).unwrap();
    fs::copy(project("deploy/alerts.yml"), daemon.path("alerts.yml")).unwrap();
    let address = ([127, 0, 0, 1], free_port()).into();
    let mut command = Command::new("prometheus");
    command
        .current_dir(daemon.path(""))
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    let process = Process::start(command.arg(format!("--web.listen-address={address}")));
    move |query| {
        let _alive = &process;
        let encoded = String::from_iter(query.bytes().map(|byte| format!("%{byte:02x}")));
        wait_for(query, || {
            let answer =
                http_get(address, "localhost", &format!("/api/v1/query?query={encoded}"))?.1;
            serde_json::from_str::<Value>(&answer).ok()?["data"]["result"].get(0).cloned()
        })
    }
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_scrapes_the_links() {
    let (daemon, _router) = start_with_links();
    let query = prometheus(&daemon, |sample| sample);
    assert_eq!(query("tedd_links")["value"][1], "13");
    assert_eq!(query("count(tedd_link_lbu_ratio)")["value"][1], "13");
    let fullest = query("topk(1,tedd_link_lbu_ratio)");
    assert_eq!(
        (&fullest["metric"]["local"], &fullest["value"][1]),
        (&"Zürich \"a\" \\".into(), &"0.3".into())
    );
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_scrapes_over_tls_with_a_token() {
    let folder =
        folder_with(&format!("[http]\n{}[auth]\nread_token_file = \"read.token\"", pki::TLS));
    fs::write(folder.path().join("read.token"), TOKEN).unwrap();
    pki::issue(folder.path(), "ca", &["server"]);
    let daemon = Daemon::start_in(folder);
    let uncommented =
        |sample: String| sample.replace("    # ", "    ").replace("For a listener", "#");
    assert_eq!(prometheus(&daemon, uncommented)("tedd_synced")["value"][1], "1");
}

#[test]
#[ignore = "needs prometheus"]
fn the_alert_rules_pass_their_tests() {
    succeed(
        Command::new("promtool").args(["test", "rules"]).arg(project("deploy/alerts_test.yml")),
    );
}

#[test]
#[ignore = "needs prometheus"]
fn every_query_of_the_dashboard_gives_data_for_the_demo() {
    let demo = Daemon::launch(tedd().arg("demo"), tempfile::tempdir().unwrap());
    // The demo has no consumer.
    let feeder = Daemon::start(&format!("{BGP}{CONSUMER}"), &[]);
    let queries = [&demo, &feeder].map(|daemon| prometheus(daemon, std::convert::identity));
    let dashboard: Value =
        fs::read_to_string(project("deploy/grafana/dashboard.json")).unwrap().parse().unwrap();
    assert_eq!(
        dashboard["templating"]["list"][1]["query"],
        "label_values(tedd_build_info, instance)"
    );

    let panels = dashboard["panels"].as_array().unwrap();
    assert!(panels.len() > 10);
    for target in panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query =
            &queries[usize::from(target["expr"].as_str().unwrap().contains("tedd_consumer_"))];
        let instance = query("tedd_build_info")["metric"]["instance"].take();
        let variables = [
            ("$instance", instance.as_str().unwrap()),
            ("$__range", "1h"),
            ("$__rate_interval", "2m"),
        ];
        let expression = target["expr"].as_str().unwrap().to_owned();
        let result = query(
            &variables.iter().fold(expression, |text, (name, value)| text.replace(name, value)),
        );
        for label in target["legendFormat"].as_str().unwrap().split("{{").skip(1) {
            assert!(
                result["metric"][label.split("}}").next().unwrap()].is_string(),
                "{target}: {result}"
            );
        }
    }
}
