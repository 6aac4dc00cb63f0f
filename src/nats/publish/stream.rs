//! Appends to a site's stream. Each message names the place that it must take, so none is stored
//! twice or out of order, and two daemons cannot both write.

use std::{collections::VecDeque, time::Duration};

use async_nats::{
    header::NATS_EXPECTED_LAST_SEQUENCE,
    jetstream::{
        context::PublishAckFuture,
        stream::{Config, DiscardPolicy, LastRawMessageErrorKind, RetentionPolicy, State, Stream},
    },
};
use prost::{Message, bytes::Bytes};
use tokio::time::{Instant, sleep};

use super::Publisher;
use crate::{
    api,
    nats::{
        broker::RETRY,
        contract::{self, Label},
    },
    render::Event,
};

/// Messages that are sent before the first of them is confirmed: about 1 MiB.
const WINDOW: usize = 8;
/// After a longer outage, a new snapshot is nearer the truth than what was under way.
const OUTAGE: Duration = Duration::from_secs(10);
/// What a message costs a broker and a late reader besides its bytes.
const MESSAGE_WEIGHT: usize = 1 << 10;

/// The last message of a stream.
#[derive(PartialEq)]
pub struct Tail {
    pub sequence: u64,
    /// `None` if the stream is empty, or that message is not tedd's.
    pub label: Option<Label>,
}

impl Publisher {
    /// A stream that exists is left as it is.
    pub(super) async fn create_stream(&self) -> Result<(), String> {
        let context = self.broker.context().await?;
        let is_cluster = context.client().server_info().cluster.is_some();
        let config = Config {
            name: contract::stream(&self.site),
            subjects: vec![contract::subject(&self.site, "*")],
            description: Some("A site's Traffic Engineering Database, written by tedd".to_owned()),
            num_replicas: self.replicas.unwrap_or(if is_cluster { 3 } else { 1 }),
            discard: DiscardPolicy::New,
            ..Config::default()
        };
        let stream = context.get_or_create_stream(config.clone()).await;
        let stream = stream.map_err(|error| self.failed("open or create", error))?;
        let found = &stream.cached_info().config;
        if found.subjects != config.subjects || found.retention != RetentionPolicy::Limits {
            return Err(self.failed(
                "use",
                format!(
                    "it must have the one subject {}, and retention by limits",
                    config.subjects[0]
                ),
            ));
        }
        Ok(())
    }

    pub(super) async fn state(&self) -> Result<State, String> {
        let info = self.stream().await?.get_info().await;
        Ok(info.map_err(|error| self.failed("look at", error))?.state)
    }

    pub(super) async fn tail(&self) -> Result<Tail, String> {
        let all = contract::subject(&self.site, "*");
        let sequence = self.state().await?.last_sequence;
        match self.stream().await?.get_last_raw_message_by_subject(&all).await {
            Ok(last) if last.sequence >= sequence => {
                Ok(Tail { sequence: last.sequence, label: Label::read(&last.headers) })
            }
            Err(error) if error.kind() != LastRawMessageErrorKind::NoMessageFound => {
                Err(self.failed("read", error))
            }
            _ => Ok(Tail { sequence, label: None }),
        }
    }

    pub(super) async fn purge_before(&self, sequence: u64) -> Result<(), String> {
        // Before the first message there is nothing, but the broker takes these numbers for "all".
        if sequence <= 1 {
            return Ok(());
        }
        let purged = self.stream().await?.purge().sequence(sequence).await;
        purged.map(drop).map_err(|error| self.failed("purge", error))
    }

    async fn stream(&self) -> Result<Stream<()>, String> {
        let context = self.broker.context().await?;
        context
            .get_stream_no_info(contract::stream(&self.site))
            .await
            .map_err(|error| error.to_string())
    }

    fn failed(&self, verb: &str, error: impl ToString) -> String {
        contract::failure(verb, &self.site, &error.to_string())
    }
}

/// One unbroken line of messages.
pub struct Run<'a> {
    publisher: &'a Publisher,
    label: Label,
    /// That of the last message which is known to be stored.
    pub sequence: u64,
    /// The messages after it, each with its confirmation if it has been sent.
    unconfirmed: VecDeque<(&'static str, Bytes, Option<PublishAckFuture>)>,
}

