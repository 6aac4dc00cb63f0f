//! Wires the sources, the TED and the listeners together.
//!
//! The TED and each protocol have a thread of their own, so that readers delay none of them, and a
//! busy TED or a large table delays no keepalive or hello.

mod progress;
pub mod recording;
mod reload;
mod sources;
mod systemd;
mod ted_task;

use std::{
    fmt::Write,
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, anyhow};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, oneshot},
    task::JoinSet,
    time::timeout,
};

pub use self::reload::Loader;
use self::{reload::Reloader, sources::SourceDriver};
use crate::{
    config::Config,
    model::{Observation, text::counted},
    overrides::{OverrideManager, SettingsOverrides},
    pce,
    server::{AppState, grpc, http, ingest::Ingest, listener::Listener, quota::Limits},
    store::{self, OpenedStore, Store},
    ted::{
        self, Command, SnapshotCell, SourceId, SourceState, Sources, Ted, TedHandle,
        damping::Damping,
    },
    util::{clock, lock, when_some},
};

/// The length of the TED's queues. An event holds up to 64 KiB of input, so this keeps the TED busy.
const QUEUE_LENGTH: usize = 16;
/// At a stop, how long sessions and readers get to close.
pub const GRACE: Duration = Duration::from_secs(2);
/// At a stop, how long the store gets to save the last version.
const SAVE_TIMEOUT: Duration = Duration::from_secs(20);
/// File descriptors that are kept from clients, for peers and files, if the process has enough.
const RESERVED_DESCRIPTORS: u64 = 8192;

/// A daemon with its ports bound and its files read, before it runs.
pub struct Daemon {
    config: Config,
    grpc: TcpListener,
    http: TcpListener,
    pcep: Option<Arc<pce::Listener>>,
    drivers: Vec<Box<dyn SourceDriver>>,
    sources: Arc<Sources>,
    ted: Ted,
    ted_handle: TedHandle,
    commands: mpsc::Receiver<Command>,
    store: Option<(Arc<Store>, store::HistoryWriter)>,
    override_manager: Arc<OverrideManager>,
    settings_overrides: SettingsOverrides,
}

#[derive(Clone, Debug)]
pub struct Addresses {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub bgp: Vec<SocketAddr>,
}

impl Daemon {
    /// Each of `files` comes with whether it must be a topology.
    pub fn new(config: Config, files: &[(PathBuf, bool)]) -> anyhow::Result<Self> {
        let grpc = bind(config.grpc.address, "gRPC")?;
        let http = bind(config.http.address, "HTTP")?;
        let sources = Arc::new(Sources::default());
        let drivers = sources::prepare(&config, &sources)?;
        let pcep = config.pcep.as_ref().map(pce::Listener::bind).transpose()?.map(Arc::new);
        let opened = config.state.clone().map(Store::open).transpose()?;
        let (store, restored) = opened
            .map(|OpenedStore { store, writer, restored }| ((store, writer), restored))
            .unzip();
        let mut ted =
            initial_ted(&config, files, restored.unwrap_or_default(), &drivers, &sources)?;

        let (sender, commands) = mpsc::channel(QUEUE_LENGTH);
        let ted_handle = TedHandle(sender);
        let now = clock::now();
        let saved = store.as_ref().map(|(store, _)| Arc::clone(store));
        let override_manager =
            OverrideManager::new(ted_handle.clone(), saved, Arc::clone(&sources), &mut ted, now);
        override_manager.update_listing(config.is_writable);
        let mut settings_overrides = SettingsOverrides::new(now);
        settings_overrides.apply(config.overrides.clone(), &mut ted, &sources, now);
        ted.commit(now);
        Ok(Self {
            config,
            grpc,
            http,
            pcep,
            drivers,
            sources,
            ted,
            ted_handle,
            commands,
            store,
            override_manager,
            settings_overrides,
        })
    }

    pub fn addresses(&self) -> std::io::Result<Addresses> {
        let bgp = self.drivers.iter().filter(|driver| driver.name() == "bgp");
        Ok(Addresses {
            grpc: self.grpc.local_addr()?,
            http: self.http.local_addr()?,
            bgp: bgp.flat_map(|driver| driver.addresses()).collect(),
        })
    }

