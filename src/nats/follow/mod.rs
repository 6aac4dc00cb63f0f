//! A followed site as a source of the TED. It is up while the last version read is recent.

mod age;
mod consumer;
pub(super) mod reader;

use std::{
    fmt::Display,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::time::{Instant, sleep, sleep_until};

use self::{
    consumer::{Consumer, Delivery},
    reader::{FeedError, FeedReader, FeedUpdate},
};
use super::{
    Roles,
    broker::{Broker, RETRY_DELAY},
    error::{Error, ErrorLog},
    feed::{self, FeedHeaders},
};
use crate::{
    api::{self, Cursor},
    model::{Fault, FaultKind, Observation},
    ted::{
        Event, EventSender, Session, Source, SourceId, SourceKind, SourceSettings, SourceState,
        Sources,
    },
    util::{clock, lock, when_some},
};

/// The most objects of a snapshot in one event, so that the other sources get their turns.
const OBJECTS_PER_EVENT: usize = 1024;
/// How long a site that has exceeded a limit is left unread.
const OVER_LIMIT_DELAY: Duration = Duration::from_secs(30);

pub struct Site {
    name: String,
    max_age: Duration,
    source: Arc<Source>,
    broker: Arc<Broker>,
    errors: ErrorLog,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    cursor: Option<Cursor>,
    /// When the last message was read, and its age then.
    last_read: Option<(Instant, Duration)>,
    pending: u64,
    loads: u64,
}

impl Site {
    pub fn new(
        name: &str,
        index: usize,
        roles: &Roles,
        broker: &Arc<Broker>,
        sources: &Sources,
    ) -> Arc<Self> {
        let settings = SourceSettings {
            priority: index,
            stale_time: roles.stale_time,
            max_objects: roles.max_objects,
            ..SourceSettings::new(SourceId::Site(index), SourceKind::Site, format!("nats:{name}"))
        };
        let source = Source::new(settings, clock::now().wall);
        sources.add(Arc::clone(&source));
        Arc::new(Self {
            name: name.to_owned(),
            max_age: roles.silence,
            source,
            broker: Arc::clone(broker),
            errors: ErrorLog::default(),
            progress: Mutex::default(),
        })
    }

    pub fn status(&self) -> api::SiteStatus {
        let Progress { cursor, last_read, pending, loads } = *lock(&self.progress);
        api::SiteStatus {
            site: self.name.clone(),
            epoch: cursor.map(|cursor| cursor.epoch),
            version: cursor.map(|cursor| cursor.version),
            lag_ms: last_read.map(|(time, age)| (age + time.elapsed()).as_millis() as u64),
            pending_messages: pending,
            loads,
            errors: self.errors.status(),
        }
    }

    pub async fn run(self: Arc<Self>, events: EventSender) {
        let reader = FeedReader::new(self.source.max_objects());
        let mut follower =
            Follower { site: &self, events, reader, consumer: None, session: None, expiry: None };
        while !follower.events.is_closed() {
            follower.step().await;
        }
    }

    fn fail(&self, error: impl Display) {
        self.errors.record(self.source.name(), &error);
        self.source.health().last_error = Some((clock::now().wall, error.to_string()));
    }

    fn set_state(&self, state: SourceState, name: &'static str) {
        let previous = self.source.health().protocol_state;
        self.source.health().set_state(state, name, clock::now().wall);
        if previous != name {
            self.source.debug(format_args!("state {previous} -> {name}"));
        }
    }
}

struct Follower<'a> {
    site: &'a Site,
    events: EventSender,
    reader: FeedReader,
    consumer: Option<Consumer>,
    /// The site's session in the TED, and when it ends unless a later version is read.
    session: Option<(Arc<Session>, Instant)>,
    /// When the next version will be too old. Its own timestamp cannot tell, as a message may be
    /// stored long after it was made. But it was made after the previous version was stored.
    expiry: Option<Instant>,
}

