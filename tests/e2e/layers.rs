//! The arrows between the folders of `src/`, as the architecture page draws them.

use std::{collections::BTreeSet, fs::read_to_string};

use crate::support::project;

/// The first name of each path that begins with `crate::`.
fn used(code: &str) -> BTreeSet<&str> {
    let word = |text| {
        str::split(str::trim_start(text), |sign: char| !sign.is_alphanumeric() && sign != '_')
            .next()
    };
    let mut names = BTreeSet::new();
    for path in code.split("crate::").skip(1) {
        names.extend(word(path));
        let mut depth = 0;
        for (place, sign) in path.char_indices() {
            depth += i32::from(sign == '{') - i32::from(sign == '}');
            match (depth, sign) {
                (0, _) => break,
                (1, '{' | ',') => names.extend(word(&path[place + 1..])),
                _ => {}
            }
        }
    }
    names.remove("");
    names
}

#[test]
fn paths_are_found_in_and_out_of_braces() {
    assert!(
        used("use crate::{a::{x, y},\n b,\n}; crate::c::z(d, e)").into_iter().eq(["a", "b", "c"])
    );
}

#[test]
fn each_folder_uses_only_what_the_architecture_page_allows() {
    let page = read_to_string(project("docs/architecture.md")).unwrap();
    let rows = page
        .lines()
        .skip_while(|line| !line.starts_with("| Folder"))
        .skip(2)
        .take_while(|line| !line.is_empty());
    let (mut allowed, mut above) = (std::collections::BTreeMap::new(), BTreeSet::new());
    for cells in rows.map(|row| Vec::from_iter(row.split('|'))) {
        let [folders, named] = [cells[1], cells[3]]
            .map(|cell| BTreeSet::from_iter(cell.split('`').skip(1).step_by(2)));
        assert!(named.is_subset(&above), "{folders:?} may use what stands below it");
        let may_use = if cells[3].contains("all above") { above.clone() } else { named };
        allowed.extend(folders.iter().map(|&folder| (folder, may_use.clone())));
        above.extend(folders);
    }
    let (root, mut checked) = (project("src"), 0);
    for path in glob::glob(&format!("{}/**/*.rs", glob::Pattern::escape(root.to_str().unwrap())))
        .unwrap()
        .flatten()
    {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        let folder = name.split(['/', '.']).next().unwrap();
        if name.contains("test") || ["lib", "main"].contains(&folder) {
            continue;
        }
        let code = read_to_string(&path).unwrap();
        for other in used(code.split("#[cfg(test)]\nmod tests {").next().unwrap()) {
            assert!(other == folder || allowed[folder].contains(other), "{name} uses {other}");
            checked += 1;
        }
    }
    assert!(checked > 300, "{checked}");
}
