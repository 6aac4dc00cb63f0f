//! Loads 10,000 nodes and 100,000 links into tedd and into `gobgpd`, each over one loopback session,
//! and compares their time and memory, and tedd's with and without `state_dir`. Run it with `cargo bench --bench load`.

#[path = "../tests/e2e/support/network.rs"]
mod network;
#[path = "../tests/e2e/support/process.rs"]
mod process;

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use process::{Process, free_port, wait_for};
use serde_json::Value;
use tedd::wire::bgp::{self, Open};

const ROUTERS: u16 = 10_000;
const OBJECTS: u64 = 11 * ROUTERS as u64;
const RUNS: usize = 5;
const POLL: Duration = Duration::from_millis(5);
/// A process is idle when it has used under a tenth of a core in every poll for this long.
const IDLE: Duration = Duration::from_secs(1);

/// A daemon that listens for BGP on a port.
struct Subject {
    process: Process,
    /// Counts the objects that it holds. It is asked only afterwards, as asking slows GoBGP down.
    count: Box<dyn Fn() -> Option<u64>>,
}

fn main() {
    let feed = [network::ring(ROUTERS, 1000), bgp::end_of_rib()].concat();
    println!(
        "{ROUTERS} nodes and {} links, one UPDATE each: {:.1} MB",
        10 * u32::from(ROUTERS),
        feed.len() as f64 / 1e6
    );
    let mut runs = [Vec::new(), Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        runs[0].push(measure(|folder, port| tedd(folder, port, ""), &feed));
        runs[1].push(measure(gobgpd, &feed));
        runs[2].push(measure(|folder, port| tedd(folder, port, "state_dir = \"state\""), &feed));
    }
    println!("median (least to most) of {RUNS} runs");
    let medians = [("tedd", &runs[0]), ("gobgpd", &runs[1]), ("stored", &runs[2])].map(|(name, runs)| {
        let [seconds, megabytes] = [0, 1].map(|figure| {
            let mut values: Vec<f64> = runs.iter().map(|run| run[figure]).collect();
            values.sort_by(f64::total_cmp);
            [values[RUNS / 2], values[0], values[RUNS - 1]]
        });
        let ([time, fastest, slowest], [peak, least, most]) = (seconds, megabytes);
        println!("{name:<7} {time:6.3} s ({fastest:.3} to {slowest:.3})  {peak:4.0} MB ({least:.0} to {most:.0})");
        (time, peak)
    });
    let [(our_time, our_peak), (their_time, their_peak), (stored_time, _)] = medians;
    println!(
        "tedd is {:.1} times as fast, in {:.0} % of the memory",
        their_time / our_time,
        100.0 * our_peak / their_peak
    );
    println!("until it is on disk too, it takes {:.1} times as long", stored_time / our_time);
}

/// The seconds from the first byte until the process falls idle, and its peak memory in MB.
fn measure(start: fn(&Path, u16) -> Subject, feed: &[u8]) -> [f64; 2] {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let subject = start(folder.path(), port);
    let id = subject.process.child.id();
    let mut stream = wait_for("a session", || {
        let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
        stream
            .write_all(
                &[Open::new(65000, [192, 0, 2, 1].into(), 0).encode(), bgp::keepalive()].concat(),
            )
            .ok()?;
        stream.read_exact(&mut [0; bgp::HEADER_LENGTH]).ok().map(|()| stream)
    });
    last_busy(id, || true);
    let begun = Instant::now();
    let finished = std::thread::scope(|scope| {
        let sender = scope.spawn(|| stream.write_all(feed).unwrap());
        last_busy(id, || sender.is_finished())
    });
    let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap();
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<f64>().ok()
    });
    assert_eq!((subject.count)(), Some(OBJECTS), "not everything was loaded");
    [(finished - begun).as_secs_f64(), peak.unwrap() * 1024.0 / 1e6]
}

fn last_busy(id: u32, sent: impl Fn() -> bool) -> Instant {
    let (mut used, mut busy) = (cpu_time(id), Instant::now());
    while !sent() || busy.elapsed() < IDLE {
        std::thread::sleep(POLL);
        let before = std::mem::replace(&mut used, cpu_time(id));
        if used.saturating_sub(before) > POLL / 10 {
            busy = Instant::now();
        }
    }
    busy
}

fn cpu_time(id: u32) -> Duration {
    let thread = |entry: fs::DirEntry| {
        fs::read_to_string(entry.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    };
    Duration::from_nanos(
        fs::read_dir(format!("/proc/{id}/task")).unwrap().flatten().filter_map(thread).sum(),
    )
}

fn tedd(folder: &Path, port: u16, more: &str) -> Subject {
    let (program, api) = (env!("CARGO_BIN_EXE_tedd"), format!("127.0.0.1:{}", free_port()));
    let settings = format!(
        "{more}\ngrpc.listen = \"{api}\"\nhttp.listen = \"127.0.0.1:0\"\n\
         [bgp]\nasn = 65000\nrouter_id = \"192.0.2.100\"\nlisten = \"127.0.0.1:{port}\"\n\
         [[bgp.peer]]\naddress = \"127.0.0.1\"\nasn = 65000\npassive = true\n"
    );
    let count = move || {
        let status = ask(Command::new(program).args(["status", "--json", "--server", &api]))?;
        Some(status["nodes"].as_u64()? + status["links"].as_u64()?)
    };
    Subject {
        process: launch(Command::new(program).args(["serve", "--config"]), folder, &settings),
        count: Box::new(count),
    }
}

fn gobgpd(folder: &Path, port: u16) -> Subject {
    let api = free_port().to_string();
    let settings = format!(
        "[global.config]\nas = 65000\nrouter-id = \"192.0.2.100\"\nport = {port}\nlocal-address-list = [\"127.0.0.1\"]\n\
         [[neighbors]]\nconfig = {{ neighbor-address = \"127.0.0.1\", peer-as = 65000 }}\n\
         transport.config.passive-mode = true\n[[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\n"
    );
    let process = launch(
        Command::new("gobgpd").args([
            "--pprof-disable",
            "--api-hosts",
            &format!("127.0.0.1:{api}"),
            "-f",
        ]),
        folder,
        &settings,
    );
    let count = move || {
        let peers =
            ask(Command::new("gobgp").args(["-u", "127.0.0.1", "-p", &api, "-j", "neighbor"]))?;
        peers[0]["afi_safis"][0]["state"]["accepted"].as_u64()
    };
    Subject { process, count: Box::new(count) }
}

fn launch(command: &mut Command, folder: &Path, settings: &str) -> Process {
    fs::write(folder.join("settings.toml"), settings).unwrap();
    Process::start(command.arg(folder.join("settings.toml")))
}

fn ask(command: &mut Command) -> Option<Value> {
    serde_json::from_slice(&command.output().ok()?.stdout).ok()
}
