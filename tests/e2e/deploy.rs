//! The files in `deploy/` fit the program.

use std::fs;

use crate::support::*;

fn read(name: &str) -> String {
    fs::read_to_string(project("deploy").join(name)).unwrap()
}

/// With all the files that the samples name.
fn check(settings: &str) -> String {
    let folder = folder_with(settings);
    pki::issue(folder.path(), "clients", &["server", "tls"]);
    fs::copy(folder.path().join("tls.pem"), folder.path().join("tls.crt")).unwrap();
    for name in ["rr1.key", "isis.key", "read.token", "write.token"] {
        fs::write(folder.path().join(name), name).unwrap();
    }
    succeed(tedd().args(["check", "--config", "tedd.toml"]).current_dir(&folder))
}

#[test]
fn the_sample_settings_touch_no_network_as_they_are_and_are_valid_with_every_example() {
    let sample = read("tedd.toml");
    assert!(check(&sample).contains("0 BGP peers, state in /var/lib/tedd, gRPC on 127.0.0.1"));
    assert!(
        check(&sample.replace("\n#", "\n")).contains("2 BGP peers, 1 BGP consumer, 1 IGP circuit")
    );
}

#[test]
fn the_settings_for_kubernetes_are_valid() {
    let manifests = read("kubernetes.yaml");
    let files: Vec<_> = manifests.split(".toml: |\n").skip(1).collect();
    assert_eq!(files.len(), 2);
    for file in files {
        let lines: Vec<_> = file.lines().map_while(|line| line.strip_prefix("    ")).collect();
        assert!(check(&lines.join("\n")).contains("2 BGP peers"));
    }
}

#[test]
fn the_alerts_use_only_metrics_that_there_are_and_each_has_a_test() {
    let rules = read("alerts.yml");
    let tests = read("alerts_test.yml");
    let page = fs::read_to_string(project("docs/metrics.md")).unwrap();
    let words = rules.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    let metrics: Vec<_> = words.filter(|word| word.starts_with("tedd_")).collect();
    assert!(
        metrics.len() > 5 && metrics.iter().all(|name| page.contains(&format!("| `{name}` |")))
    );
    for name in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(&format!("alertname: {name}\n")), "{name}");
    }
}
