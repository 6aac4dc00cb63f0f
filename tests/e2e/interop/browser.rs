//! The map in Chromium. The tests themselves are in `tests/web`.

use std::process::Command;

use crate::support::*;

#[test]
#[ignore = "needs Chromium and Node"]
fn the_map_works_in_a_browser() {
    let mut node = Command::new("node");
    node.args(["--test", "--test-reporter=tap", "tests/web/map.test.js"]).current_dir(project(""));
    let report = succeed(node.env("TEDD", TEDD));
    assert!(report.contains("\n# fail 0\n") && !report.contains("\n# pass 0\n"), "{report}");
}
