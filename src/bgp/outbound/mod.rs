//! The routes that consumers get, and what each consumer has yet to be sent.

mod adj_rib_out;
mod backlog;
mod bare_links;
mod consumers;
mod export;
mod id_cache;
mod mapping;
mod routes;
mod settings;
#[cfg(test)]
mod tests;
mod unsendable;

pub use self::{
    adj_rib_out::{AdjRibOut, Sent},
    consumers::{Consumer, Consumers},
    mapping::{Drained, Mapping, TeMetric, Unreserved},
    routes::{NodeIds, NotSent, Route},
    settings::{Encoding, FeedSettings},
    unsendable::{UNSENDABLE_REASONS, Unsendable},
};