impl Follower<'_> {
    async fn step(&mut self) {
        let (deadline, session) =
            self.session.clone().map(|(session, expiry)| (sleep_until(expiry), session)).unzip();
        let next = tokio::select! {
            biased;
            () = when_some(deadline) => {
                self.site.fail(Error::Silent(self.site.max_age));
                return self.end_session().await;
            }
            limit = when_some(session.as_deref().map(Session::rejected)) => return self.back_off(limit).await,
            next = Self::next_message(self.site, &mut self.consumer, self.reader.sequence) => next,
        };
        match next {
            Ok(Some(delivery)) => self.handle_message(delivery).await,
            Ok(None) => self.set_state_unless_up(SourceState::Down, "Silent"),
            Err(error) => {
                self.site.fail(error);
                self.set_state_unless_up(SourceState::Down, "Unreachable");
                self.consumer = None;
                sleep(RETRY_DELAY).await;
            }
        }
        // The stream was recreated, or has lost its last messages.
        if self.consumer.as_ref().is_some_and(|consumer| consumer.end < consumer.start) {
            self.rewind();
        }
    }

    async fn next_message(
        site: &Site,
        consumer: &mut Option<Consumer>,
        after: u64,
    ) -> Result<Option<Delivery>, Error> {
        if let Some(consumer) = consumer {
            return consumer.next(&site.name).await;
        }
        let opened = consumer.insert(Consumer::open(&site.broker, &site.name, after).await?);
        if opened.end < after { Ok(None) } else { opened.next(&site.name).await }
    }

    async fn handle_message(&mut self, Delivery { message, sequence, pending, age }: Delivery) {
        let Site { source, progress, .. } = self.site;
        let now = clock::now();
        source.health().messages += 1;
        {
            let mut progress = lock(progress);
            progress.last_read = Some((Instant::now(), age));
            progress.pending = pending;
        }
        let kind = message.subject.rsplit('.').next().unwrap_or_default();
        let headers = message.headers.as_ref().and_then(FeedHeaders::decode);
        let version = headers.as_ref().map(|headers| headers.cursor.version);
        let summary = feed::Summary { sequence, kind, version, bytes: message.payload.len() };
        source.debug(format_args!("read {summary}"));
        let result = self.reader.read(sequence, kind, headers, &message.payload);
        self.reader.faults.drain(..).for_each(|fault| source.record_fault(&fault, now));
        match result {
            Ok(()) => {}
            // The new run's snapshot may lie before the point where this consumer began.
            Err(FeedError::OtherRun) if self.consumer.as_ref().is_some_and(|c| c.start > 0) => {
                return self.rewind();
            }
            Err(error @ (FeedError::Gap | FeedError::OtherRun)) => self.site.fail(error),
            Err(error @ (FeedError::TooManyObjects(_) | FeedError::TooManyBytes)) => {
                source.record_fault(&Fault::new(FaultKind::OverLimit, &error), now);
                return self.back_off(error).await;
            }
            Err(error) => source.record_fault(&Fault::new(FaultKind::MalformedMessage, error), now),
        }
        self.apply_if_recent(kind, sequence, age).await;
    }

    /// Applies what has been read to the TED, if the last message completes a recent version.
    async fn apply_if_recent(&mut self, kind: &str, sequence: u64, age: Duration) {
        let is_caught_up = self.consumer.as_ref().is_some_and(|consumer| sequence >= consumer.end);
        let ends_version =
            self.reader.cursor.is_some() && [feed::CHANGES, feed::SYNCED].contains(&kind);
        let next_expiry = self.site.max_age.checked_sub(age).map(|left| Instant::now() + left);
        let expiry =
            ends_version.then(|| std::mem::replace(&mut self.expiry, next_expiry)).flatten();
        let may_apply = kind == feed::CHANGES && (is_caught_up || !self.reader.has_snapshot());
        let expiry = expiry.filter(|&expiry| may_apply && expiry > Instant::now());
        match expiry.and_then(|expiry| Some((expiry, self.reader.take_update()?))) {
            Some((expiry, update)) => self.apply(update, expiry).await,
            None if is_caught_up && age >= self.site.max_age => {
                self.set_state_unless_up(SourceState::Down, "Silent");
            }
            None if is_caught_up && self.reader.awaits_reset() => {
                self.site.fail(Error::NoSnapshot);
                self.set_state_unless_up(SourceState::Down, "Waiting");
            }
            None => self.set_state_unless_up(SourceState::Connecting, "Loading"),
        }
    }

    async fn apply(&mut self, update: FeedUpdate, expiry: Instant) {
        match (update, self.session.take()) {
            (FeedUpdate::Changes(changes), Some((session, _))) => {
                if !changes.is_empty() {
                    self.send(&session, Event::Observed(changes)).await;
                }
                self.session = Some((session, expiry));
            }
            (FeedUpdate::Changes(_), None) => return self.rewind(),
            (FeedUpdate::Snapshot(objects), previous) => {
                let started = Instant::now();
                let session = self.load_snapshot(objects, previous.is_some()).await;
                self.session = Some((session, expiry + started.elapsed()));
            }
        }
        lock(&self.site.progress).cursor = self.reader.cursor;
    }

    async fn load_snapshot(&self, objects: Vec<Observation>, is_renewal: bool) -> Arc<Session> {
        let site = self.site;
        let session = Session::new(Arc::clone(&site.source));
        let first = if is_renewal { Event::Renewed } else { Event::Up { sends_end_marker: true } };
        self.send(&session, first).await;
        let mut objects = objects.into_iter();
        while objects.len() > 0 {
            let batch = objects.by_ref().take(OBJECTS_PER_EVENT).collect();
            self.send(&session, Event::Observed(batch)).await;
        }
        self.send(&session, Event::EndOfTransfer).await;
        if !is_renewal {
            site.source.info("caught up");
        }
        site.errors.recovered();
        site.set_state(SourceState::Up, "Following");
        lock(&site.progress).loads += 1;
        session
    }

    /// Drops a site that has exceeded a limit, and waits before reading it again.
    async fn back_off(&mut self, limit: impl Display) {
        self.site.fail(limit);
        self.end_session().await;
        self.rewind();
        self.site.set_state(SourceState::Down, "Refused");
        sleep(OVER_LIMIT_DELAY).await;
    }

    async fn end_session(&mut self) {
        if let Some((session, _)) = self.session.take() {
            self.send(&session, Event::Down).await;
        }
        self.site.set_state(SourceState::Down, "Silent");
    }

    /// Reads the stream again from its start.
    fn rewind(&mut self) {
        self.consumer = None;
        self.reader = FeedReader::new(self.site.source.max_objects());
    }

    /// Sets the site's state, unless it has a session: that lasts through outages until it expires.
    fn set_state_unless_up(&self, state: SourceState, name: &'static str) {
        if self.session.is_none() {
            self.site.set_state(state, name);
        }
    }

    async fn send(&self, session: &Arc<Session>, event: Event) {
        // Sending fails only when the daemon stops.
        let _ = self.events.send(session.event(event)).await;
    }
}
