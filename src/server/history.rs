//! Requests for a past time, and for the history of a link.

use std::{net::IpAddr, sync::Arc, time::SystemTime};

use tonic::Status;

use super::{AppState, query, quota::Permit};
use crate::{
    api::{self, parse},
    model::{Now, Observation, RouterSettings, text::quoted},
    store::{self, LinkName, PastSnapshot, Store},
    ted::{self, Filter, Selection, Snapshot, Ted, View},
};

const DEFAULT_CHANGES: usize = 1000;
const MAX_CHANGES: usize = 10_000;

impl AppState {
    /// The objects announced at `time`. The caller must hold the permit for as long as it holds them.
    pub(super) async fn objects_at(
        &self,
        client: IpAddr,
        time: SystemTime,
        view: View,
        filter: Arc<Filter>,
    ) -> Result<(PastSnapshot, Permit), Status> {
        if view == View::Observed {
            return Err(Status::invalid_argument("only the announced view has a history"));
        }
        let routers = self.snapshots.latest().router_settings();
        let read =
            move |store: &Store| Ok(apply_filter(store.snapshot_at(time)?, filter, &routers));
        self.read_history(client, read).await
    }

    /// A TED with the objects announced at `time`, but not their sources or states.
    pub(super) async fn ted_at(
        &self,
        client: IpAddr,
        time: SystemTime,
    ) -> Result<(Arc<Snapshot>, Permit), Status> {
        let routers = self.snapshots.latest().router_settings();
        let read =
            move |store: &Store| Ok(rebuild_ted(&store.snapshot_at(time)?.objects, &routers));
        self.read_history(client, read).await
    }

    pub(super) async fn link_history(
        &self,
        client: IpAddr,
        request: api::GetLinkHistoryRequest,
    ) -> Result<api::GetLinkHistoryResponse, Status> {
        let api::GetLinkHistoryRequest { id, since, until, limit } = request;
        let [since, until] = [since, until].map(|time| time.map(SystemTime::from));
        if since.zip(until).is_some_and(|(since, until)| until < since) {
            return Err(Status::invalid_argument("`until` is earlier than `since`"));
        }
        if limit as usize > MAX_CHANGES {
            return Err(Status::invalid_argument(format!("the limit is at most {MAX_CHANGES}")));
        }
        let limit = if limit == 0 { DEFAULT_CHANGES } else { limit as usize };
        let name = match (id.parse(), id.parse()) {
            (Ok(key), _) => LinkName::Key(key),
            (_, Ok(address)) => match query::find_link(&self.snapshots.latest(), &id) {
                Ok(entry) => LinkName::Key(entry.key),
                Err(error) if error.code() == tonic::Code::NotFound => LinkName::Address(address),
                Err(ambiguous) => return Err(ambiguous),
            },
            _ => {
                let message = format!("{} is neither a link id nor an IP address", quoted(&id));
                return Err(Status::not_found(message));
            }
        };
        let read = move |store: &Store| store.link_history(name, since, until, limit);
        Ok(self.read_history(client, read).await?.0)
    }

    async fn read_history<T: Send + 'static>(
        &self,
        client: IpAddr,
        read: impl FnOnce(&Store) -> Result<T, store::HistoryError> + Send + 'static,
    ) -> Result<(T, Permit), Status> {
        let no_store = "this daemon keeps no history; set state_dir in its settings";
        let store = self.store.clone().ok_or_else(|| Status::failed_precondition(no_store))?;
        let permit = self.history_reads.take(client)?;
        let result =
            tokio::task::spawn_blocking(move || read(&store).map(|result| (result, permit))).await;
        result.map_err(|error| Status::internal(error.to_string()))?.map_err(|error| {
            let status = match error {
                store::HistoryError::OutOfRange(_) => Status::out_of_range,
                store::HistoryError::Unreadable(_) => Status::data_loss,
                store::HistoryError::NoLink => Status::not_found,
                store::HistoryError::Ambiguous(_) => Status::invalid_argument,
            };
            status(error.to_string())
        })
    }
}

/// Keeps the objects that pass the filter, whose names are resolved in the TED of that time.
fn apply_filter(
    mut past: PastSnapshot,
    filter: Arc<Filter>,
    routers: &RouterSettings,
) -> PastSnapshot {
    let has_names = !filter.nodes.is_empty() || !filter.areas.is_empty();
    let has_more_than_kinds =
        *filter != Filter { kinds: filter.kinds.clone(), ..Filter::default() };
    let selection =
        Selection::new(filter, &rebuild_ted(if has_names { &past.objects } else { &[] }, routers));
    let matches =
        |stored: &_| observation(stored).is_some_and(|object| selection.matches(&object.key()));
    past.objects
        .retain(|stored| selection.wants(stored.kind) && (!has_more_than_kinds || matches(stored)));
    past
}

fn observation(stored: &store::StoredObject) -> Option<Observation> {
    parse::observation(stored.object()).ok()
}

fn rebuild_ted(objects: &[store::StoredObject], routers: &RouterSettings) -> Arc<Snapshot> {
    let settings = ted::Settings { routers: routers.clone(), ..Default::default() };
    let mut ted = Ted::new(0, settings, vec![ted::SourceId::Restored], Now::START);
    let observations = objects.iter().filter_map(observation).collect();
    ted.restore(observations, std::time::Duration::MAX, Now::START);
    ted.commit(Now::START);
    ted.snapshot()
}