    /// Every listening port, for the log.
    fn describe_ports(&self) -> anyhow::Result<String> {
        let Addresses { grpc, http, .. } = self.addresses()?;
        let mut text = format!("gRPC on {grpc}, HTTP on {http}");
        for driver in &self.drivers {
            for address in driver.addresses() {
                write!(text, ", {} on {address}", driver.name().to_uppercase())?;
            }
        }
        if let Some(listener) = &self.pcep {
            write!(text, ", PCEP on {}", listener.address()?)?;
        }
        Ok(text)
    }

    /// Runs until a signal. If any task fails, all stop, so that nothing runs half alive. With a
    /// `loader`, SIGHUP reloads the settings.
    pub async fn run(self, loader: Option<Loader>) -> anyhow::Result<()> {
        let addresses = [self.grpc.local_addr()?, self.http.local_addr()?];
        let ports = self.describe_ports()?;
        let Self { config, ted_handle, override_manager, mut drivers, .. } = self;
        let hangups = loader.as_ref().map(|_| signal(SignalKind::hangup())).transpose()?;
        // With a handler, a limit on file size gives a write error and does not kill the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        let stop_signal = stop_signal()?;
        let limits = fit_to_descriptors(config.limits);
        let snapshots = Arc::new(SnapshotCell::new(self.ted.snapshot()));
        let listeners = [
            Listener::new(&grpc::PROTOCOL, config.grpc.policy(), limits),
            Listener::new(&http::PROTOCOL, config.http.policy(), limits),
        ];
        let (store, writer) = self.store.unzip();
        let ingest = Ingest::new(ted_handle.clone(), Arc::clone(&override_manager), &self.sources);
        let state = AppState::new(
            Arc::clone(&snapshots),
            self.sources,
            store.clone(),
            listeners,
            limits.watchers,
            config.paths.clone(),
            config.pcep.clone(),
        );
        *lock(&state.descriptions) = Arc::new(config.descriptions.clone());
        state.layouts.set_locations(config.router_locations.clone());
        let stop = state.stop.clone();

        let mut store_task = JoinSet::new();
        if let Some(writer) = writer {
            let snapshots = Arc::clone(&snapshots);
            store_task.spawn(on_own_thread("store", async move {
                writer.run(&snapshots);
                Ok(())
            }));
        }
        let mut tasks = JoinSet::new();
        let (events, receiver) = mpsc::channel(QUEUE_LENGTH);
        let ted_task = ted_task::run(self.ted, receiver, self.commands, snapshots);
        tasks.spawn(on_own_thread("ted", ted_task));
        let context =
            sources::Context { events, ted: ted_handle.clone(), state: Arc::clone(&state) };
        for driver in &mut drivers {
            if let Some(task) = driver.start(context.clone()) {
                tasks.spawn(on_own_thread(driver.name(), task));
            }
        }
        // The TED's task ends when the last sender of events is gone.
        drop(context);
        if let Some((listener, pce)) = self.pcep.clone().zip(state.pce.clone()) {
            let server = listener.run(pce, Arc::clone(&state.sources.hints), stop.clone());
            tasks.spawn(on_own_thread("pcep", async { Ok(server.await?) }));
        }
        let grpc_routes = grpc::routes(Arc::clone(&state), ingest).await?;
        let http_routes = http::routes(Arc::clone(&state), config.max_link_metrics);
        let [grpc, http] = state.listeners.clone();
        tasks.spawn(grpc.run(self.grpc, grpc_routes, stop.clone()));
        tasks.spawn(http.run(self.http, http_routes, stop.clone()));
        tokio::spawn(Arc::clone(&state.search_pool).evict_idle_graphs());
        let saving_overrides = Arc::clone(&override_manager).run();
        let watchdog = systemd::watchdog(ted_handle.clone());
        let reloader = Reloader {
            initial: config,
            addresses,
            state,
            ted: ted_handle,
            override_manager,
            settings_overrides: self.settings_overrides,
            drivers,
            pcep: self.pcep,
        };
        let reloading =
            when_some(hangups.zip(loader).map(|(hangups, loader)| reloader.run(hangups, loader)));
        tracing::info!("tedd {} is listening: {ports}", env!("CARGO_PKG_VERSION"));
        systemd::ready();

        let ended = tokio::select! {
            () = stop_signal => None,
            Some(ended) = tasks.join_next() => Some(ended),
            Some(ended) = store_task.join_next() => Some(ended),
            () = reloading => Some(Ok(Ok(()))),
            () = watchdog => Some(Ok(Ok(()))),
            never = saving_overrides => match never {},
        };
        tracing::info!("stopping");
        systemd::stopping();
        stop.cancel();
        // Connections that are still open after this are dropped.
        let _ = timeout(GRACE, async { while tasks.join_next().await.is_some() {} }).await;
        store.inspect(|store| store.stop());
        if timeout(SAVE_TIMEOUT, store_task.join_next()).await.is_err() {
            tracing::error!("the last changes are not saved, as the disk does not answer");
        }
        ended.map_or(Ok(()), |ended| ended?.and(Err(anyhow!("a part of the daemon has stopped"))))
    }
}

