//! Runs searches off the I/O threads, each within its budget, with a fair share for every client.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use tokio::{
    sync::{AcquireError, OwnedSemaphorePermit, Semaphore},
    task::JoinError,
};
use tokio_util::sync::CancellationToken;

use super::graph_cache::{GraphCache, IDLE_TIMEOUT};
use crate::{
    path::{Answer, Budget, Graph, GraphKey},
    ted::SnapshotCell,
    util::lock,
};

/// The name of each [`SearchOutcome`] in the status and the metrics.
pub const SEARCH_OUTCOMES: [&str; 4] = ["optimal", "unproven", "no_path", "gave_up"];

#[derive(Clone, Copy)]
pub enum SearchOutcome {
    Optimal,
    Unproven,
    NoPath,
    GaveUp,
}

impl SearchOutcome {
    pub fn found(is_optimal: bool) -> Self {
        if is_optimal { Self::Optimal } else { Self::Unproven }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The time and the memory that one search may use.
    pub max_time: Duration,
    pub max_bytes: usize,
    /// How many requests run at once. One client may use half of them. Background searches have
    /// a quarter as many permits on top.
    pub max_searches: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_time: Duration::from_secs(5), max_bytes: 128 << 20, max_searches: 8 }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum PoolError {
    /// The search was cut short, so its result is not to be trusted.
    #[error("the daemon is shutting down")]
    ShuttingDown,
    #[error(transparent)]
    Panicked(#[from] JoinError),
    #[error(transparent)]
    Closed(#[from] AcquireError),
}

pub struct SearchPool {
    pub limits: Limits,
    graphs: GraphCache,
    permits: Arc<Semaphore>,
    client_permits: Mutex<HashMap<IpAddr, Weak<Semaphore>>>,
    background_permits: Arc<Semaphore>,
    outcomes: [AtomicU64; SEARCH_OUTCOMES.len()],
    search_time_us: AtomicU64,
    stop: CancellationToken,
}

/// The graph and the budget of one search.
pub struct Job<'a> {
    pub graph: &'a Graph,
    pub budget: Budget<'a>,
    pool: &'a SearchPool,
}

impl Job<'_> {
    /// Counts the answer's outcome, and returns the answer.
    pub fn count(&self, answer: Answer) -> Answer {
        self.count_outcome(match answer {
            Answer::Found { is_optimal, .. } => SearchOutcome::found(is_optimal),
            Answer::NoPath(_) => SearchOutcome::NoPath,
            Answer::GaveUp => SearchOutcome::GaveUp,
        });
        answer
    }

    pub fn count_outcome(&self, outcome: SearchOutcome) {
        self.pool.outcomes[outcome as usize].fetch_add(1, Relaxed);
    }
}

impl SearchPool {
    pub fn new(limits: Limits, snapshots: Arc<SnapshotCell>, stop: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            limits,
            graphs: GraphCache::new(snapshots),
            permits: Semaphore::new(limits.max_searches).into(),
            client_permits: Mutex::default(),
            background_permits: Semaphore::new(limits.max_searches.div_ceil(4)).into(),
            outcomes: Default::default(),
            search_time_us: AtomicU64::new(0),
            stop,
        })
    }

    /// Evicts the graphs that are not used any more, until the daemon stops.
    pub async fn evict_idle_graphs(self: Arc<Self>) {
        loop {
            tokio::time::sleep(IDLE_TIMEOUT / 4).await;
            let pool = Arc::clone(&self);
            tokio::task::spawn_blocking(move || pool.graphs.evict_idle(Instant::now()));
        }
    }

    /// The number of searches so far, in the order of [`SEARCH_OUTCOMES`].
    pub fn outcomes(&self) -> [u64; SEARCH_OUTCOMES.len()] {
        self.outcomes.each_ref().map(|count| count.load(Relaxed))
    }

    pub fn search_time_us(&self) -> u64 {
        self.search_time_us.load(Relaxed)
    }

    pub fn graph_builds(&self) -> u64 {
        self.graphs.builds.load(Relaxed)
    }

    /// Runs a client's search. `time_limit` can only shorten the pool's own limit. Dropping the
    /// future ends the search early.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        client: IpAddr,
        graph_key: GraphKey,
        time_limit: Option<Duration>,
        search: impl FnOnce(&Job<'_>) -> T + Send + 'static,
    ) -> Result<T, PoolError> {
        let client_permit = self.permits_of(client).acquire_owned().await?;
        let permit = Arc::clone(&self.permits).acquire_owned().await?;
        self.spawn([client_permit, permit], graph_key, time_limit, search).await
    }

    /// Runs a search that is not urgent. It never delays a client's request.
    pub async fn run_in_background<T: Send + 'static>(
        self: &Arc<Self>,
        graph_key: GraphKey,
        time_limit: Option<Duration>,
        search: impl FnOnce(&Job<'_>) -> T + Send + 'static,
    ) -> Result<T, PoolError> {
        let permit = Arc::clone(&self.background_permits).acquire_owned().await?;
        self.spawn([permit], graph_key, time_limit, search).await
    }

    async fn spawn<T: Send + 'static, const N: usize>(
        self: &Arc<Self>,
        permits: [OwnedSemaphorePermit; N],
        graph_key: GraphKey,
        time_limit: Option<Duration>,
        search: impl FnOnce(&Job<'_>) -> T + Send + 'static,
    ) -> Result<T, PoolError> {
        let pool = Arc::clone(self);
        let cancel = self.stop.child_token();
        let _cancel_on_drop = cancel.clone().drop_guard();
        let time_limit = time_limit.unwrap_or(Duration::MAX).min(self.limits.max_time);
        let task = tokio::task::spawn_blocking(move || {
            let graph = pool.graphs.latest(graph_key);
            let _permits = permits;
            let started = Instant::now();
            let is_late = || started.elapsed() > time_limit || cancel.is_cancelled();
            let budget = Budget::new(pool.limits.max_bytes, &is_late);
            let result = search(&Job { graph: &graph, budget, pool: &pool });
            pool.search_time_us.fetch_add(started.elapsed().as_micros() as u64, Relaxed);
            result
        });
        let result = task.await?;
        if self.stop.is_cancelled() { Err(PoolError::ShuttingDown) } else { Ok(result) }
    }

    fn permits_of(&self, client: IpAddr) -> Arc<Semaphore> {
        let mut clients = lock(&self.client_permits);
        clients.get(&client).and_then(Weak::upgrade).unwrap_or_else(|| {
            let permits = Arc::new(Semaphore::new(self.limits.max_searches.div_ceil(2)));
            clients.retain(|_, permits| permits.strong_count() > 0);
            clients.insert(client, Arc::downgrade(&permits));
            permits
        })
    }
}
