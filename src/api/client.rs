//! A client for `TedService`.

use std::time::Duration;

use tonic::{
    Code, Streaming,
    transport::{Channel, Endpoint},
};

use super::{
    Cursor, Filter, GetLinkRequest, GetLinkResponse, GetNodeRequest, GetNodeResponse,
    GetSnapshotRequest, GetStatusRequest, Snapshot, Status, View, WatchRequest, WatchResponse,
    ted_service_client::TedServiceClient,
};

/// How long a daemon may take to accept a connection, or to answer a ping.
const PATIENCE: Duration = Duration::from_secs(10);

/// A connection to a daemon. Clones share it, and it reconnects when it is next used.
#[derive(Clone, Debug)]
pub struct Client(TedServiceClient<Channel>);

impl Client {
    /// Connects to `server`, such as `http://127.0.0.1:50061`. The scheme may be left out.
    pub async fn connect(server: &str) -> Result<Self, Error> {
        let url =
            if server.contains("://") { server.to_owned() } else { format!("http://{server}") };
        let endpoint = Endpoint::from_shared(url)
            .ok()
            .filter(|endpoint| endpoint.uri().scheme_str() == Some("http"));
        let endpoint = endpoint.ok_or_else(|| Error {
            kind: ErrorKind::InvalidRequest,
            message: format!(
                "{server:?} is no server address; expected one like http://127.0.0.1:50061"
            ),
        })?;
        let endpoint = endpoint
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE)
            .keep_alive_timeout(PATIENCE);
        let channel = endpoint.connect().await.map_err(|error| Error {
            kind: ErrorKind::Unavailable,
            message: format!("cannot reach tedd at {server}: {}", root_cause(&error)),
        })?;
        Ok(Self(TedServiceClient::new(channel)))
    }

    /// One consistent snapshot, with its chunks joined and each list sorted by id.
    pub async fn snapshot(&mut self, view: View, filter: Filter) -> Result<Snapshot, Error> {
        let request = GetSnapshotRequest { view: view.into(), filter: Some(filter) };
        let mut chunks = self.0.get_snapshot(request).await.map_err(failed)?.into_inner();
        let mut whole = chunks.message().await.map_err(failed)?.unwrap_or_default();
        while let Some(chunk) = chunks.message().await.map_err(failed)? {
            whole.nodes.extend(chunk.nodes);
            whole.links.extend(chunk.links);
            whole.prefixes.extend(chunk.prefixes);
            whole.srv6_sids.extend(chunk.srv6_sids);
        }
        whole.sort();
        Ok(whole)
    }

    /// Follows the announced view: from a snapshot, or from `cursor` if the daemon can resume there.
    pub async fn watch(&mut self, filter: Filter, cursor: Option<Cursor>) -> Result<Watch, Error> {
        let response = self.0.watch(WatchRequest { filter: Some(filter), cursor }).await;
        Ok(Watch(response.map_err(failed)?.into_inner()))
    }

    /// A link by its id or local address, in both views.
    pub async fn link(&mut self, id: &str) -> Result<GetLinkResponse, Error> {
        Ok(self
            .0
            .get_link(GetLinkRequest { id: id.to_owned() })
            .await
            .map_err(failed)?
            .into_inner())
    }

    /// A router by a node id, host name, router id or interface address.
    pub async fn node(&mut self, name: &str) -> Result<GetNodeResponse, Error> {
        Ok(self
            .0
            .get_node(GetNodeRequest { name: name.to_owned() })
            .await
            .map_err(failed)?
            .into_inner())
    }

    /// The state of the daemon and its sources.
    pub async fn status(&mut self) -> Result<Status, Error> {
        Ok(self.0.get_status(GetStatusRequest {}).await.map_err(failed)?.into_inner())
    }
}

impl Snapshot {
    pub(crate) fn sort(&mut self) {
        self.nodes.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.links.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.prefixes.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        self.srv6_sids.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    }
}

/// The messages of one `Watch` call.
#[derive(Debug)]
pub struct Watch(Streaming<WatchResponse>);

impl Watch {
    /// The next message. After an error, watch again with the last cursor.
    pub async fn next(&mut self) -> Result<WatchResponse, Error> {
        let message = self.0.message().await.map_err(failed)?;
        message.ok_or_else(|| Error {
            kind: ErrorKind::Unavailable,
            message: "the daemon ended the watch".to_owned(),
        })
    }
}

/// A call that failed. Its text says why.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What the caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// Kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The daemon cannot be reached or is busy; the call may succeed later.
    Unavailable,
    /// No object has that name.
    NotFound,
    /// The request is wrong, or its name is ambiguous.
    InvalidRequest,
    /// Anything else.
    Other,
}

fn failed(status: tonic::Status) -> Error {
    if let Some(cause) = std::error::Error::source(&status) {
        let message = format!("lost the connection to the daemon: {}", root_cause(cause));
        return Error { kind: ErrorKind::Unavailable, message };
    }
    let kind = match status.code() {
        Code::Unavailable | Code::ResourceExhausted | Code::DeadlineExceeded | Code::Cancelled => {
            ErrorKind::Unavailable
        }
        Code::NotFound => ErrorKind::NotFound,
        Code::InvalidArgument => ErrorKind::InvalidRequest,
        _ => ErrorKind::Other,
    };
    let message =
        if status.message().is_empty() { status.code().description() } else { status.message() };
    Error { kind, message: message.to_owned() }
}

fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    error.to_string()
}
