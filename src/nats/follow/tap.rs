//! Gets the messages of a site's stream in order, through a consumer that lasts as long as it works.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::{
    self,
    consumer::{AckPolicy, DeliverPolicy, pull},
    stream::Stream,
};
use tokio::time::{Instant, timeout};
use tokio_stream::StreamExt;

use crate::nats::{
    broker::{Broker, PATIENCE, QUEUE},
    contract::{self, HEARTBEAT},
};

/// A broker drops a consumer that has not been asked for so long.
const ABANDONED: Duration = Duration::from_secs(30);

pub struct Tap {
    site: String,
    stream: Stream<()>,
    messages: pull::Stream,
    delivered: u64,
    /// The message that it was opened after.
    pub start: u64,
    /// The stream's last message when the tap was opened.
    pub end: u64,
    /// That of the last message got, or before the first one asked for.
    sequence: u64,
    /// One moment on the brokers' clock and on this daemon's. The two need not agree.
    clocks: (SystemTime, Instant),
}

pub struct Delivery {
    pub message: jetstream::Message,
    pub sequence: u64,
    pub pending: u64,
    pub age: Duration,
}

impl Tap {
    pub async fn open(broker: &Broker, site: &str, after: u64) -> Result<Self, String> {
        let failed = |error: &dyn ToString| contract::failure("read", site, &error.to_string());
        let stream = broker
            .context()
            .await?
            .get_stream_no_info(contract::stream(site))
            .await
            .map_err(|error| failed(&error))?;
        let end = stream.get_info().await.map_err(|error| failed(&error))?.state.last_sequence;
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: after + 1 },
            ack_policy: AckPolicy::None,
            num_replicas: 1,
            memory_storage: true,
            inactive_threshold: ABANDONED,
            ..Default::default()
        };
        let consumer = stream.create_consumer(config).await.map_err(|error| failed(&error))?;
        let clocks = (consumer.cached_info().created.into(), Instant::now());
        let pulls = consumer.stream().max_messages_per_batch(QUEUE / 2).expires(ABANDONED / 3);
        let messages = pulls.messages().await.map_err(|error| failed(&error))?;
        Ok(Self {
            site: site.to_owned(),
            stream,
            messages,
            delivered: 0,
            start: after,
            end,
            sequence: after,
            clocks,
        })
    }

    /// `None` if nothing has been written for a while. After an error, a new tap goes on.
    pub async fn next(&mut self) -> Result<Option<Delivery>, String> {
        let failed =
            |error: &dyn ToString| contract::failure("read", &self.site, &error.to_string());
        let Ok(next) = timeout(PATIENCE.max(HEARTBEAT), self.messages.next()).await else {
            let state = self.stream.get_info().await.map_err(|error| failed(&error))?.state;
            let is_quiet = state.last_sequence == self.sequence
                || state.messages == 0 && state.last_sequence > self.sequence;
            return if is_quiet { Ok(None) } else { Err(failed(&"its consumer has stopped")) };
        };
        let message = next
            .ok_or_else(|| failed(&"the connection has ended"))?
            .map_err(|error| failed(&error))?;
        let info = message.info().map_err(|error| failed(&error))?;
        self.delivered += 1;
        if info.consumer_sequence != self.delivered {
            return Err(failed(&"a message was lost on the way"));
        }
        let (sequence, pending, stored) =
            (info.stream_sequence, info.pending, SystemTime::from(info.published));
        // Such a message was sent on as it was stored.
        if sequence > self.end && pending == 0 {
            self.clocks = (stored, Instant::now());
        }
        let age =
            (self.clocks.0 + self.clocks.1.elapsed()).duration_since(stored).unwrap_or_default();
        self.sequence = sequence;
        Ok(Some(Delivery { message, sequence, pending, age }))
    }
}
