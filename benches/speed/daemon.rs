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
const REFLECTOR_CLIENT: &str = "[[neighbors]]\n\
    config = { neighbor-address = \"127.0.1.1\", peer-as = 65000 }\n\
    transport.config.passive-mode = true\n\
    route-reflector.config.route-reflector-client = true\n\
    [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\n";

#[derive(Clone, Copy)]
pub enum Program<'a> {
    /// tedd with these settings added to those of its listeners. It takes sessions from 127.0.0.0/24.
    Tedd(&'a str),
    /// tedd with these settings, without BGP.
    TeddWithoutBgp(&'a str),
    Gobgpd,
    /// gobgpd, which also reflects to a client at 127.0.1.1.
    GobgpReflector,

    /// Another daemon, started with this command line.
    Custom(&'a str),
}

impl<'a> Program<'a> {
    pub fn name(self) -> &'a str {
        match self {
            Self::Tedd(_) | Self::TeddWithoutBgp(_) => "tedd",
            Self::Gobgpd | Self::GobgpReflector => "gobgpd",
            Self::Custom(line) => line,
        }
    }
}

pub struct Daemon<'a> {
    program: Program<'a>,
    pub usage: Usage,
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    bgp: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl<'a> Daemon<'a> {
    pub fn start(program: Program<'a>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [bgp, grpc, http] = [(); 3].map(|()| (Ipv4Addr::LOCALHOST, free_port()).into());
        let path = folder.path().join("settings.toml");
        let port = SocketAddr::port(&bgp);
        let listeners = format!("grpc.listen = \"{grpc}\"\nhttp.listen = \"{http}\"");
        let mut settings = match program {
            Program::Tedd(more) => format!(
                "{listeners}\n{more}\nbgp.asn = 65000\nbgp.router_id = \"192.0.2.100\"\n\
                 bgp.listen = \"{bgp}\"\n\
                 bgp.peer = [{{ address = \"127.0.0.0/24\", asn = 65000, passive = true }}]"
            ),
            Program::TeddWithoutBgp(more) => format!("{listeners}\n{more}"),
            Program::Gobgpd | Program::GobgpReflector | Program::Custom(_) => format!(
                "[global.config]\nas = 65000\nrouter-id = \"192.0.2.100\"\nport = {port}\n\
                 local-address-list = [\"127.0.0.1\"]\n\
                 [[neighbors]]\nconfig = {{ neighbor-address = \"127.0.0.1\", peer-as = 65000 }}\n\
                 transport.config.passive-mode = true\n\
                 [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\n"
            ),
        };
        if let Program::GobgpReflector = program {
            settings += REFLECTOR_CLIENT;
        }
        fs::write(&path, settings).unwrap();
        let api = grpc.to_string();
        let command_line = match program {
            Program::Tedd(_) | Program::TeddWithoutBgp(_) => {
                vec![TEDD, "serve", "-c", "{settings}"]
            }
            Program::Gobgpd | Program::GobgpReflector => {
                vec!["gobgpd", "--pprof-disable", "--api-hosts", &api, "-f", "{settings}"]
            }
            Program::Custom(line) => line.split_whitespace().collect(),
        };
        let fill = |argument: &&str| {
            argument
                .replace("{settings}", &path.to_string_lossy())
                .replace("{port}", &port.to_string())
        };
        let process =
            Process::start(Command::new(command_line[0]).args(command_line[1..].iter().map(fill)));
        if command_line[0] == TEDD {
            wait_for("tedd", || process.log().contains("is listening").then_some(()));
        }
        let usage = Usage(process.child.id());
        Self { program, usage, grpc, http, bgp, _process: process, _folder: folder }
    }

    /// Starts the daemon, and returns it with its session once it has loaded the whole `feed`.
    pub async fn loaded(program: Program<'a>, feed: &Feed) -> (Self, TcpStream) {
        let daemon = Self::start(program);
        let mut session = daemon.session(1);
        daemon.time(&mut session, &feed.initial_transfer());
        daemon.check(feed).await;
        (daemon, session)
    }

    /// Opens a BGP session from 127.0.0.`host`, without a hold timer.
    pub fn session(&self, host: u8) -> TcpStream {
        self.session_from(Ipv4Addr::new(127, 0, 0, host), 0)
    }

    /// Opens a BGP session, and reads the daemon's OPEN.
    pub fn session_from(&self, address: Ipv4Addr, hold_time: u16) -> TcpStream {
        wait_for("a session", || {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            socket.bind(&SocketAddr::from((address, 0)).into()).unwrap();
            socket.set_tcp_nodelay(true).and_then(|()| socket.connect(&self.bgp.into())).ok()?;
            let mut stream = TcpStream::from(socket);
            let mut header = [0; bgp::HEADER_LENGTH];
            let [.., network, host] = address.octets();
            let open = Open::new(65000, [192, network, 2, host].into(), hold_time).encode();
            stream.write_all(&[open, bgp::keepalive()].concat()).ok()?;
            stream.read_exact(&mut header).ok()?;
            let length = usize::from(u16::from_be_bytes([header[16], header[17]]));
            stream.read_exact(&mut vec![0; length - header.len()]).ok()?;
            (header[18] == bgp::Type::Open as u8).then_some(stream)
        })
    }

    /// The seconds from the first of the `updates` until the daemon falls idle.
    pub fn time(&self, session: &mut TcpStream, updates: &[u8]) -> f64 {
        self.usage.wait_until_idle(|| true);
        let started = Instant::now();
        let finished = std::thread::scope(|scope| {
            let sender = scope.spawn(|| session.write_all(updates).unwrap());
            self.usage.wait_until_idle(|| sender.is_finished())
        });
        (finished - started).as_secs_f64()
    }

    /// Asserts that the daemon holds every object. A custom daemon cannot be asked, and is not checked.
    pub async fn check(&self, feed: &Feed) {
        let count = match self.program {
            Program::Tedd(_) | Program::TeddWithoutBgp(_) => {
                let status = self.status_when(|_| true).await;
                Some(u64::from(status.nodes + status.links))
            }
            Program::Gobgpd | Program::GobgpReflector => {
                let port = self.grpc.port().to_string();
                let arguments = ["-u", "127.0.0.1", "-p", &port, "-j", "neighbor"];
                let output = Command::new("gobgp").args(arguments).output().unwrap();
                let peers: Value = serde_json::from_slice(&output.stdout).unwrap();
                let accepted = |peer: &Value| peer["afi_safis"][0]["state"]["accepted"].as_u64();
                peers.as_array().unwrap().iter().filter_map(accepted).max()
            }
            Program::Custom(_) => return,
        };
        assert_eq!(count, Some(feed.objects()), "not everything was loaded");
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.grpc.to_string()).await.unwrap()
    }

    /// Polls tedd's status until `holds` is true of it.
    pub async fn status_when(&self, holds: impl Fn(&Status) -> bool) -> Status {
        let mut client = self.client().await;
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            let status = client.status().await.unwrap();
            if holds(&status) {
                return status;
            }
            assert!(Instant::now() < deadline, "gave up at {status:?}");
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// Returns an HTTP response with its headers, reusing the buffer `response`.
    pub fn get(&self, path: &str, mut response: Vec<u8>) -> Vec<u8> {
        let mut stream = TcpStream::connect(self.http).unwrap();
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        response.clear();
        stream.read_to_end(&mut response).unwrap();
        assert!(response.starts_with(b"HTTP/1.0 200"), "{}", String::from_utf8_lossy(&response));
        response
    }
}
