//! GoBGP as a consumer. Its command line cannot show BGP-LS attributes, so it reflects them to a
//! second daemon.

use std::process::Command;

use serde_json::{Value, json};
use tedd::{api::Link, wire::bgp::end_of_rib};
use tempfile::TempDir;

use super::{
    frr::{both, wait_for_the_table},
    lab::Lab,
};
use crate::support::{network::*, *};

/// gobgpd at `address`, which waits for tedd there, and reflects its routes to a client at 127.0.0.3.
pub struct Gobgp {
    _process: Process,
    pub port: u16,
    api_port: u16,
    /// Makes the command for `gobgpd` or `gobgp`.
    program: Box<dyn Fn(&str) -> Command>,
    _folder: TempDir,
}

impl Gobgp {
    /// `neighbor` holds further keys for the session with tedd, and `more` further sections.
    fn start(address: &str, neighbor: &str, more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().to_owned();
        Self::start_with(
            Box::new(|name| Command::new(name)),
            folder,
            &path,
            address,
            neighbor,
            more,
        )
    }

    /// `seen_as` is the path of `folder` for the program.
    pub fn start_with(
        program: Box<dyn Fn(&str) -> Command>,
        folder: TempDir,
        seen_as: &std::path::Path,
        address: &str,
        neighbor: &str,
        more: &str,
    ) -> Self {
        let port = free_port();
        let api_port = free_port();
        let client = |address: &str, more: &str| {
            format!(
                "[[neighbors]]\nconfig = {{ neighbor-address = \"{address}\", peer-as = 65000{more} }}\n\
                 transport.config.passive-mode = true\ngraceful-restart.config.enabled = true\n\
                 route-reflector.config.route-reflector-client = true\n\
                 [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\nmp-graceful-restart.config.enabled = true\n"
            )
        };
        let own = if address.contains(':') { "\"127.0.0.1\", \"::1\"" } else { "\"127.0.0.1\"" };
        let global = format!(
            "[global.config]\nas = 65000\nrouter-id = \"192.0.2.50\"\nport = {port}\nlocal-address-list = [{own}]\n"
        );
        let settings =
            [global, client(address, neighbor), client("127.0.0.3", ""), more.to_owned()].concat();
        std::fs::write(folder.path().join("gobgpd.toml"), settings).unwrap();
        let mut command = program("gobgpd");
        command.arg("-f").arg(seen_as.join("gobgpd.toml"));
        command.args(["--pprof-disable", "--api-hosts", &format!("127.0.0.1:{api_port}")]);
        Self { _process: Process::start(&mut command), port, api_port, program, _folder: folder }
    }

    /// Waits until the table has `count` routes, and returns the paths of each by its NLRI.
    #[track_caller]
    pub fn table_of(&self, count: usize) -> serde_json::Map<String, Value> {
        wait_for(&format!("{count} routes at GoBGP"), || {
            let mut command = (self.program)("gobgp");
            command.args(["-u", "127.0.0.1", "-p", &self.api_port.to_string()]);
            let table = run(command.args(["-j", "global", "rib", "-a", "ls"])).1;
            serde_json::from_str(&table)
                .ok()
                .filter(|table: &serde_json::Map<_, _>| table.len() == count)
        })
    }

    /// The settings of a daemon that is its client.
    fn client_settings(&self) -> String {
        format!(
            "{UNDAMPED}[bgp]\nasn = 65000\nrouter_id = \"192.0.2.101\"\nconnect_retry = \"1s\"\n\
             [[bgp.peer]]\naddress = \"127.0.0.1\"\nlocal_address = \"127.0.0.3\"\nasn = 65000\nport = {}\n",
            self.port
        )
    }
}

/// An entry for the consumer at `address` and `port`, with delay as the TE metric.
pub fn consumer(address: &str, port: u16, more: &str) -> String {
    format!(
        "[[bgp.consumer]]\naddress = \"{address}\"\nport = {port}\nasn = 65000\nconnect_retry = \"1s\"\n\
         te_metric = \"delay\"\n{more}\n"
    )
}

/// A daemon with the captures of both IGPs, and the number of its objects.
pub fn serve_captures(consumer: &str) -> (Daemon, usize) {
    let [isis, ospf] =
        ["isis", "ospf"].map(|name| project(&format!("tests/data/frr8-{name}.pcap")));
    let arguments = ["--capture", isis.to_str().unwrap(), "--capture", ospf.to_str().unwrap()];
    let daemon = Daemon::start(&format!("{AUTH}{BGP}{consumer}"), &arguments);
    let status = daemon.status_when("the captures", |status| status.synced);
    (daemon, (status.nodes + status.links + status.prefixes) as usize)
}

fn te_metric(link: &Link) -> Option<u32> {
    link.attributes.as_ref()?.te_metric
}