impl<'a> Run<'a> {
    pub fn after(sequence: u64, publisher: &'a Publisher) -> Self {
        let label = Label {
            run: format!("{:016x}", fastrand::u64(..)),
            host: publisher.host.clone(),
            ..Label::default()
        };
        Self { publisher, label, sequence, unconfirmed: VecDeque::new() }
    }

    /// Gives their weight once all are stored. An error ends the run.
    pub async fn append(
        &mut self,
        cursor: api::Cursor,
        events: impl Iterator<Item = Event>,
    ) -> Result<usize, String> {
        let (mut events, mut weight, mut confirmed) = (events.fuse(), 0, Instant::now());
        self.label.cursor = cursor;
        loop {
            for event in events.by_ref().take(WINDOW - self.unconfirmed.len()) {
                let (kind, payload) = (contract::kind(event.kind), event.encode_to_vec());
                weight += payload.len() + MESSAGE_WEIGHT;
                self.unconfirmed.push_back((kind, payload.into(), None));
            }
            if self.unconfirmed.is_empty() {
                return Ok(weight);
            }
            let Err(error) = self.confirm_first().await else {
                confirmed = Instant::now();
                continue;
            };
            if confirmed.elapsed() > OUTAGE {
                return Err(error);
            }
            self.publisher.note(&error);
            self.unconfirmed.iter_mut().for_each(|(.., confirmation)| *confirmation = None);
            sleep(RETRY).await;
            // Some may be stored although no word of it came.
            match self.stored().await {
                Ok(Stored::First(count)) => self.confirm(count),
                Ok(Stored::Broken(cause)) => return Err(cause.to_owned()),
                Err(_) => {}
            }
        }
    }

    async fn confirm_first(&mut self) -> Result<(), String> {
        let Self { publisher, label, sequence, unconfirmed } = self;
        let (context, failed) =
            (publisher.broker.context().await?, |error| publisher.failed("write to", error));
        for ((kind, payload, confirmation), previous) in unconfirmed.iter_mut().zip(*sequence..) {
            if confirmation.is_none() {
                let (subject, mut headers) =
                    (contract::subject(&publisher.site, kind), label.headers());
                headers.insert(NATS_EXPECTED_LAST_SEQUENCE, previous.to_string());
                *confirmation = Some(
                    context
                        .publish_with_headers(subject, headers, payload.clone())
                        .await
                        .map_err(failed)?,
                );
            }
        }
        if let Some(first) =
            unconfirmed.front_mut().and_then(|(.., confirmation)| confirmation.take())
        {
            if first.await.map_err(failed)?.sequence != *sequence + 1 {
                return Err(
                    "the broker has stored a message in another place than asked".to_owned()
                );
            }
            self.confirm(1);
        }
        Ok(())
    }

    async fn stored(&self) -> Result<Stored, String> {
        let (stream, last) =
            (self.publisher.stream().await?, self.publisher.state().await?.last_sequence);
        let Some(count) = last.checked_sub(self.sequence) else {
            return Ok(Stored::Broken("the broker has lost messages that it had confirmed"));
        };
        // Where a stranger has taken one message's place, the next ones still fit behind it.
        for sequence in self.sequence + 1..=last {
            let is_own = count <= self.unconfirmed.len() as u64
                && match stream.get_raw_message(sequence).await {
                    Ok(message) => Label::read(&message.headers)
                        .is_some_and(|label| label.run == self.label.run),
                    Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => false,
                    Err(error) => return Err(self.publisher.failed("read", error)),
                };
            if !is_own {
                return Ok(Stored::Broken("someone else has written to the stream"));
            }
        }
        Ok(Stored::First(count as usize))
    }

    fn confirm(&mut self, count: usize) {
        self.unconfirmed.drain(..count);
        self.sequence += count as u64;
        self.publisher.progress().messages += count as u64;
    }
}

/// What the stream has of the unconfirmed messages.
enum Stored {
    First(usize),
    /// The run cannot go on.
    Broken(&'static str),
}