fn bind(address: SocketAddr, protocol: &str) -> anyhow::Result<TcpListener> {
    let flag = format!("--{}-listen", protocol.to_lowercase());
    TcpListener::bind(address)
        .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
        .with_context(|| {
            format!("cannot listen for {protocol} on {address} ({flag} takes another address)")
        })
}

/// The TED before any session: the objects in `files`, and those `restored` from the last run.
fn initial_ted(
    config: &Config,
    files: &[(PathBuf, bool)],
    restored: Vec<Observation>,
    drivers: &[Box<dyn SourceDriver>],
    sources: &Sources,
) -> anyhow::Result<Ted> {
    let mut awaited: Vec<_> = drivers.iter().flat_map(|driver| driver.awaited()).collect();
    awaited.extend((!files.is_empty()).then_some(SourceId::Files));
    if awaited.is_empty() && !restored.is_empty() {
        awaited.push(SourceId::Restored);
    }
    // The epoch is below 2^53, so that readers who keep numbers as doubles get it right.
    let epoch = fastrand::u64(1..1 << 53);
    // Files are read without damping, so that both views begin with their last values.
    let undamped = ted::Settings { damping: Damping::off(), ..config.ted.clone() };
    let mut ted = Ted::new(epoch, undamped, awaited, clock::now());
    let (recorded, _) =
        recording::play(files, config.capture, &mut ted, Some(clock::now().wall), None)?;
    recorded.into_iter().for_each(|source| sources.add(source));
    ted.finish_replay(config.ted.damping, clock::now());
    if !restored.is_empty() {
        let count = counted(restored.len(), "object", "objects");
        tracing::info!("restored {count}; they are stale until a source confirms them");
        // Restored objects are kept for as long as those of a lost source would be.
        let stale_time = drivers.iter().filter_map(|driver| driver.stale_time(config)).max();
        let stale_time = stale_time.unwrap_or(config.capture.stale_time);
        let source = ted.restore(restored, stale_time, clock::now());
        source.health().set_state(SourceState::Up, "Restored", clock::now().wall);
        sources.add(source);
    }
    ted.commit(clock::now());
    Ok(ted)
}

/// Raises the limit on file descriptors to its maximum, and lowers the limits on connections to fit it.
fn fit_to_descriptors(mut limits: Limits) -> Limits {
    let descriptors = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(1024);
    let for_clients = descriptors - RESERVED_DESCRIPTORS.min(descriptors / 2);
    let per_listener = usize::try_from(for_clients / 2).unwrap_or(usize::MAX);
    if per_listener < limits.connections.total {
        tracing::info!(
            "each listener takes {per_listener} connections, as the process may have only {descriptors} open files"
        );
        limits.connections.total = per_listener;
        limits.connections.per_client = limits.connections.per_client.min(per_listener.div_ceil(2));
    }
    limits
}

/// A future that ends at the next SIGTERM or Ctrl-C.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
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
