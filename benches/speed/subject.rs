//! A daemon that is measured, and BGP sessions with it. All is on loopback.

use std::{
    fs,
    io::{Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpStream},
    process::Command,
    time::{Duration, Instant},
};

use serde_json::Value;
use socket2::{Domain, Socket, Type};
use tedd::{
    api::{Client, Status},
    wire::bgp::{self, Open},
};
use tempfile::TempDir;

use crate::{
    feed::Feed,
    process::{Process, free_port, wait_for},
    usage::Usage,
};

pub const TEDD: &str = env!("CARGO_BIN_EXE_tedd");

#[derive(Clone, Copy)]
pub enum Program<'a> {
    /// With these settings beside those of its listeners. It takes sessions from 127.0.0.0/24.
    Tedd(&'a str),
    /// The same, without BGP.
    Replica(&'a str),
    Gobgpd,
    /// A command line.
    Given(&'a str),
}

impl<'a> Program<'a> {
    pub fn name(self) -> &'a str {
        match self {
            Self::Tedd(_) | Self::Replica(_) => "tedd",
            Self::Gobgpd => "gobgpd",
            Self::Given(line) => line,
        }
    }
}

pub struct Subject<'a> {
    program: Program<'a>,
    pub usage: Usage,
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    bgp: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl<'a> Subject<'a> {
    pub fn start(program: Program<'a>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [bgp, grpc, http] = [(); 3].map(|()| (Ipv4Addr::LOCALHOST, free_port()).into());
        let (path, port) = (folder.path().join("settings.toml"), SocketAddr::port(&bgp));
        let listeners = format!("grpc.listen = \"{grpc}\"\nhttp.listen = \"{http}\"");
        let settings = match program {
            Program::Tedd(more) => format!(
                "{listeners}\n{more}\nbgp.asn = 65000\nbgp.router_id = \"192.0.2.100\"\n\
                 bgp.listen = \"{bgp}\"\n\
                 bgp.peer = [{{ address = \"127.0.0.0/24\", asn = 65000, passive = true }}]"
            ),
            Program::Replica(more) => format!("{listeners}\n{more}"),
            Program::Gobgpd | Program::Given(_) => format!(
                "[global.config]\nas = 65000\nrouter-id = \"192.0.2.100\"\nport = {port}\n\
                 local-address-list = [\"127.0.0.1\"]\n\
                 [[neighbors]]\nconfig = {{ neighbor-address = \"127.0.0.1\", peer-as = 65000 }}\n\
                 transport.config.passive-mode = true\n\
                 [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\n"
            ),
        };
        fs::write(&path, settings).unwrap();
        let api = grpc.to_string();
        let words = match program {
            Program::Tedd(_) | Program::Replica(_) => vec![TEDD, "serve", "-c", "{settings}"],
            Program::Gobgpd => {
                vec!["gobgpd", "--pprof-disable", "--api-hosts", &api, "-f", "{settings}"]
            }
            Program::Given(line) => line.split_whitespace().collect(),
        };
        let fill = |word: &&str| {
            word.replace("{settings}", &path.to_string_lossy()).replace("{port}", &port.to_string())
        };
        let process = Process::start(Command::new(words[0]).args(words[1..].iter().map(fill)));
        if words[0] == TEDD {
            wait_for("tedd", || process.log().contains("is listening").then_some(()));
        }
        let usage = Usage(process.child.id());
        Self { program, usage, grpc, http, bgp, _process: process, _folder: folder }
    }

    /// With its session, once it has taken in the whole `feed`.
    pub async fn loaded(program: Program<'a>, feed: &Feed) -> (Self, TcpStream) {
        let subject = Self::start(program);
        let mut session = subject.session(1);
        subject.time(&mut session, &feed.whole());
        subject.check(feed).await;
        (subject, session)
    }

    /// From the address 127.0.0.`host`, without a hold timer.
    pub fn session(&self, host: u8) -> TcpStream {
        wait_for("a session", || {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
            socket.set_tcp_nodelay(true).and_then(|()| socket.connect(&self.bgp.into())).ok()?;
            let (mut stream, mut header) = (TcpStream::from(socket), [0; bgp::HEADER_LENGTH]);
            let open = Open::new(65000, [192, 0, 2, host].into(), 0).encode();
            stream.write_all(&[open, bgp::keepalive()].concat()).ok()?;
            stream.read_exact(&mut header).ok()?;
            (header[18] == bgp::Type::Open as u8).then_some(stream)
        })
    }

    /// The seconds from the first of the `updates` until the daemon falls idle.
    pub fn time(&self, session: &mut TcpStream, updates: &[u8]) -> f64 {
        self.usage.last_busy(|| true);
        let begun = Instant::now();
        let finished = std::thread::scope(|scope| {
            let sender = scope.spawn(|| session.write_all(updates).unwrap());
            self.usage.last_busy(|| sender.is_finished())
        });
        (finished - begun).as_secs_f64()
    }

    /// Fails unless it holds every object. A given peer cannot be asked.
    pub async fn check(&self, feed: &Feed) {
        let held = match self.program {
            Program::Tedd(_) | Program::Replica(_) => {
                let status = self.until(|_| true).await;
                Some(u64::from(status.nodes + status.links))
            }
            Program::Gobgpd => {
                let port = self.grpc.port().to_string();
                let arguments = ["-u", "127.0.0.1", "-p", &port, "-j", "neighbor"];
                let output = Command::new("gobgp").args(arguments).output().unwrap();
                let peers: Value = serde_json::from_slice(&output.stdout).unwrap();
                peers[0]["afi_safis"][0]["state"]["accepted"].as_u64()
            }
            Program::Given(_) => return,
        };
        assert_eq!(held, Some(feed.objects()), "not everything was loaded");
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.grpc.to_string()).await.unwrap()
    }

    /// Asks tedd for its status until that `holds`.
    pub async fn until(&self, holds: impl Fn(&Status) -> bool) -> Status {
        let (mut client, deadline) =
            (self.client().await, Instant::now() + Duration::from_secs(60));
        loop {
            let status = client.status().await.unwrap();
            if holds(&status) {
                return status;
            }
            assert!(Instant::now() < deadline, "gave up at {status:?}");
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// An HTTP answer with its headers, in the space of an earlier one.
    pub fn get(&self, path: &str, mut answer: Vec<u8>) -> Vec<u8> {
        let mut stream = TcpStream::connect(self.http).unwrap();
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        answer.clear();
        stream.read_to_end(&mut answer).unwrap();
        assert!(answer.starts_with(b"HTTP/1.0 200"), "{}", String::from_utf8_lossy(&answer));
        answer
    }
}
