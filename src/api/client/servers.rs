//! Several independent daemons as one: a read goes to one that works, and a write to all.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{task::JoinSet, time::timeout};
use tonic::{
    Code, Request, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::Channel,
};

use super::{Error, ErrorKind, connector::PATIENCE, error::failed};
use crate::api::{
    GetStatusRequest, ingest_service_client::IngestServiceClient,
    lsp_service_client::LspServiceClient, path_service_client::PathServiceClient,
    ted_service_client::TedServiceClient,
};

/// The status of thousands of sources is more than gRPC takes by default.
const MAX_ANSWER_BYTES: usize = 64 << 20;
/// How long a daemon has to answer before the next is asked too.
const HEAD_START: Duration = Duration::from_millis(500);
/// How long a synced daemon is hoped for, once one that is not has answered.
const HOPE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct Server {
    url: Arc<str>,
    channel: Channel,
    signer: Signer,
}

#[derive(Clone, Debug)]
pub struct Signer(Option<AsciiMetadataValue>);

impl Interceptor for Signer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = self.0.clone() {
            request.metadata_mut().insert("authorization", value);
        }
        Ok(request)
    }
}

impl Server {
    pub fn new(url: &str, channel: Channel, authorization: Option<AsciiMetadataValue>) -> Self {
        Self { url: url.into(), channel, signer: Signer(authorization) }
    }

    pub fn ted(self) -> TedServiceClient<InterceptedService<Channel, Signer>> {
        TedServiceClient::with_interceptor(self.channel, self.signer)
            .max_decoding_message_size(MAX_ANSWER_BYTES)
    }

    pub fn ingest(self) -> IngestServiceClient<InterceptedService<Channel, Signer>> {
        IngestServiceClient::with_interceptor(self.channel, self.signer)
    }

    pub fn paths(self) -> PathServiceClient<InterceptedService<Channel, Signer>> {
        PathServiceClient::with_interceptor(self.channel, self.signer)
            .max_decoding_message_size(MAX_ANSWER_BYTES)
    }

    pub fn lsps(self) -> LspServiceClient<InterceptedService<Channel, Signer>> {
        LspServiceClient::with_interceptor(self.channel, self.signer)
    }

    /// Gives whether it is synced.
    async fn probe(self) -> Result<bool, Error> {
        let answer =
            timeout(PATIENCE, async { self.ted().get_status(GetStatusRequest {}).await }).await;
        let answer =
            answer.unwrap_or_else(|_| Err(Status::deadline_exceeded("it does not answer")));
        Ok(answer.map_err(failed)?.into_inner().synced)
    }
}

#[derive(Clone, Debug)]
pub struct Servers {
    all: Arc<[Server]>,
    /// The one that is read from. It stays so until it fails.
    current: Arc<AtomicUsize>,
}

