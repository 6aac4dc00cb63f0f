//! The manual says what the program does.

use std::fs::read_to_string;

use tedd::wire::pcep::Body;

use crate::{
    consumers::CONSUMER,
    pcep::{
        self,
        client::{bound, bu, lsp},
    },
    support::*,
};

fn pages() -> Vec<(std::path::PathBuf, String)> {
    let paths = project("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths = paths
        .filter(|path| path.extension().is_some_and(|kind| kind == "md"))
        .chain([project("README.md")]);
    paths.map(|path| (path.clone(), read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

fn daemon() -> Daemon {
    Daemon::start(STATE, &["--capture", project("tests/data/frr10-bgpls.pcap").to_str().unwrap()])
}

#[test]
fn every_example_of_settings_is_valid() {
    let pages = pages();
    let file = tempfile::NamedTempFile::new().unwrap();
    let examples: Vec<&str> = pages.iter().flat_map(|(_, page)| blocks(page, "toml")).collect();
    assert!(examples.len() >= 3);
    for example in examples {
        std::fs::write(&file, example).unwrap();
        succeed(tedd().args(["check", "--config"]).arg(file.path()));
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for (path, page) in pages() {
        for link in page.split("](").skip(1) {
            let link = link.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(target.exists(), "{path:?} links to {link}");
            let is_heading = |line: &str| {
                let title = line
                    .to_lowercase()
                    .replace(|letter: char| letter.is_ascii_punctuation() && letter != '-', "");
                line.starts_with('#') && title.trim().replace(' ', "-") == anchor
            };
            assert!(
                anchor.is_empty() || read_to_string(target).unwrap().lines().any(is_heading),
                "{path:?} links to {link}"
            );
        }
    }
}

#[test]
fn the_metrics_page_lists_exactly_the_metrics_that_are_served() {
    let page = read_to_string(project("docs/metrics.md")).unwrap();
    let daemon = daemon();
    daemon.status_when("the history", |status| status.state.as_ref().unwrap().saved_time.is_some());
    let net = pcep::Net::new("");
    let mut pcc = net.pcc();
    let bounds = [
        bound(12, 1e6),
        bound(13, 1e6),
        bound(14, 9.0),
        bu(1, 99.0),
        bu(2, 99.0),
        Body::Bandwidth(1.0),
    ];
    pcc.report(lsp(1), pcep::hops("124"), &bounds);
    let scrape = wait_for("a look at the LSP", || {
        Some(net.daemon.get("/metrics").1).filter(|text| text.contains("tedd_lsp_ok"))
    });
    let scrape = scrape + &daemon.get("/metrics").1;
    let names = |text: &str, before: &str, after: char| -> std::collections::BTreeSet<String> {
        text.lines()
            .filter_map(|l| Some(l.strip_prefix(before)?.split_once(after)?.0.to_owned()))
            .collect()
    };
    let settings = format!(
        "nats = {{ url = \"127.0.0.1:{}\", publish = \"a\", follow = [\"b\"] }}\n{BGP}{CONSUMER}",
        free_port()
    );
    let mut served =
        names(&(scrape + &Daemon::start(&settings, &[]).get("/metrics").1), "# TYPE tedd_", ' ');
    // It takes a broker, so the tests of outages look for it.
    served.insert("nats_follow_lag_seconds".to_owned());
    assert_eq!(names(&page, "| `tedd_", '`'), served);
}

#[test]
fn the_readme_shows_what_links_prints_for_the_capture() {
    let readme = read_to_string(project("README.md")).unwrap();
    let shown = blocks(&readme, "text").last().unwrap();
    let printed = succeed(&mut daemon().command(&["links"]));
    assert!(shown.lines().count() > 1 && printed.starts_with(shown), "{printed}");
}

#[test]
fn one_link_fits_a_terminal_of_80_columns() {
    let printed = succeed(&mut daemon().command(&["link", "10.0.23.3"]));
    assert!(
        printed.contains("7: 7.192 Gbit/s") && printed.lines().all(|line| line.len() <= 80),
        "{printed}"
    );
}

#[test]
fn each_test_that_the_pcep_page_names_exists() {
    let files = project("tests/e2e/pcep").read_dir().unwrap();
    let code: String = files.map(|file| read_to_string(file.unwrap().path()).unwrap()).collect();
    let page = read_to_string(project("docs/pcep.md")).unwrap();
    let table = page.split_once("## RFC 8233").unwrap().1;
    let names: Vec<_> =
        table.split('`').skip(1).step_by(2).filter(|word| word.matches('_').count() > 3).collect();
    assert!(names.len() > 10);
    for name in names {
        assert!(code.contains(&format!("#[test]\nfn {name}()")), "{name}");
    }
}
