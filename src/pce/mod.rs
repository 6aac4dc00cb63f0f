//! A stateful PCE (RFC 5440, 8231, 8233, 8281), which translates between PCEP and the path engine.
//!
//! Each router is a [`Pcc`], a state machine that its `connection` drives. The LSPs of all routers
//! are in the [`LspDb`], and the `reoptimizer` moves those that are delegated.

mod connection;
mod constraints;
mod ero;
mod evaluate;
mod initiate;
mod initiate_error;
mod listener;
mod log;
mod lsp;
mod lsp_db;
mod lsp_origin;
mod lsp_state;
mod pacing;
mod pcc;
mod reoptimizer;
mod reply;
mod report;
mod request;
mod request_queue;
mod search;
mod session;
mod settings;
mod stream;
#[cfg(test)]
mod tests;
mod tls;

use std::{
    collections::BTreeMap,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use tokio::sync::{Notify, watch};

pub use self::{
    evaluate::Health,
    initiate::NewLsp,
    initiate_error::InitiateError,
    listener::Listener,
    lsp::{Lsp, LspKey},
    lsp_db::LspDb,
    pcc::{Pcc, PccStatus, REQUEST_OUTCOMES, UPDATE_REASONS},
    search::{Found, NoRoute},
    settings::{Feature, Limits, Pacing, Peer, Settings},
    tls::Identity,
};
use crate::{
    compute::SearchPool,
    ted::SnapshotCell,
    util::{clock, lock},
};

/// How long a router stays in the status after its session has ended.
const RETENTION: Duration = Duration::from_secs(3600);

pub struct Pce {
    settings: watch::Sender<Arc<Settings>>,
    snapshots: Arc<SnapshotCell>,
    pool: Arc<SearchPool>,
    lsps: Arc<LspDb>,
    pccs: Mutex<BTreeMap<IpAddr, Arc<PccHandle>>>,
}

/// A router, shared by its connection, the reoptimizer and the API.
struct PccHandle {
    pcc: Mutex<Pcc>,
    has_output: Notify,
    /// Held by the connection that carries the router's session.
    connection: tokio::sync::Mutex<()>,
}

impl PccHandle {
    fn lock(&self) -> MutexGuard<'_, Pcc> {
        lock(&self.pcc)
    }

    /// Wakes the connection, so that it writes the messages that were queued.
    fn wake(&self) {
        self.has_output.notify_one();
    }
}

impl Pce {
    pub fn new(
        settings: Settings,
        snapshots: Arc<SnapshotCell>,
        pool: Arc<SearchPool>,
    ) -> Arc<Self> {
        let settings = watch::Sender::new(settings.into());
        Arc::new(Self { settings, snapshots, pool, lsps: Arc::default(), pccs: Mutex::default() })
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.settings.borrow())
    }

    /// Applies new settings. A router whose own settings change loses its session.
    pub fn reconfigure(&self, settings: Settings) {
        self.settings.send_replace(settings.into());
    }

    pub fn lsps(&self) -> &LspDb {
        &self.lsps
    }

    /// The status of each router, in the order of their addresses.
    pub fn status(&self) -> Vec<PccStatus> {
        self.handles().iter().map(|handle| handle.lock().status()).collect()
    }

    fn handles(&self) -> Vec<Arc<PccHandle>> {
        lock(&self.pccs).values().cloned().collect()
    }

    fn handle(&self, address: IpAddr) -> Option<Arc<PccHandle>> {
        lock(&self.pccs).get(&address).cloned()
    }

    /// Finds or adds the router. At the limit, the one that has been down for longest is evicted.
    fn register(&self, address: IpAddr, is_connected: impl Fn(&IpAddr) -> bool) -> Arc<PccHandle> {
        let mut pccs = lock(&self.pccs);
        let settings = self.settings();
        if pccs.len() >= settings.limits.sessions && !pccs.contains_key(&address) {
            let down = pccs.iter().filter(|(other, _)| !is_connected(other));
            if let Some((&oldest, _)) = down.min_by_key(|(_, pcc)| pcc.lock().stats.last_change()) {
                pccs.remove(&oldest);
                self.lsps.remove_table(oldest);
            }
        }
        let new = || {
            let pcc = Pcc::new(address, settings, Arc::clone(&self.lsps), clock::now()).into();
            PccHandle { pcc, has_output: Notify::new(), connection: Default::default() }.into()
        };
        Arc::clone(pccs.entry(address).or_insert_with(new))
    }

    /// Evicts the routers that have been down for [`RETENTION`].
    fn evict_expired(&self, is_connected: impl Fn(&IpAddr) -> bool) {
        let now = clock::now().tick;
        let mut pccs = lock(&self.pccs);
        let expired = pccs.extract_if(.., |address, handle| {
            !is_connected(address) && now.since(handle.lock().stats.last_change()) >= RETENTION
        });
        expired.for_each(|(address, _)| self.lsps.remove_table(address));
    }
}

/// The value of the first check whose condition is true.
fn first_match<T, const N: usize>(checks: [(bool, T); N]) -> Option<T> {
    checks.into_iter().find_map(|(condition, value)| condition.then_some(value))
}
