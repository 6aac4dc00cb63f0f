//! What the tests share: the program, a daemon, and a router to feed it.

pub mod broker;
pub mod flood;
pub mod lab_table;
pub mod mrt;
pub mod network;
pub mod pki;
pub mod process;
mod router;
mod values;

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Command, Output},
};

pub use process::{Process, free_port, wait_for};
pub use router::Router;
use serde_json::Value;
use tedd::api;
use tempfile::TempDir;

/// The start of settings in which tedd is an internal peer of AS 65000.
pub const BGP: &str = "[bgp]\nasn = 65000\nrouter_id = \"192.0.2.100\"\nlisten = \"127.0.0.1:0\"\n";
pub const PASSIVE_PEER: &str =
    "[[bgp.peer]]\naddress = \"127.0.0.1\"\nasn = 65000\npassive = true\n";

/// Settings that turn on the state folder. They must come before any section.
pub const STATE: &str = "state_dir = \"state\"\n";
pub const UNDAMPED: &str = "[damping]\nenabled = false\n";

pub const TOKEN: &str = "a-token-for-the-tests";
/// Settings that let [`Daemon::write_command`] write.
pub const AUTH: &str = "[auth]\nwrite_token_file = \"token\"\n";

pub const TEDD: &str = env!("CARGO_BIN_EXE_tedd");

pub fn tedd() -> Command {
    with_limits(512, "")
}

/// A `tedd` command that the kernel limits to `mebibytes` of memory and two minutes of CPU time.
/// `more` is a shell command that sets further limits.
pub fn with_limits(mebibytes: u32, more: &str) -> Command {
    let script =
        format!("set -e; ulimit -d {}; ulimit -t 120\n{more}\nexec \"$0\" \"$@\"", mebibytes << 10);
    let mut command = Command::new("sh");
    command.args(["-c", &script, TEDD]);
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"TEDD_"))
    {
        command.env_remove(name);
    }
    command.env_remove("NOTIFY_SOCKET");
    command
}

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The folder of other projects' sample files, which are not in this repository.
pub fn sample_folder() -> PathBuf {
    std::env::var_os("TEDD_SAMPLES").map_or(project("../shared/public"), Into::into)
}

/// Runs a command, and returns its exit status, standard output and standard error.
pub fn run(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let status = status
        .code()
        .unwrap_or_else(|| panic!("{command:?}: {status}: {}", String::from_utf8_lossy(&stderr)));
    (status, String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let (status, out, errors) = run(command);
    assert_eq!(status, 0, "{command:?}: {out}{errors}");
    out
}

pub fn replay(path: &Path) -> Value {
    serde_json::from_str(&succeed(tedd().arg("replay").arg(path).arg("--json"))).unwrap()
}

/// The messages in a hex file.
pub fn messages(path: &Path) -> Vec<Vec<u8>> {
    let text = std::fs::read_to_string(path).unwrap();
    text.lines()
        .filter(|line| line.starts_with('f'))
        .map(|line| tedd::model::text::from_hex(line).unwrap())
        .collect()
}

impl Process {
    pub fn signal(&self, name: &str) {
        succeed(Command::new("sh").arg("-c").arg(format!("kill -s {name} {}", self.child.id())));
    }

    /// Sends SIGTERM, and returns the exit status.
    pub fn terminate(&mut self) -> Option<i32> {
        self.signal("TERM");
        wait_for("the process to exit", || self.child.try_wait().unwrap()).code()
    }
}

/// A temporary folder with `tedd.toml` and `token`.
pub fn folder_with(settings: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("tedd.toml"), settings).unwrap();
    std::fs::write(folder.path().join("token"), format!("{TOKEN}\r\n")).unwrap();
    folder
}

pub fn serve(folder: &TempDir) -> Command {
    let mut command = tedd();
    command.args(["serve", "--config"]).arg(folder.path().join("tedd.toml"));
    command
}

pub fn message<T: serde::de::DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

pub struct Daemon {
    pub process: Process,
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub bgp: Option<SocketAddr>,
    pub bmp: Option<SocketAddr>,
    pub pcep: Option<SocketAddr>,
    folder: TempDir,
}

impl Daemon {
    /// A daemon that waits for one router, with more settings after the peer's.
    pub fn passive(more: &str) -> Self {
        Self::start(&format!("{BGP}{PASSIVE_PEER}{more}"), &[])
    }

    pub fn start(settings: &str, arguments: &[&str]) -> Self {
        let folder = folder_with(settings);
        Self::launch(serve(&folder).args(arguments), folder)
    }

    /// Starts a daemon with the given `command`, usually from [`with_limits`].
    pub fn start_with_command(mut command: Command, settings: &str) -> Self {
        let folder = folder_with(settings);
        Self::launch(
            command.args(["serve", "--config"]).arg(folder.path().join("tedd.toml")),
            folder,
        )
    }

