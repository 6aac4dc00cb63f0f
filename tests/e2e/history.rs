//! The past, from the command line and over HTTP.

use std::time::SystemTime;

use serde_json::Value;
use tedd::wire::bgp::{end_of_rib, withdrawal};

use crate::support::{network::*, *};

fn now() -> String {
    humantime::format_rfc3339_nanos(SystemTime::now()).to_string()
}

fn squeeze_spaces(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A daemon whose TED has changed, its router, a time before the changes, and the TED at that time.
fn daemon_with_changes() -> (Daemon, Router, String, Value) {
    let daemon = Daemon::start(&format!("{STATE}{BGP}{PASSIVE_PEER}"), &[]);
    daemon.status_when("the history", |status| status.state.as_ref().unwrap().saved_time.is_some());
    let mut router = daemon.router();
    router.send(&[
        node(1, "a"),
        node(2, "b"),
        node(3, "c"),
        link(1, 2, 1000),
        link(1, 3, 1000),
        end_of_rib(),
    ]);
    daemon.status_when("the transfer", |status| status.synced);
    let then = daemon.json("snapshot");
    let time = now();
    router.send(&[withdrawal(&link_nlri(1, 3)), node(3, "d"), link(1, 2, 9000), link(2, 3, 2000)]);
    daemon.links_when("the changes", |links| delay(&links[1]) == Some(2000));
    (daemon, router, time, then)
}

#[test]
fn a_past_snapshot_is_the_one_that_was_served_then() {
    let (daemon, _router, time, then) = daemon_with_changes();
    let ask = |line: &str| succeed(&mut daemon.command(&line.split(' ').collect::<Vec<_>>()));
    assert_eq!(ask(&format!("snapshot --at {time}")).parse::<Value>().unwrap(), then);
    assert_eq!(daemon.json(&format!("snapshot?at={time}")), then);
    assert_eq!(daemon.json(&format!("snapshot?at={}", then["time"].as_str().unwrap())), then);
    assert_eq!(ask("snapshot --at now"), ask("snapshot"));
    // The router has another name by now.
    assert_eq!(
        daemon.json(&format!("links?at={time}&node=c"))["links"].as_array().unwrap(),
        &[then["links"][1].clone()]
    );
    assert!(
        ask(&format!("snapshot --at {time} --node c --format csv"))
            .lines()
            .nth(1)
            .unwrap()
            .contains(",a,c,")
    );
}

#[test]
fn diff_says_what_has_changed() {
    let (daemon, _router, time, _) = daemon_with_changes();
    let (_, shown, summary) = run(&mut daemon.command(&["diff", "--since", &time]));
    for line in [
        "name c -> d",
        "changed link a -> b (64.1.0.2) delay 1 ms -> 9 ms",
        "removed link a -> d",
        "added link b -> d (64.2.0.3) delay 2 ms",
    ] {
        assert!(squeeze_spaces(&shown).contains(line), "{line} in {shown}");
    }
    assert!(summary.contains("1 added, 1 removed, 2 changed"), "{summary}");
    let lines =
        succeed(&mut daemon.command(&["diff", "--since", &time, "--kind", "link", "--json"]));
    let reasons: Vec<_> =
        lines.lines().map(|line| line.parse::<Value>().unwrap()["reason"].take()).collect();
    assert_eq!(reasons, ["REASON_CHANGED", "REASON_REMOVED", "REASON_ADDED"]);
    assert_eq!(succeed(&mut daemon.command(&["diff", "--since", &time, "--until", &time])), "");
}

#[test]
fn diff_prints_the_notes_that_were_added_and_removed() {
    let daemon = Daemon::start(&format!("{STATE}{AUTH}{BGP}{PASSIVE_PEER}"), &[]);
    daemon.status_when("the history", |status| status.state.as_ref().unwrap().saved_time.is_some());
    let mut router = daemon.router();
    router.send(&[link(1, 2, 1000), end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    let run = |line: &str| succeed(&mut daemon.write_command(&Vec::from_iter(line.split(' '))));
    run("override set 64.1.0.2 --delay 5ms --te-metric 7");
    let time = now();
    run("override clear 64.1.0.2 --only delay");
    run("override set 64.1.0.2 --igp-metric 9");
    let shown = run(&format!("diff --since {time}"));
    let notes =
        r#"removed note "delay set by an override", added note "IGP metric set by an override""#;
    assert!(shown.contains(notes) && shown.matches("note").count() == 2, "{shown}");
}

#[test]
fn the_history_of_a_link_has_its_reasons_and_outlasts_it() {
    let (daemon, _router, time, _) = daemon_with_changes();
    let shown = squeeze_spaces(&succeed(&mut daemon.command(&["history", "a", "b"])));
    for part in ["TIME REASON DELAY", "added 1 ms", "worse 9 ms", "delay |▁", "█| 1 ms to 9 ms"]
    {
        assert!(shown.contains(part), "{part} in {shown}");
    }
    assert!(succeed(&mut daemon.command(&["history", "64.1.0.3"])).contains("removed"));
    let reasons = |query: &str| -> Vec<Value> {
        let changes = daemon.json(&format!("links/{A_TO_B}/history?{query}"))["changes"].take();
        changes.as_array().unwrap().iter().map(|change| change["reason"].clone()).collect()
    };
    assert_eq!(reasons(&format!("until={time}")), ["REASON_ADDED"]);
    assert_eq!(reasons("limit=1"), ["REASON_WORSE"]);
}

#[test]
fn a_question_that_the_history_cannot_answer_gets_the_cause() {
    let daemon = Daemon::start(STATE, &[]);
    let without = Daemon::start("", &[]);
    for (daemon, arguments, status, cause) in [
        (
            &daemon,
            &["snapshot", "--at", "15m ago"][..],
            1,
            "is outside the history, which runs from 20",
        ),
        (&daemon, &["diff", "--since", "2999-01-01T00:00:00Z"], 1, "is outside the history"),
        (&daemon, &["snapshot", "--at", "99999years ago"], 1, "is outside the history"),
        (&daemon, &["snapshot", "--at", "03:12"], 2, "expected a time with its zone"),
        (&daemon, &["snapshot", "--at", "now", "--view", "observed"], 2, "only the announced view"),
        (&daemon, &["history", "10.0.0.1"], 1, "no link in that time"),
        (&without, &["snapshot", "--at", "now"], 1, "set state_dir"),
        (&without, &["history", "10.0.0.1"], 1, "set state_dir"),
    ] {
        let result = run(&mut daemon.command(arguments));
        assert!(result.0 == status && result.2.contains(cause), "{arguments:?}: {result:?}");
    }
}
