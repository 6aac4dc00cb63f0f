//! The manual says what the program does.

use std::fs::read_to_string;

use crate::support::*;

fn pages() -> Vec<(std::path::PathBuf, String)> {
    let paths = project("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.chain([project("README.md")]);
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
    let (pages, file) = (pages(), tempfile::NamedTempFile::new().unwrap());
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
                let words = line
                    .to_lowercase()
                    .replace(|letter: char| letter.is_ascii_punctuation() && letter != '-', "");
                line.starts_with('#') && words.trim().replace(' ', "-") == anchor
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
    let (page, daemon) = (read_to_string(project("docs/metrics.md")).unwrap(), daemon());
    daemon.status_when("the history", |status| status.state.as_ref().unwrap().saved_time.is_some());
    let scrape = daemon.get("/metrics").1;
    let names = |text: &str, before: &str, after: char| -> std::collections::BTreeSet<String> {
        text.lines()
            .filter_map(|l| Some(l.strip_prefix(before)?.split_once(after)?.0.to_owned()))
            .collect()
    };
    assert_eq!(names(&page, "| `tedd_", '`'), names(&scrape, "# TYPE tedd_", ' '));
}

#[test]
fn the_readme_shows_what_links_prints_for_the_capture() {
    let readme = read_to_string(project("README.md")).unwrap();
    let (shown, printed) =
        (blocks(&readme, "text").last().unwrap(), succeed(&mut daemon().command(&["links"])));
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