impl Servers {
    pub async fn new(all: Vec<Server>) -> Result<Self, Error> {
        let servers = Self { all: all.into(), current: Arc::default() };
        if servers.count() > 1 {
            servers.choose(&mut Vec::new()).await?;
        }
        Ok(servers)
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn current_url(&self) -> &str {
        &self.all[self.current.load(Relaxed)].url
    }

    /// The call begins anew on each daemon, so no answer is made of two.
    pub async fn read<T, F: Future<Output = Result<T, Status>>>(
        &self,
        call: impl Fn(Server) -> F,
    ) -> Result<T, Error> {
        let (mut place, mut failures) = (self.current.load(Relaxed), Vec::new());
        loop {
            match call(self.all[place].clone()).await.map_err(failed) {
                Err(error) if error.kind == ErrorKind::Unavailable && self.count() > 1 => {
                    failures.push((place, error))
                }
                result => return result,
            }
            place = self.choose(&mut failures).await?;
        }
    }

    /// One daemon may have run while another did not.
    pub async fn read_past<T, F: Future<Output = Result<T, Status>>>(
        &self,
        call: impl Fn(Server) -> F,
    ) -> Result<T, Error> {
        let result = self.read(&call).await;
        if result.as_ref().is_err_and(|error| error.kind == ErrorKind::OutOfRange) {
            for other in self.all.iter().filter(|server| &*server.url != self.current_url()) {
                if let Ok(answer) = call(other.clone()).await {
                    return Ok(answer);
                }
            }
        }
        result
    }

    /// For what one daemon is to do. The next is asked only if this one has surely not done it.
    pub async fn order<T, F: Future<Output = Result<T, Status>>>(
        &self,
        call: impl Fn(Server) -> F,
    ) -> Result<T, Error> {
        if let [only] = &self.all[..] {
            return call(only.clone()).await.map_err(failed);
        }
        let mut failures = Vec::new();
        for server in self.all.iter() {
            let error = match server.clone().probe().await {
                Err(error) => error,
                Ok(_) => match call(server.clone()).await {
                    Err(status) if is_declined(&status) => failed(status),
                    result => return result.map_err(failed),
                },
            };
            failures.push((&*server.url, error));
        }
        Err(Error::of_all(failures))
    }

    /// Gives the first answer if each daemon has answered, or has failed in a way that is `excused`.
    pub async fn write<T, F>(
        &self,
        excused: Option<ErrorKind>,
        call: impl Fn(Server) -> F,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Status>> + Send + 'static,
    {
        if let [only] = &self.all[..] {
            return call(only.clone()).await.map_err(failed);
        }
        let (calls, mut answers, mut failures) = (
            Vec::from_iter(self.all.iter().map(|server| tokio::spawn(call(server.clone())))),
            Vec::new(),
            Vec::new(),
        );
        for (server, call) in self.all.iter().zip(calls) {
            match call.await.unwrap_or_else(|error| Err(Status::internal(error.to_string()))) {
                Ok(answer) => answers.push((&*server.url, answer)),
                Err(status) => failures.push((&*server.url, failed(status))),
            }
        }
        if answers.is_empty() {
            return Err(Error::of_all(failures));
        }
        failures.retain(|(_, error)| Some(error.kind) != excused);
        if failures.is_empty() {
            return Ok(answers.swap_remove(0).1);
        }
        let done: Vec<&str> = answers.iter().map(|(url, _)| *url).collect();
        let message = format!(
            "done on {}, but not everywhere, so repeat it: {}",
            done.join(" and "),
            Error::of_all(failures)
        );
        Err(Error { kind: ErrorKind::Partial, message })
    }

    /// Of those that have not failed, takes the first that is synced, or else the first that answers.
    async fn choose(&self, failures: &mut Vec<(usize, Error)>) -> Result<usize, Error> {
        let untried = Vec::from_iter(
            (0..self.count()).filter(|place| failures.iter().all(|(failed, _)| failed != place)),
        );
        let (mut untried, mut probes, mut chosen) =
            (untried.into_iter(), JoinSet::new(), None::<usize>);
        loop {
            if let Some((place, server)) =
                untried.next().map(|place| (place, self.all[place].clone()))
            {
                probes.spawn(async move { (place, server.probe().await) });
            }
            let wait = match (untried.len(), chosen) {
                (1.., _) => HEAD_START,
                (0, Some(_)) => HOPE,
                (0, None) => PATIENCE * 2,
            };
            match timeout(wait, probes.join_next()).await {
                Ok(Some(Ok((place, Ok(true))))) => {
                    chosen = Some(place);
                    break;
                }
                Ok(Some(Ok((place, Ok(false))))) => {
                    chosen = Some(chosen.map_or(place, |other| other.min(place)))
                }
                Ok(Some(Ok((place, Err(error))))) => failures.push((place, error)),
                _ if untried.len() == 0 => break,
                _ => {}
            }
        }
        chosen.inspect(|&place| self.current.store(place, Relaxed)).ok_or_else(|| {
            failures.sort_by_key(|(place, _)| *place);
            Error::of_all(
                failures.drain(..).map(|(place, error)| (&*self.all[place].url, error)).collect(),
            )
        })
    }
}

fn is_declined(status: &Status) -> bool {
    std::error::Error::source(status).is_none()
        && matches!(status.code(), Code::FailedPrecondition | Code::NotFound | Code::Unavailable)
}