#[test]
#[ignore = "needs gobgpd, TCP-MD5 and IPv6"]
fn gobgp_accepts_the_table_with_md5_over_both_ip_versions_and_keeps_it_while_tedd_restarts() {
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, "secret").unwrap();
    for address in ["127.0.0.1", "::1"] {
        let gobgp = Gobgp::start(address, ", auth-password = \"secret\"", "");
        let entry = consumer(address, gobgp.port, &format!("password_file = {:?}", key.path()));
        let (mut daemon, objects) = serve_captures(&entry);
        gobgp.table_of(objects);
        assert_eq!(daemon.json("status")["consumers"][0]["sessions"], "1");

        assert_eq!(daemon.terminate(), Some(0));
        wait_for("stale routes", || {
            gobgp.table_of(objects).values().all(|paths| paths[0]["stale"] == true).then_some(())
        });
        let daemon = Daemon::start(
            &format!("{BGP}{}{entry}", PASSIVE_PEER.replace("127.0.0.1", "127.0.0.4")),
            &[],
        );
        daemon.status_when("the session", |status| status.consumers[0].sessions > 0);
        gobgp.table_of(objects);
        let mut router = Router::establish(daemon.bgp.unwrap(), "127.0.0.4", &Router::open());
        router.send(&[link(1, 2, 1000), end_of_rib()]);
        gobgp.table_of(1);
    }
}

#[tokio::test]
#[ignore = "needs gobgpd"]
async fn a_published_measurement_moves_the_te_metric_at_gobgp() {
    let gobgp = Gobgp::start("127.0.0.1", "", "");
    let (daemon, _) = serve_captures(&consumer(
        "127.0.0.1",
        gobgp.port,
        "no_advertise = false\nprotocols = [\"isis\"]",
    ));
    let client = Daemon::start(&gobgp.client_settings(), &[]);
    let wait_for_metric = |metric| {
        client.links_when("the TE metric", |links| {
            links.iter().any(|link| {
                link.local_addresses == ["10.0.12.1"] && te_metric(link) == Some(metric)
            })
        })
    };
    wait_for_metric(1010);
    let id = "isis-l2:65000:0000.0000.0001_0000.0000.0002_10.0.12.1";
    let measurement = json!({ "link": { "id": id }, "attributes": { "delay_us": 4321 }, "lifetime_seconds": 600 });
    let request = message(json!({ "source": "probe", "measurements": [measurement] }));
    daemon.writing_client().await.publish(request).await.unwrap();
    wait_for_metric(4321);
}

#[test]
#[ignore = "needs gobgpd"]
fn own_routes_that_gobgp_reports_over_bmp_are_refused() {
    let port = free_port();
    let station = format!(
        "[[bmp-servers]]\nconfig = {{ address = \"127.0.0.1\", port = {port}, route-monitoring-policy = \"pre-policy\" }}\n"
    );
    let settings = |consumer: &str| {
        format!(
            "sync_wait = \"0s\"\n[bmp]\nlisten = \"127.0.0.1:{port}\"\nallow = [\"127.0.0.1\"]\n{BGP}{consumer}"
        )
    };
    let capture = project("tests/data/frr8-isis.pcap");
    let daemon = Daemon::start(&settings(""), &["--capture", capture.to_str().unwrap()]);
    let gobgp = Gobgp::start("127.0.0.1", "", &station);
    let before = daemon.status_when("the BMP connection", |status| status.sources.len() == 2);
    daemon.reload(&settings(&consumer("127.0.0.1", gobgp.port, "")));
    let objects = u64::from(before.nodes + before.links + before.prefixes);
    let status = daemon.status_when("the refusals", |status| {
        status.sources.iter().any(|source| source.faults.get("own_route") >= Some(&objects))
    });
    let mut monitored = status.sources.iter().filter(|source| source.name.starts_with("bmp:"));
    assert!(monitored.all(|source| source.nodes + source.links + source.prefixes == 0));
}

#[test]
#[ignore = "needs root, FRR and gobgpd"]
fn the_labs_isis_and_ospf_come_out_with_each_links_own_delay() {
    let lab = Lab::new("up", "");
    let namespace = lab.namespace("collector");
    let inside = move |program: &str| {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &namespace, program]);
        command
    };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_owned();
    let gobgp = Gobgp::start_with(Box::new(inside), folder, &path, "127.0.0.1", "", "");
    let direct = "[[bgp.consumer]]\naddress = \"127.0.0.2\"\nasn = 65000\npassive = true\n";
    let reflector = consumer("127.0.0.1", gobgp.port, "no_advertise = false");
    let collector = lab.collector(&format!("{}{BGP}{direct}{reflector}", both(0, "")));
    wait_for_the_table(&collector);

    // The lab's table has every link's own values, its seven metrics among them.
    let port = collector.daemon.bgp.unwrap().port();
    wait_for_the_table(&lab.collector(&format!(
        "[bgp]\nasn = 65000\nrouter_id = \"192.0.2.102\"\n[[bgp.peer]]\naddress = \"127.0.0.1\"\n\
         local_address = \"127.0.0.2\"\nport = {port}\nasn = 65000"
    )));

    let sent = collector.links_when("the links", |_| Ok(()));
    let delays = Vec::from_iter(sent.iter().filter_map(|link| Some((&link.id, delay(link)?))));
    assert!(delays.len() >= 30);
    let client = lab.collector(&gobgp.client_settings().replace(UNDAMPED, ""));
    client.links_when("the delays as TE metrics", |links| {
        let arrived = |(id, delay): &&(&String, u32)| {
            links.iter().any(|link| link.id == **id && te_metric(link) == Some(*delay))
        };
        delays
            .iter()
            .find(|pair| !arrived(pair))
            .map_or(Ok(()), |pair| Err(format!("not {pair:?}")))
    });
}
