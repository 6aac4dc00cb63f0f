//! Paths over links with application-specific values (ASLA).

use std::path::{Path, PathBuf};

use super::*;

fn network(name: &str) -> PathBuf {
    project("tests/data/networks").join(name)
}

/// A daemon that has loaded the snapshot.
fn loaded(snapshot: &Value) -> Daemon {
    let folder = folder_with("");
    let file = folder.path().join("snapshot.json");
    std::fs::write(&file, snapshot.to_string()).unwrap();
    Daemon::launch(serve(&folder).arg("--topology").arg(file), folder)
}

fn table(file: &Path) -> String {
    succeed(tedd().arg("replay").arg(file))
}

#[test]
fn srlgs_and_other_values_with_empty_masks_count_for_an_application_that_has_only_the_other_kind() {
    let daemon = loaded(&replay(&network("isis-asla-srlg.pcap")));
    let avoiding = answer(&daemon, "r1 r2 --application sr-policy --exclude-srlg 77");
    assert_eq!(routers_of(&avoiding["path"]), "r3r2");
    assert_eq!(answer(&daemon, "r1 r4 --application sr-policy")["path"]["delay_us"], 100);
}

#[test]
fn a_path_says_that_it_crosses_an_srlg_of_another_application() {
    let daemon = loaded(&replay(&network("isis-asla-srlg.pcap")));
    let request = "r1 r4 --exclude-srlg 88";
    let note = "the path crosses an excluded SRLG that counts only for SR Policy (ASLA)";
    assert_eq!(answer(&daemon, request)["notes"], json!([note]));
    assert_eq!(
        answer(&daemon, &format!("{request} --application rsvp-te"))["notes"],
        json!([note])
    );
    assert_eq!(path(&daemon, &format!("{request} --application sr-policy")).0, 1);
}

#[test]
fn the_colors_of_flex_algo_count_only_for_it_and_other_requests_say_so() {
    let daemon = loaded(&replay(&network("flex-algo-only.hex")));
    let reason = |request| answer(&daemon, request)["no_path"]["message"].clone();
    for (far, color) in [("r2", 3), ("r3", 40)] {
        let excluding = format!("r1 {far} --exclude-any {color}");
        let found = answer(&daemon, &excluding);
        assert_eq!(routers_of(&found["path"]), far);
        assert_eq!(
            found["notes"],
            json!([
                "the path crosses an excluded admin group that counts only for Flex-Algo (ASLA)"
            ])
        );
        assert_eq!(path(&daemon, &format!("{excluding} --application flex-algo")).0, 1);
    }
    assert_eq!(
        reason("r1 r2 --include-any 3"),
        "every otherwise usable path crosses a link that the affinities rule out; \
         some links have an included admin group only for Flex-Algo (ASLA)"
    );
    assert_eq!(
        reason("r1 r2 --objective delay"),
        "4 links were left out, as they have no delay; only min-delay is advertised"
    );
    assert_eq!(answer(&daemon, "r1 r2 --objective min-delay")["path"]["min_delay_us"], 500);
}

#[test]
fn a_snapshot_that_has_the_colors_of_flex_algo_as_classic_ones_loses_them() {
    let right = replay(&network("flex-algo-only.hex"));
    let mut old = right.clone();
    for link in old["links"].as_array_mut().unwrap() {
        let colors = link["applications"][0]["attributes"]["extended_admin_groups"].clone();
        link["attributes"]["extended_admin_groups"] = colors;
        let note = "extended admin group taken from the attributes for Flex-Algo (ASLA)";
        link["notes"].as_array_mut().unwrap().push(note.into());
    }
    let values = |snapshot: &Value| {
        let links = snapshot["links"].as_array().unwrap().iter();
        Vec::from_iter(links.map(|link| [link["attributes"].clone(), link["notes"].clone()]))
    };
    assert_ne!(values(&old), values(&right));
    let restored = succeed(&mut loaded(&old).command(&["snapshot"]));
    assert_eq!(values(&restored.parse().unwrap()), values(&right));
}

#[test]
fn a_metric_of_another_application_is_named_when_links_are_left_out() {
    let mut snapshot = replay(&network("flex-algo-only.hex"));
    for link in snapshot["links"].as_array_mut().unwrap() {
        link["applications"][0]["attributes"]["te_metric"] = 5.into();
    }
    assert_eq!(
        answer(&loaded(&snapshot), "r1 r2 --objective te")["no_path"]["message"],
        "4 links were left out, as they have no TE metric; values are advertised only for Flex-Algo (ASLA)"
    );
}

#[test]
fn harmless_notes_flag_no_row_and_get_one_line() {
    let text = table(&network("flex-algo-only.hex"));
    assert!(!text.contains("notes"), "{text}");
    let lines = Vec::from_iter(text.lines().filter(|line| line.contains("(ASLA)")));
    assert_eq!(
        lines,
        ["4 links: minimum and maximum delay taken from the attributes for Flex-Algo (ASLA)"]
    );
    assert!(table(&project("tests/data/cases/short-tlv.hex")).contains("notes"));
}
