//! The status of the BGP consumers.

use crate::{
    api,
    bgp::outbound::{Consumer, Consumers},
    ted::SourceState,
};

const WAITING_HINT: &str = "nothing is sent until the TED is synced";
const DROPPING_HINT: &str = "the consumer sends routes, which tedd drops. If they are the routers' own, \
    it may prefer them to tedd's: a PCE should hear the topology from tedd alone";

pub fn status(consumers: &Consumers) -> Vec<api::ConsumerStatus> {
    consumers.all().iter().map(|consumer| consumer_status(consumer)).collect()
}

fn consumer_status(consumer: &Consumer) -> api::ConsumerStatus {
    let health = consumer.session.health().clone();
    let progress = consumer.progress().clone();
    let state = match health.state {
        SourceState::Down => api::SourceState::Down,
        SourceState::Connecting => api::SourceState::Connecting,
        SourceState::Up => api::SourceState::Up,
    };
    let mut hints = health.hints;
    hints.extend(progress.is_waiting.then(|| WAITING_HINT.to_owned()));
    hints.extend((progress.dropped_updates > 0).then(|| DROPPING_HINT.to_owned()));
    let counts = progress.unsendable.counts.iter();
    let examples = progress.unsendable.examples.iter();
    let examples = examples.map(|(key, reason)| api::UnsendableObject {
        id: key.to_string(),
        reason: reason.to_string(),
    });
    api::ConsumerStatus {
        address: consumer.address().to_owned(),
        state: state.into(),
        protocol_state: health.protocol_state.to_owned(),
        since: Some(health.since.into()),
        synced: progress.is_synced,
        objects: progress.routes as u32,
        backlog: progress.backlog as u32,
        announcements: progress.announced,
        withdrawals: progress.withdrawn,
        refreshes: progress.refreshes,
        dropped_updates: progress.dropped_updates,
        sessions: health.sessions,
        unsendable: counts.map(|&(reason, count)| (reason.to_owned(), count as u32)).collect(),
        unsendable_objects: examples.collect(),
        last_error_time: health.last_error.as_ref().map(|(time, _)| (*time).into()),
        last_error: health.last_error.map(|(_, error)| error).unwrap_or_default(),
        session: health.negotiated,
        hints,
        description: progress.description,
    }
}
