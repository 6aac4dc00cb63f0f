//! Wires the collectors, the TED and the listeners together.
//!
//! The TED and each protocol have a thread of their own, so that readers delay none of them, and a
//! busy TED or a large table delays no keepalive or hello.

mod engine;
pub mod recording;

use std::{
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::{Context, anyhow};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, oneshot},
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

use crate::{
    collect::{bgp::Speaker, bmp, clock, igp::Circuits, netlink},
    config::Config,
    model::Overlay,
    serve::{Service, access::Token, grpc, http, ingest::Ingest},
    ted::{
        self, Desk, Published, Source, SourceKind, SourceSettings, Sources, State, Ted,
        damping::Damping,
    },
};

/// Reports of up to 64 KiB of input each: enough to keep the TED's thread busy.
const INTAKE_REPORTS: usize = 16;
/// How long peers and readers get to take their leave.
pub const GRACE: Duration = Duration::from_secs(2);

/// A daemon with its ports bound and its files read, before it runs.
pub struct Daemon {
    grpc: TcpListener,
    http: TcpListener,
    max_link_metrics: Option<usize>,
    speaker: Speaker,
    circuits: Circuits,
    station: Option<bmp::Listener>,
    meters: Option<netlink::Local>,
    write_token: Option<Token>,
    sources: Arc<Sources>,
    ted: Ted,
}

#[derive(Clone, Debug)]
pub struct Addresses {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub bgp: Vec<SocketAddr>,
    pub bmp: Option<SocketAddr>,
}

impl Daemon {
    /// Each file comes with whether it must be a topology.
    pub fn new(config: Config, files: &[(PathBuf, bool)]) -> anyhow::Result<Self> {
        let bind = |address: SocketAddr, name: &str| {
            let listener = TcpListener::bind(address)
                .and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
            listener.with_context(|| {
                format!(
                    "cannot listen for {name} on {address} (--{}-listen takes another address)",
                    name.to_lowercase()
                )
            })
        };
        let (grpc, http) = (bind(config.grpc.address, "gRPC")?, bind(config.http.address, "HTTP")?);
        let sources = Arc::new(Sources::default());
        // The places in the settings: BGP's peers, then BMP, then the circuits.
        let peers = config.bgp.peers.len() as u32;
        let speaker = Speaker::bind(config.bgp, Arc::clone(&sources))?;
        let station = config
            .bmp
            .map(|bmp| bmp::Listener::bind(bmp, Arc::clone(&sources), peers))
            .transpose()?;
        let circuits = Circuits::new(config.igp, &sources, peers + 1);
        let others =
            [station.as_ref().map(|_| peers), (!files.is_empty()).then_some(ted::RECORDINGS)];
        let awaited =
            (0..peers).chain(circuits.orders()).chain(others.into_iter().flatten()).collect();

        // Under 2^53, so that it survives readers who keep numbers as doubles.
        let epoch = fastrand::u64(1..1 << 53);
        // Nobody hears what happened within a file, so both views begin at its end.
        let damping = config.ted.damping;
        let mut ted = Ted::new(
            epoch,
            ted::Settings { damping: Damping::off(), ..config.ted },
            awaited,
            clock::now(),
        );
        let (recorded, _) = recording::play(files, config.capture, &mut ted, None)?;
        recorded.into_iter().for_each(|source| sources.add(source));
        ted.keep_recordings(damping, clock::now());
        ted.commit(clock::now());
        lay_overrides(config.overrides, &mut ted, &sources)?;
        Ok(Self {
            grpc,
            http,
            max_link_metrics: config.max_link_metrics,
            speaker,
            circuits,
            station,
            meters: (!config.netlink.is_empty())
                .then(|| netlink::Local::new(config.netlink, &sources)),
            write_token: config.write_token,
            sources,
            ted,
        })
    }

    pub fn addresses(&self) -> std::io::Result<Addresses> {
        Ok(Addresses {
            grpc: self.grpc.local_addr()?,
            http: self.http.local_addr()?,
            bgp: self.speaker.addresses(),
            bmp: self.station.as_ref().map(bmp::Listener::address).transpose()?,
        })
    }

