//! A client for the daemon's services.

use std::time::Duration;

use tonic::{
    Code, Request, Streaming,
    metadata::AsciiMetadataValue,
    transport::{Channel, Endpoint},
};

use super::{
    ClearOverrideRequest, Cursor, Filter, GetLinkRequest, GetLinkResponse, GetNodeRequest,
    GetNodeResponse, GetSnapshotRequest, GetStatusRequest, ListOverridesRequest, Override,
    PublishRequest, PublishResponse, SetOverrideRequest, Snapshot, Status, View, WatchRequest,
    WatchResponse, ingest_service_client::IngestServiceClient,
    ted_service_client::TedServiceClient,
};

/// How long a daemon may take to accept a connection, or to answer a ping.
const PATIENCE: Duration = Duration::from_secs(10);
/// The status of thousands of sources is more than gRPC takes by default.
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// A connection to a daemon. Clones share it, and it reconnects when it is next used.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Channel,
    authorization: Option<AsciiMetadataValue>,
}

impl Client {
    /// Connects to `server`, such as `http://127.0.0.1:50061`. The scheme may be left out.
    pub async fn connect(server: &str) -> Result<Self, Error> {
        let endpoint = Self::endpoint(server)?
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE)
            .keep_alive_timeout(PATIENCE);
        let channel = endpoint.connect().await.map_err(|error| Error {
            kind: ErrorKind::Unavailable,
            message: format!("cannot reach tedd at {server}: {}", root_cause(&error)),
        })?;
        Ok(Self { channel, authorization: None })
    }

    /// Sends the daemon's write token with each call that writes.
    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        let mut value =
            AsciiMetadataValue::try_from(format!("Bearer {token}")).map_err(|_| Error {
                kind: ErrorKind::InvalidRequest,
                message: "a token has only printable ASCII characters".to_owned(),
            })?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), ..self })
    }

    /// One consistent snapshot, with its chunks joined and each list sorted by id.
    pub async fn snapshot(&mut self, view: View, filter: Filter) -> Result<Snapshot, Error> {
        let request = GetSnapshotRequest { view: view.into(), filter: Some(filter) };
        let mut chunks = self.ted().get_snapshot(request).await.map_err(failed)?.into_inner();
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
        let response = self.ted().watch(WatchRequest { filter: Some(filter), cursor }).await;
        Ok(Watch(response.map_err(failed)?.into_inner()))
    }

    /// A link by its id or local address, in both views.
    pub async fn link(&mut self, id: &str) -> Result<GetLinkResponse, Error> {
        Ok(self
            .ted()
            .get_link(GetLinkRequest { id: id.to_owned() })
            .await
            .map_err(failed)?
            .into_inner())
    }

    /// A router by a node id, host name, router id or interface address.
    pub async fn node(&mut self, name: &str) -> Result<GetNodeResponse, Error> {
        Ok(self
            .ted()
            .get_node(GetNodeRequest { name: name.to_owned() })
            .await
            .map_err(failed)?
            .into_inner())
    }

    /// The state of the daemon and its sources.
    pub async fn status(&mut self) -> Result<Status, Error> {
        Ok(self.ted().get_status(GetStatusRequest {}).await.map_err(failed)?.into_inner())
    }

    /// Gives measurements. The answer lists those that were refused, and those that wait for a link.
    pub async fn publish(&mut self, request: PublishRequest) -> Result<PublishResponse, Error> {
        Ok(self.ingest().publish(self.signed(request)).await.map_err(failed)?.into_inner())
    }

    /// Overrides attributes of a link or drains it, and gives what was set.
    pub async fn set_override(
        &mut self,
        request: SetOverrideRequest,
    ) -> Result<Vec<Override>, Error> {
        Ok(self
            .ingest()
            .set_override(self.signed(request))
            .await
            .map_err(failed)?
            .into_inner()
            .overrides)
    }

    /// Takes overrides away, and gives them.
    pub async fn clear_override(
        &mut self,
        request: ClearOverrideRequest,
    ) -> Result<Vec<Override>, Error> {
        Ok(self
            .ingest()
            .clear_override(self.signed(request))
            .await
            .map_err(failed)?
            .into_inner()
            .overrides)
    }

    /// All overrides, the oldest first.
    pub async fn overrides(&mut self) -> Result<Vec<Override>, Error> {
        let (mut all, mut page_token) = (Vec::new(), String::new());
        loop {
            let page = self.ingest().list_overrides(ListOverridesRequest { page_token }).await;
            let page = page.map_err(failed)?.into_inner();
            all.extend(page.overrides);
            page_token = page.next_page_token;
            if page_token.is_empty() {
                return Ok(all);
            }
        }
    }

    pub(crate) fn endpoint(server: &str) -> Result<Endpoint, Error> {
        let url =
            if server.contains("://") { server.to_owned() } else { format!("http://{server}") };
        let endpoint = Endpoint::from_shared(url)
            .ok()
            .filter(|endpoint| endpoint.uri().scheme_str() == Some("http"));
        endpoint.ok_or_else(|| Error {
            kind: ErrorKind::InvalidRequest,
            message: format!(
                "{server:?} is no server address; expected one like http://127.0.0.1:50061"
            ),
        })
    }

    fn ted(&self) -> TedServiceClient<Channel> {
        TedServiceClient::new(self.channel.clone()).max_decoding_message_size(MAX_ANSWER_BYTES)
    }

    fn ingest(&self) -> IngestServiceClient<Channel> {
        IngestServiceClient::new(self.channel.clone())
    }

    fn signed<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(value) = self.authorization.clone() {
            request.metadata_mut().insert("authorization", value);
        }
        request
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
    /// The token is missing or wrong, or the daemon takes no writes.
    Denied,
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
        Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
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
