//! The sources, a folder for each: a state machine that is handed bytes and the time, and a thin
//! task that drives it.

pub mod bgp;
pub mod capture;
pub mod clock;

use crate::ted::Report;

/// The way to the TED's thread. When it is full a collector stops reading, so that TCP slows the
/// sender down and nothing is dropped.
pub type Intake = tokio::sync::mpsc::Sender<Report>;
