//! What the daemon answers: gRPC, JSON and Prometheus metrics, all from immutable snapshots.

pub mod access;
pub mod document;
pub mod grpc;
pub mod http;
pub mod ingest;
mod link_metrics;
mod metrics;
mod outlet;
mod query;
pub mod render;
pub mod status;
mod watch;

use std::{sync::Arc, time::SystemTime};

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::ted::{Published, Sources};

/// A daemon that needs more should feed a message broker.
const MAX_WATCHERS: usize = 512;
/// Snapshots and scrapes under way at once. Each keeps its version of the TED in memory.
const MAX_TRANSFERS: usize = 64;

/// What every request reads.
pub struct Service {
    published: Arc<Published>,
    sources: Arc<Sources>,
    started: SystemTime,
    watchers: Arc<Semaphore>,
    transfers: Arc<Semaphore>,
    stop: CancellationToken,
}

impl Service {
    pub fn new(
        published: Arc<Published>,
        sources: Arc<Sources>,
        stop: CancellationToken,
    ) -> Arc<Self> {
        let (watchers, transfers) =
            (Semaphore::new(MAX_WATCHERS).into(), Semaphore::new(MAX_TRANSFERS).into());
        Arc::new(Self { published, sources, started: SystemTime::now(), watchers, transfers, stop })
    }
}
