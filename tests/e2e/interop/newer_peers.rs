//! FRR and GoBGP from Debian's testing suite as consumers. Only `scripts/newer-peers` runs these.

use std::{
    io::{Read, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::{Map, Value};
use tedd::api::Link;
use tempfile::TempDir;

use super::consumers::{Gobgp, consumer, serve_captures};
use crate::support::*;

const DRAINED_LINK: &str = "isis-l2:65000:0000.0000.0001_0000.0000.0002_10.0.12.1";

fn root() -> PathBuf {
    project("target/newer-peers/root")
}

fn in_root(program: &str) -> Command {
    let mut command = Command::new("chroot");
    command.arg(root()).arg(program);
    command
}

/// A temporary folder, and its path within the root.
fn folder() -> (TempDir, PathBuf) {
    let folder =
        tempfile::tempdir_in(root().join("tmp")).expect("scripts/newer-peers makes the root");
    let inside = Path::new("/tmp").join(folder.path().file_name().unwrap());
    (folder, inside)
}

/// FRR's routes by their NLRI, once there are `count`. `vtysh` would need PAM, so this asks bgpd's socket.
#[track_caller]
fn frr_table_of(folder: &TempDir, count: usize) -> Map<String, Value> {
    wait_for(&format!("{count} routes at FRR"), || {
        let mut socket = UnixStream::connect(folder.path().join("bgpd.vty")).ok()?;
        socket.write_all(b"show bgp link-state link-state json\0").ok()?;
        let bytes = std::io::BufReader::new(socket).bytes().map_while(Result::ok);
        let text = Vec::from_iter(bytes.take_while(|&byte| byte != 0));
        let table: Value = serde_json::from_slice(&text).ok()?;
        table["routes"].as_object().filter(|routes| routes.len() == count).cloned()
    })
}

/// Checks the `values` that a consumer shows for the links from each address: both IGPs' TE metrics and
/// delays.
#[track_caller]
fn check_delays(daemon: &Daemon, values: impl Fn(&str) -> Vec<[Option<u64>; 2]>) {
    let links = daemon.links_when("the links", |_| true);
    let measured = Vec::from_iter(links.iter().filter(|link| delay(link).is_some()));
    assert!(measured.len() > 15);
    for link @ Link { local_addresses, id, .. } in measured {
        let shown = values(&local_addresses[0]);
        assert!(shown.contains(&[delay(link).map(u64::from); 2]), "{id}: {shown:?}");
    }
}

#[test]
#[ignore = "needs root, and the packages of scripts/newer-peers"]
fn frr_holds_every_route_with_each_links_delay_and_follows_a_drain() {
    let (folder, inside) = folder();
    let settings = "allow-reserved-ranges\nrouter bgp 65000\n bgp router-id 192.0.2.50\n \
                    neighbor 127.0.0.2 remote-as 65000\n neighbor 127.0.0.2 passive\n \
                    address-family link-state link-state\n  neighbor 127.0.0.2 activate\n";
    std::fs::write(folder.path().join("bgpd.conf"), settings).unwrap();
    let port = free_port();
    let mut bgpd = in_root("/usr/lib/frr/bgpd");
    bgpd.args([
        "-Z",
        "-S",
        "-l",
        "127.0.0.1",
        "-p",
        &port.to_string(),
        "-P",
        "0",
        "--log",
        "stdout",
    ]);
    bgpd.arg("-f").arg(inside.join("bgpd.conf")).arg("-i").arg(inside.join("pid"));
    let _bgpd = Process::start(bgpd.arg("--vty_socket").arg(&inside));
    let more = "local_address = \"127.0.0.2\"\ndrained = \"withdraw\"";
    let (daemon, objects) = serve_captures(&consumer("127.0.0.1", port, more));
    let table = frr_table_of(&folder, objects);
    check_delays(&daemon, |address| {
        let routes = table.iter().filter(|(nlri, _)| nlri.contains(&format!("[L[i{address}]")));
        let values = |paths: &Value| {
            ["teMetric", "delay"].map(|name| paths[0]["linkStateAttrs"][name].as_u64())
        };
        routes.map(|(_, paths)| values(paths)).collect()
    });
    succeed(&mut daemon.write_command(&["override", "set", DRAINED_LINK, "--drain"]));
    let drained =
        daemon.links_when("the links", |_| true).iter().filter(|link| link.drained).count();
    frr_table_of(&folder, objects - drained);
    assert!(drained >= 2 && daemon.status_when("the status", |_| true).consumers[0].sessions <= 2);
}

#[test]
#[ignore = "needs root, and the packages of scripts/newer-peers"]
fn gobgp_holds_every_route_with_each_links_delay_and_follows_a_drain() {
    let (folder, inside) = folder();
    let program = |name: &str| in_root(&format!("/usr/bin/{name}"));
    let gobgp = Gobgp::start_with(Box::new(program), folder, &inside, "127.0.0.1", "", "");
    let (daemon, objects) = serve_captures(&consumer("127.0.0.1", gobgp.port, ""));
    let values = |address: &str| {
        let table = gobgp.table_of(objects).into_iter();
        let routes = table.filter(|(nlri, _)| nlri.contains(&format!("LINK: {address}->")));
        let values = |paths: Value| {
            let attributes = paths[0]["attrs"].as_array().unwrap();
            let link =
                &attributes.iter().find(|attribute| attribute["type"] == 29).unwrap()["link"];
            [
                link["default_te_metric"].as_u64(),
                link["unidirectional_link_delay"]["delay"].as_u64(),
            ]
        };
        routes.map(|(_, paths)| values(paths)).collect::<Vec<_>>()
    };
    check_delays(&daemon, values);
    succeed(&mut daemon.write_command(&["override", "set", DRAINED_LINK, "--drain"]));
    wait_for("the drain", || {
        values("10.0.12.1").contains(&[Some(0xff_ffff), Some(1010)]).then_some(())
    });
    assert_eq!(daemon.json("status")["consumers"][0]["sessions"], "1");
}
