//! A client for the daemon's services.

mod connector;
mod error;
mod lsps;
mod paths;
mod servers;
mod watch;

use std::time::SystemTime;

use self::servers::Servers;
pub use self::{
    connector::Connector,
    error::{Error, ErrorKind},
    paths::PathWatch,
    watch::Watch,
};
use super::{
    ClearOverrideRequest, Cursor, Filter, GetLinkHistoryRequest, GetLinkHistoryResponse,
    GetLinkRequest, GetLinkResponse, GetNodeRequest, GetNodeResponse, GetSnapshotRequest,
    GetStatusRequest, ListOverridesRequest, Override, PublishRequest, PublishResponse,
    SetOverrideRequest, Snapshot, Status, View, change::Object,
};

/// A connection to one daemon, or to several that see the same network. Clones share the
/// connection, which is reopened on its next use after a failure.
///
/// With several daemons, reads go to the first that is synced, until it fails. Writes go to all.
#[derive(Clone, Debug)]
pub struct Client {
    servers: Servers,
}

impl Client {
    /// Connects to an address such as `http://127.0.0.1:50061`, or to several with commas between
    /// them. The scheme may be left out.
    pub async fn connect(servers: &str) -> Result<Self, Error> {
        Self::connector().connect(servers).await
    }

    /// A builder for connecting to a daemon that needs a token or certificates.
    pub fn connector() -> Connector {
        Connector::default()
    }

    /// The address of the daemon that reads go to.
    pub fn server(&self) -> &str {
        self.servers.current_url()
    }

    /// One consistent snapshot, with its chunks joined and each list sorted by id.
    pub async fn snapshot(&mut self, view: View, filter: Filter) -> Result<Snapshot, Error> {
        let request =
            GetSnapshotRequest { view: view.into(), filter: Some(filter), ..Default::default() };
        self.get_snapshot(&request).await
    }

    /// The announced view as it was at `time`.
    pub async fn snapshot_at(
        &mut self,
        time: SystemTime,
        filter: Filter,
    ) -> Result<Snapshot, Error> {
        let view = View::Announced.into();
        let at = Some(time.into());
        self.get_snapshot(&GetSnapshotRequest { view, filter: Some(filter), at, origins: false })
            .await
    }

    /// Follows the announced view: from a snapshot, or from `cursor` if the daemon can resume there.
    pub async fn watch(&mut self, filter: Filter, cursor: Option<Cursor>) -> Result<Watch, Error> {
        Watch::start(self.servers.clone(), filter, cursor).await
    }

    /// A link by its id or local address, in both views.
    pub async fn link(&mut self, id: &str) -> Result<GetLinkResponse, Error> {
        let response = self.servers.read(|server| async move {
            server.ted().get_link(GetLinkRequest { id: id.to_owned() }).await
        });
        Ok(response.await?.into_inner())
    }

    /// A link's announced changes.
    pub async fn link_history(
        &mut self,
        request: GetLinkHistoryRequest,
    ) -> Result<GetLinkHistoryResponse, Error> {
        let request = &request;
        let response = self.servers.read_history(|server| async move {
            server.ted().get_link_history(request.clone()).await
        });
        Ok(response.await?.into_inner())
    }

    /// A router by a node id, host name, router id or interface address.
    pub async fn node(&mut self, name: &str) -> Result<GetNodeResponse, Error> {
        let response = self.servers.read(|server| async move {
            server.ted().get_node(GetNodeRequest { name: name.to_owned() }).await
        });
        Ok(response.await?.into_inner())
    }

    /// The state of the daemon and its sources.
    pub async fn status(&mut self) -> Result<Status, Error> {
        let response = self
            .servers
            .read(|server| async move { server.ted().get_status(GetStatusRequest {}).await });
        Ok(response.await?.into_inner())
    }

    /// Publishes measurements. The response lists those that were refused or wait for their link.
    /// With several daemons, unreachable ones are skipped, as measurements are sent repeatedly.
    pub async fn publish(&mut self, request: PublishRequest) -> Result<PublishResponse, Error> {
        let response = self.servers.write(Some(ErrorKind::Unavailable), |server| {
            let request = request.clone();
            async move { server.ingest().publish(request).await }
        });
        Ok(response.await?.into_inner())
    }

    /// Overrides attributes of a link or drains it, and returns the overrides. With several daemons,
    /// each must accept it, or the error is [`ErrorKind::Partial`].
    pub async fn set_override(
        &mut self,
        request: SetOverrideRequest,
    ) -> Result<Vec<Override>, Error> {
        let response = self.servers.write(None, |server| {
            let request = request.clone();
            async move { server.ingest().set_override(request).await }
        });
        Ok(response.await?.into_inner().overrides)
    }

    /// Clears overrides, and returns them. With several daemons, it is no error if some had none.
    pub async fn clear_override(
        &mut self,
        request: ClearOverrideRequest,
    ) -> Result<Vec<Override>, Error> {
        let response = self.servers.write(Some(ErrorKind::NotFound), |server| {
            let request = request.clone();
            async move { server.ingest().clear_override(request).await }
        });
        Ok(response.await?.into_inner().overrides)
    }

    /// All overrides, the oldest first.
    pub async fn overrides(&mut self) -> Result<Vec<Override>, Error> {
        let pages = self.servers.read(|server| async move {
            let mut ingest = server.ingest();
            let mut all = Vec::new();
            let mut page_token = String::new();
            loop {
                let page =
                    ingest.list_overrides(ListOverridesRequest { page_token }).await?.into_inner();
                all.extend(page.overrides);
                page_token = page.next_page_token;
                if page_token.is_empty() {
                    return Ok(all);
                }
            }
        });
        pages.await
    }

    pub(crate) async fn get_snapshot(
        &self,
        request: &GetSnapshotRequest,
    ) -> Result<Snapshot, Error> {
        let chunks = self.servers.read_history(|server| async move {
            let mut chunks = server.ted().get_snapshot(request.clone()).await?.into_inner();
            let mut snapshot = chunks.message().await?.unwrap_or_default();
            while let Some(chunk) = chunks.message().await? {
                snapshot.nodes.extend(chunk.nodes);
                snapshot.links.extend(chunk.links);
                snapshot.prefixes.extend(chunk.prefixes);
                snapshot.srv6_sids.extend(chunk.srv6_sids);
            }
            snapshot.sort();
            Ok(snapshot)
        });
        chunks.await
    }
}

impl Snapshot {
    pub(crate) fn into_objects(self) -> impl Iterator<Item = Object> {
        (self.nodes.into_iter().map(Object::Node))
            .chain(self.links.into_iter().map(|link| Object::Link(link.into())))
            .chain(self.prefixes.into_iter().map(Object::Prefix))
            .chain(self.srv6_sids.into_iter().map(Object::Srv6Sid))
    }

    pub(crate) fn sort(&mut self) {
        self.nodes.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.links.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.prefixes.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.srv6_sids.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    }
}