    pub fn start_in(folder: TempDir) -> Self {
        Self::launch(&mut serve(&folder), folder)
    }

    /// Kills the daemon with SIGKILL if it still runs, and returns its folder.
    pub fn kill(self) -> TempDir {
        self.folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Reloads with new settings, and returns the log line with the result.
    pub fn reload(&self, settings: &str) -> String {
        std::fs::write(self.path("tedd.toml"), settings).unwrap();
        let seen = self.process.log().len();
        self.process.signal("HUP");
        wait_for("the reload", || {
            let is_result =
                |line: &&str| line.contains("reloaded the") || line.contains("stay in force");
            self.process.log()[seen..].lines().find(is_result).map(str::to_owned)
        })
    }

    pub fn launch(command: &mut Command, folder: TempDir) -> Self {
        for flag in ["--grpc-listen", "--http-listen"] {
            if command.get_args().all(|argument| argument != flag) {
                command.args([flag, "127.0.0.1:0"]);
            }
        }
        let process = Process::start(command);
        let line = wait_for("the daemon to listen", || {
            process
                .log()
                .split_inclusive('\n')
                .find(|line| line.contains("is listening") && line.ends_with('\n'))
                .map(str::to_owned)
        });
        let address = |name: &str| {
            line.split_once(&format!("{name} on "))?.1.split([',', '"', '\n']).next()?.parse().ok()
        };
        Self {
            grpc: address("gRPC").unwrap(),
            http: address("HTTP").unwrap(),
            bgp: address("BGP"),
            bmp: address("BMP"),
            pcep: address("PCEP"),
            process,
            folder,
        }
    }

    pub fn router(&self) -> Router {
        Router::establish(self.bgp.unwrap(), "127.0.0.1", &Router::open())
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = tedd();
        command.args(arguments).env("TEDD_SERVER", format!("http://{}", self.grpc));
        command
    }

    /// A command that has the write token.
    pub fn write_command(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(arguments);
        command.env("TEDD_TOKEN_FILE", self.path("token"));
        command
    }

    pub async fn client(&self) -> api::Client {
        api::Client::connect(&self.grpc.to_string()).await.unwrap()
    }

    pub async fn writing_client(&self) -> api::Client {
        api::Client::connector().token(TOKEN).connect(&self.grpc.to_string()).await.unwrap()
    }

    /// The value of one Prometheus series.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let scrape = self.get("/metrics").1;
        scrape
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .unwrap()
    }

    /// The status code and the body.
    pub fn get_as(&self, host: &str, path: &str) -> (u16, String) {
        http_get(self.http, host, path).unwrap()
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        self.get_as("localhost", path)
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(&format!("/api/v1/{path}")).1).unwrap()
    }

    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&api::Status) -> bool) -> api::Status {
        wait_for(what, || serde_json::from_value(self.json("status")).ok().filter(&holds))
    }

    #[track_caller]
    pub fn links_when(&self, what: &str, holds: impl Fn(&[api::Link]) -> bool) -> Vec<api::Link> {
        wait_for(what, || {
            serde_json::from_value(self.json("links")["links"].take())
                .ok()
                .filter(|links: &Vec<_>| holds(links))
        })
    }

    /// Sends SIGTERM, and returns the exit status.
    pub fn terminate(&mut self) -> Option<i32> {
        self.process.terminate()
    }
}

pub fn http_get(address: SocketAddr, host: &str, path: &str) -> Option<(u16, String)> {
    let (code, _, body) =
        exchange(TcpStream::connect(address).ok()?, path, &format!("Host: {host}\r\n"))?;
    Some((code, body))
}

/// Sends a GET request, and returns the status code, the head and the body.
pub fn exchange(
    mut stream: impl Read + Write,
    path: &str,
    headers: &str,
) -> Option<(u16, String, String)> {
    let mut response = String::new();
    stream.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes()).ok()?;
    stream.read_to_string(&mut response).ok()?;
    let (head, body) = response.split_once("\r\n\r\n")?;
    Some((head.get(9..12)?.parse().ok()?, head.to_owned(), body.to_owned()))
}

/// Whether the other end closes the stream without sending anything.
pub fn is_closed(mut stream: TcpStream) -> bool {
    stream.read(&mut [0]).is_ok_and(|length| length == 0)
}

/// For tests that hold over a thousand connections.
pub fn raise_open_files() {
    assert!(
        rlimit::increase_nofile_limit(8192).unwrap() >= 4096,
        "this test needs 4096 open files"
    );
}

pub fn utilized(link: &api::Link) -> Option<f64> {
    link.attributes.as_ref()?.utilized_bandwidth_bps
}

pub fn delay(link: &api::Link) -> Option<u32> {
    link.attributes.as_ref()?.delay_us
}
