//! The commands, as a person at a terminal meets them.

use std::{
    io::{BufRead, BufReader, Read},
    process::Stdio,
};

use serde_json::Value;
use tedd::wire::bgp::{end_of_rib, withdrawal};

use crate::support::{network::*, *};

fn frr() -> Daemon {
    Daemon::start("", &["--capture", project("tests/data/frr10-bgpls.pcap").to_str().unwrap()])
}

/// The lines of a command's output, with runs of spaces made one.
fn lines(daemon: &Daemon, arguments: &[&str]) -> Vec<String> {
    succeed(&mut daemon.command(arguments))
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

#[test]
fn tables_show_names_and_units_and_can_be_sorted_and_filtered() {
    let daemon = frr();
    let all = lines(&daemon, &["links"]);
    assert_eq!(
        (all.len(), all[0].as_str()),
        (13, "FROM TO ADDRESS IGP DELAY VARIATION LOSS BANDWIDTH LBU LRBU")
    );
    assert!(all.contains(&"vm (10.255.0.3) vm (10.255.0.2) 10.0.23.3 15 2.06 ms 16 us 1.5 % 10 Gbit/s 8.48 % 0.596 %".into()));
    let addresses = |arguments: &[&str]| -> Vec<String> {
        lines(&daemon, &[&["links"], arguments].concat())
            .iter()
            .skip(1)
            .map(|line| line.split(' ').nth(4).unwrap().into())
            .collect()
    };
    assert_eq!(
        addresses(&["--lbu-over", "11", "--sort", "lbu"]),
        ["10.0.100.4", "10.0.100.3", "10.0.21.2"]
    );
    assert_eq!(
        addresses(&["--delay-over", "4ms", "--node", "10.255.0.1", "--protocol", "isis"]),
        ["10.0.14.1", "10.0.14.4"]
    );
    assert_eq!(addresses(&["--anomalous"]), [""; 0]);
    assert_eq!(
        lines(&daemon, &["nodes"])[1],
        "vm (10.255.0.1) 10.255.0.1 0000.0000.0001 isis-l2 65000 3"
    );
    assert!(lines(&daemon, &["link", "10.0.23.3"]).contains(&"LRBU 0.596 % 0.596 %".into()));
    assert!(
        lines(&daemon, &["node", "10.0.23.3"])
            .iter()
            .any(|line| line.starts_with("10.255.0.3/32 10 SID: index 3 (node), algorithm SPF"))
    );
}

#[test]
fn exit_status_tells_failure_from_wrong_usage() {
    let daemon = frr();
    let folder = tempfile::tempdir().unwrap();
    let settings = folder.path().join("tedd.toml");
    std::fs::write(&settings, "[http]\n\nlisen = 1").unwrap();
    let settings = settings.to_str().unwrap();
    let nobody = format!("127.0.0.1:{}", free_port());
    let cases: [(&[&str], i32, &str); 8] = [
        (&["node", "vm"], 1, "is ambiguous; the candidates are"),
        (&["link", "10.255.0.1", "10.255.0.2"], 1, "_10.0.12.1, isis-l2"),
        (&["links", "--node", "nobody"], 1, "no router has"),
        (&["status", "--server", &nobody], 1, "is `tedd serve` running there?"),
        (&["links", "--delay-over", "5"], 2, "with its unit"),
        (&["check", "--config", settings], 2, "tedd.toml line 3"),
        (&["serve", "--config", settings], 2, "http.lisen is an unknown key"),
        (&["serve", "--grpc-listen", &daemon.grpc.to_string()], 1, "cannot listen for gRPC"),
    ];
    for (arguments, expected, cause) in cases {
        let (status, out, errors) = run(&mut daemon.command(arguments));
        assert!(
            status == expected && out.is_empty() && errors.contains(cause),
            "{arguments:?}: {status} {errors}"
        );
    }
}

#[test]
fn a_bad_admin_group_or_mask_is_told_what_to_write() {
    let daemon = frr();
    let numbers =
        "expected admin group numbers from 0 to 32767, such as 1,4; not a mask or a range";
    let mask = "a 32-bit mask; for groups 1 and 4, write 0x12";
    for (line, expected) in [
        ("path a b --exclude-any 0x12", numbers),
        ("path a b --include-any 1-4", numbers),
        ("path a b --include-all 1,32768", numbers),
        ("override set a b --admin-group 1,4", mask),
        ("override set a b --admin-group 0x100000000", mask),
        ("override set a b --extended-admin-groups 0x3,red", mask),
    ] {
        let (status, _, errors) = run(&mut daemon.command(&Vec::from_iter(line.split(' '))));
        assert!(status == 2 && errors.contains(expected), "{line}: {errors}");
    }
    lines(&daemon, &["path", "10.255.0.1", "10.255.0.3", "--exclude-any", "32767"]);
}

#[test]
fn an_id_may_have_a_dotted_as_number() {
    let daemon = frr();
    let link = daemon.json("links/10.0.23.3")["link"]["id"].take();
    for line in [
        "node R1",
        "links --node R1",
        "link LINK",
        "link R3 R2",
        "path R1 R3 --via R4",
        "path R1 R3 --exclude-node R2",
        "path R3 R2 --exclude-link LINK",
    ] {
        let plain = line.replace('R', "isis-l2:65000:0000.0000.000");
        let plain = plain.replace("LINK", link.as_str().unwrap());
        let dotted = plain.replace(":65000:", ":0.65000:");
        let [plain, dotted] = [plain, dotted].map(|line| {
            let mut printed = lines(&daemon, &Vec::from_iter(line.split(' ')));
            printed.retain(|line| !line.contains("ago"));
            printed
        });
        assert_eq!(dotted, plain, "{line}");
    }
}

#[test]
fn help_lists_the_global_flags_last_under_their_own_headings() {
    for command in ["links", "path", "serve", "override set", "lsp create"] {
        let help = succeed(tedd().args(command.split(' ')).arg("--help"));
        let (_, global) = help.split_once("\nReaching a daemon:\n").unwrap();
        let flags = global.lines().filter_map(|line| line.strip_prefix("      --"));
        let flags = Vec::from_iter(flags.filter_map(|flag| flag.split(' ').next())).join(" ");
        let expected = "server token-file ca-file cert-file key-file log-format log-level";
        assert_eq!(flags, expected, "{help}");
    }
}

#[test]
fn piping_into_head_is_no_error() {
    let daemon = Daemon::passive("");
    let mut router = daemon.router();
    router.send(&[ring(200, 1000), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ring.hex");
    std::fs::write(&file, tedd::model::text::Hex(&ring(100, 1000)).to_string()).unwrap();
    // The last has written all it has, and must notice all the same.
    let commands: [&[&str]; 5] = [
        &["links"],
        &["snapshot"],
        &["watch", "--json"],
        &["replay", "--events", file.to_str().unwrap()],
        &["watch", "--node", "router-1"],
    ];
    for arguments in commands {
        let mut child = daemon
            .command(arguments)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            (output.status.code(), String::from_utf8(output.stderr).unwrap()),
            (Some(0), String::new()),
            "{arguments:?}"
        );
    }
}

#[test]
fn a_routers_text_cannot_act_on_the_terminal() {
    let daemon = Daemon::passive("");
    let mut router = daemon.router();
    router.send(&[node(1, "a\x1b[2J\u{9b}\nb"), link(1, 2, 1000), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    let commands: [&[&str]; 5] =
        [&["links"], &["nodes"], &["node", "10.255.0.1"], &["link", "64.1.0.2"], &["snapshot"]];
    for arguments in commands {
        let out = succeed(&mut daemon.command(arguments));
        assert!(
            out.contains("[2J") && !out.contains(['\x1b', '\u{9b}']) && !out.contains("\nb"),
            "{out}"
        );
    }
}

#[test]
fn watch_lists_what_exists_then_changes_and_adds_up_across_a_restart() {
    let address = format!("127.0.0.1:{}", free_port());
    let settings = format!("{BGP}{PASSIVE_PEER}");
    let daemon = Daemon::start(&settings, &["--grpc-listen", &address]);
    let mut router = daemon.router();
    router.send(&[link(1, 2, 1000), link(1, 3, 1000), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    let text_watch = Process::start(&mut daemon.command(&["watch"]));
    wait_for("the first lines", || (text_watch.log().lines().count() == 2).then_some(()));
    let mut child = daemon
        .command(&["watch", "--json"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut next = || {
        let change: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        let id = change["removed_link"].as_str().or(change["link"]["id"].as_str()).unwrap();
        format!("{} {}", change["reason"].as_str().unwrap(), id.rsplit('_').next().unwrap())
    };
    assert_eq!([next(), next()], ["REASON_SNAPSHOT 64.1.0.2", "REASON_SNAPSHOT 64.1.0.3"]);
    router.send(&[link(1, 2, 2000), withdrawal(&link_nlri(1, 3))]);
    assert_eq!([next(), next()], ["REASON_WORSE 64.1.0.2", "REASON_REMOVED 64.1.0.3"]);
    wait_for("the change in words", || {
        text_watch.log().contains("(64.1.0.2)  delay 1 ms -> 2 ms").then_some(())
    });

    drop(daemon);
    let _daemon = Daemon::start(&settings, &["--grpc-listen", &address]);
    assert_eq!(next(), "REASON_REMOVED 64.1.0.2");
    drop(lines);
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_demo_feeds_itself_over_bgp_and_its_suggestions_work() {
    let mut daemon = Daemon::launch(tedd().arg("demo"), tempfile::tempdir().unwrap());
    let status = daemon.status_when("the backbone", |status| status.synced);
    assert_eq!((status.nodes, status.links, status.sources[0].links_with_metrics), (25, 82, 82));
    let log = daemon.process.log();
    let suggestions: Vec<Vec<&str>> = log
        .lines()
        .filter_map(|line| line.split_once(" --server "))
        .map(|(_, rest)| rest.split(' ').collect())
        .collect();
    assert_eq!(suggestions.len(), 7);
    for arguments in suggestions.iter().filter(|arguments| arguments[1] != "watch") {
        assert!(
            succeed(tedd().arg("--server").args(arguments)).lines().count() > 2,
            "{arguments:?}"
        );
    }
    let load = || daemon.json("links?view=observed")["links"][0]["lbu_percent"].as_f64().unwrap();
    let first = load();
    wait_for("the traffic to move", || (load() != first).then_some(()));
    assert_eq!(daemon.terminate(), Some(0));
}

#[test]
fn check_names_the_sites_and_says_where_a_misplaced_state_dir_belongs() {
    let check = |settings: &str| {
        let folder = folder_with(settings);
        run(tedd().args(["check", "--config"]).arg(folder.path().join("tedd.toml")))
    };
    let sites = "[nats]\nurl = \"nats://127.0.0.1\"\npublish = \"a\"\nfollow = [\"b\", \"c\"]\n";
    assert!(check(sites).1.contains("publishing as a, following b and c"));
    assert!(
        check(&format!("{sites}{STATE}")).2.contains("move state_dir above the first [section]")
    );
}
