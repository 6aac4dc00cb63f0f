//! One `Watch` call, which may go on at another daemon.

use tonic::Streaming;

use super::{Error, ErrorKind, error::failed, servers::Servers};
use crate::api::{Cursor, Filter, WatchRequest, WatchResponse, watch_response::Event};

/// No daemon has epoch 0, so each answers it with a reset.
const LOST: Cursor = Cursor { epoch: 0, version: 0 };

/// The messages of one `Watch` call.
#[derive(Debug)]
pub struct Watch {
    servers: Servers,
    /// With the cursor that stands for what the reader holds.
    request: WatchRequest,
    messages: Streaming<WatchResponse>,
}

impl Watch {
    pub(super) async fn begin(
        servers: Servers,
        filter: Filter,
        cursor: Option<Cursor>,
    ) -> Result<Self, Error> {
        let request = WatchRequest { filter: Some(filter), cursor };
        Ok(Self { messages: call(&servers, &request).await?, servers, request })
    }

    /// The next message. With several daemons it goes on at another when one fails, with a reset.
    /// After an error, watch again with the last cursor.
    pub async fn next(&mut self) -> Result<WatchResponse, Error> {
        let mut attempts = 1..self.servers.count();
        loop {
            match receive(&mut self.messages).await {
                Ok(message) => {
                    let cursor = match &message.event {
                        Some(Event::Synced(mark)) => mark.cursor,
                        Some(Event::Changes(set)) => set.cursor,
                        _ => None,
                    };
                    self.request.cursor = cursor.or(Some(LOST));
                    return Ok(message);
                }
                Err(error) if error.kind == ErrorKind::Unavailable && attempts.next().is_some() => {
                    self.messages = call(&self.servers, &self.request).await?;
                }
                Err(error) => return Err(error),
            }
        }
    }
}

async fn call(
    servers: &Servers,
    request: &WatchRequest,
) -> Result<Streaming<WatchResponse>, Error> {
    servers
        .read(|server| async move { Ok(server.ted().watch(request.clone()).await?.into_inner()) })
        .await
}

/// No watch has an end of its own.
pub(super) async fn receive<T>(messages: &mut Streaming<T>) -> Result<T, Error> {
    let ended =
        || Error { kind: ErrorKind::Unavailable, message: "the daemon ended the watch".to_owned() };
    messages.message().await.map_err(failed)?.ok_or_else(ended)
}
