//! Serves gRPC, JSON over HTTP, the map and Prometheus metrics, from snapshots and the history.

pub mod access;
mod call;
mod consumers;
mod fanout;
pub mod grpc;
mod history;
pub mod http;
pub mod ingest;
pub mod json_snapshot;
pub mod listener;
mod lsps;
pub mod map;
mod metrics;
mod network_hints;
pub mod paths;
pub mod peer_descriptions;
mod query;
pub mod quota;
pub mod status;
mod stream;
mod watch;

#[allow(clippy::all)]
mod stubs {
    include!(concat!(env!("OUT_DIR"), "/server/tedd.v1.rs"));
}

use std::{
    sync::{Arc, Mutex, OnceLock},
    time::SystemTime,
};

use tokio_util::sync::CancellationToken;

use self::{
    fanout::Fanout,
    listener::Listener,
    quota::{Limit, Quota},
};
use crate::{
    bgp::outbound::Consumers,
    compute::SearchPool,
    nats::Nats,
    pce::Pce,
    store::Store,
    ted::{SnapshotCell, Sources},
};

/// The most snapshots and scrapes that are sent at once. Each keeps its version of the TED in memory.
const TRANSFERS: Limit = Limit { total: 128, per_client: 32 };
/// The most reads of the history at once. Each may hold a TED of its own.
const HISTORY_READS: Limit = Limit { total: 12, per_client: 4 };

/// The daemon's state, as all request handlers share it.
pub struct AppState {
    pub snapshots: Arc<SnapshotCell>,
    pub sources: Arc<Sources>,
    store: Option<Arc<Store>>,
    /// The gRPC listener and the HTTP listener.
    pub listeners: [Arc<Listener>; 2],
    pub reload_error: Mutex<String>,
    pub descriptions: Mutex<Arc<peer_descriptions::Descriptions>>,
    started: SystemTime,
    watchers: Arc<Quota>,
    fanout: Arc<Fanout>,
    transfers: Arc<Quota>,
    history_reads: Arc<Quota>,
    pub search_pool: Arc<SearchPool>,
    expand_codes: paths::ExpandCodes,
    pub pce: Option<Arc<Pce>>,
    pub nats: OnceLock<Arc<Nats>>,
    pub consumers: OnceLock<Arc<Consumers>>,
    pub layouts: map::LayoutCache,
    network_hints: network_hints::NetworkHints,
    pub stop: CancellationToken,
}

impl AppState {
    pub fn new(
        snapshots: Arc<SnapshotCell>,
        sources: Arc<Sources>,
        store: Option<Arc<Store>>,
        listeners: [Arc<Listener>; 2],
        watchers: Limit,
        paths: paths::Settings,
        pcep: Option<crate::pce::Settings>,
    ) -> Arc<Self> {
        let stop = CancellationToken::new();
        let watchers = Quota::new("watchers", watchers);
        let pool = SearchPool::new(paths.limits, Arc::clone(&snapshots), stop.clone());
        Arc::new(Self {
            pce: pcep.map(|settings| Pce::new(settings, Arc::clone(&snapshots), Arc::clone(&pool))),
            search_pool: pool,
            expand_codes: paths.codes,
            snapshots,
            sources,
            store,
            listeners,
            reload_error: Mutex::default(),
            descriptions: Mutex::default(),
            started: SystemTime::now(),
            fanout: Fanout::new(Arc::clone(&watchers)),
            watchers,
            transfers: Quota::new("snapshots and scrapes at once", TRANSFERS),
            history_reads: Quota::new("readings of the history at once", HISTORY_READS),
            nats: OnceLock::new(),
            network_hints: Default::default(),
            consumers: OnceLock::new(),
            layouts: map::LayoutCache::default(),
            stop,
        })
    }
}

pub fn shutting_down() -> tonic::Status {
    tonic::Status::unavailable("the daemon is shutting down")
}