    /// Runs until a signal. If any part fails, all stop, so that nothing runs half alive.
    pub async fn run(self) -> anyhow::Result<()> {
        let signal = stop_signal()?;
        let Addresses { grpc, http, bgp, bmp } = self.addresses()?;
        let stop = CancellationToken::new();
        let published = Arc::new(Published::new(self.ted.snapshot()));
        let (desk, errands) = mpsc::channel(INTAKE_REPORTS);
        let ingest = Ingest::new(Desk(desk.clone()), self.write_token, &self.sources);
        let service = Service::new(Arc::clone(&published), self.sources, stop.clone());
        let (intake, reports) = mpsc::channel(INTAKE_REPORTS);
        let [grpc_listener, http_listener] =
            [self.grpc, self.http].map(tokio::net::TcpListener::from_std);

        let mut parts = JoinSet::new();
        parts.spawn(on_own_thread("ted", engine::run(self.ted, reports, errands, published)));
        if let Some(meters) = self.meters.map(|meters| meters.run(Desk(desk), stop.clone())) {
            parts.spawn(on_own_thread("netlink", async {
                meters.await;
                Ok(())
            }));
        }
        let circuits = self.circuits.run(intake.clone(), stop.clone());
        parts.spawn(on_own_thread("igp", async { Ok(circuits.await?) }));
        if let Some(station) = self.station.map(|station| station.run(intake.clone(), stop.clone()))
        {
            parts.spawn(on_own_thread("bmp", async { Ok(station.await?) }));
        }
        let speaker = self.speaker.run(intake, stop.clone());
        parts.spawn(on_own_thread("bgp", async { Ok(speaker.await?) }));
        parts.spawn(grpc::run(grpc_listener?, Arc::clone(&service), ingest));
        let http_server = http::run(http_listener?, service, self.max_link_metrics);
        parts.spawn(async { Ok(http_server.await?) });
        let bgp: String = bgp.iter().map(|address| format!(", BGP on {address}")).collect();
        let bmp: String = bmp.iter().map(|address| format!(", BMP on {address}")).collect();
        tracing::info!(
            "tedd {} is listening: gRPC on {grpc}, HTTP on {http}{bgp}{bmp}",
            env!("CARGO_PKG_VERSION")
        );

        let result = tokio::select! {
            () = signal => Ok(()),
            Some(ended) = parts.join_next() => Err(match ended {
                Ok(Err(error)) => error,
                Ok(Ok(())) => anyhow!("a part of the daemon has stopped"),
                Err(panic) => panic.into(),
            }),
        };
        tracing::info!("stopping");
        stop.cancel();
        // Whoever has not left by then is cut off.
        let _ =
            tokio::time::timeout(GRACE, async { while parts.join_next().await.is_some() {} }).await;
        result
    }
}

/// SIGTERM or Ctrl-C, from now on.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Those of the settings, each with its expiry. They rank below the ones set later.
fn lay_overrides(
    overrides: Vec<(Overlay, Option<SystemTime>)>,
    ted: &mut Ted,
    sources: &Sources,
) -> anyhow::Result<()> {
    if overrides.is_empty() {
        return Ok(());
    }
    let (settings, now) = (
        SourceSettings::laying("override:settings".to_owned(), SourceKind::Override, 1),
        clock::now(),
    );
    let source = Source::new(settings, now.wall);
    source.health().enter(State::Up, "Loaded", now.wall);
    for (overlay, end) in overrides {
        let lifetime = end.map(|end| end.duration_since(now.wall).unwrap_or_default());
        ted.lay(&source, Overlay { lifetime, ..overlay }, now)?;
    }
    sources.add(source);
    ted.commit(now);
    Ok(())
}

async fn on_own_thread(
    name: &'static str,
    work: impl Future<Output = anyhow::Result<()>> + Send + 'static,
) -> anyhow::Result<()> {
    let (done, result) = oneshot::channel();
    std::thread::Builder::new().name(name.to_owned()).spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        drop(done.send(runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(work))));
    })?;
    result.await.with_context(|| format!("the {name} thread has died"))?
}
