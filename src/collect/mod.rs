//! The sources, a folder for each: a state machine that is handed bytes and the time, and a thin
//! task that drives it.

mod acceptor;
pub mod bgp;
pub mod bmp;
pub mod capture;
pub mod clock;
pub mod igp;
pub mod isis;
mod kernel;
pub mod netlink;
pub mod ospf;
pub mod publishers;
mod refusals;
pub mod tcp;

pub use self::acceptor::Acceptor;
use self::refusals::Refusals;
use crate::ted::Report;

/// The way to the TED's thread. When it is full a collector stops reading, so that TCP slows the
/// sender down and nothing is dropped.
pub type Intake = tokio::sync::mpsc::Sender<Report>;

/// Without a future, it waits for ever.
pub async fn when_some<F: Future>(future: Option<F>) -> F::Output {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}
