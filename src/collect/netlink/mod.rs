//! Measures the traffic that Linux interfaces send, from the kernel's counters.

mod agent;
mod feed;
mod kernel;
mod local;
mod meter;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

pub use agent::Agent;
pub use local::Local;

use crate::model::{Bandwidth, Target};

/// One `[[netlink]]`. Of several that match an interface, the first counts.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub pattern: glob::Pattern,
    pub interval: Duration,
    /// Instead of the kernel's.
    pub speed: Option<Bandwidth>,
    pub link: Naming,
}

/// How an interface's link is found.
#[derive(Clone, Debug, PartialEq)]
pub enum Naming {
    /// By the interface's addresses, and perhaps this host's name in the TED.
    Addresses(Option<String>),
    Fixed(Arc<Target>),
}

impl Rule {
    pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(30);
    pub const LEAST_INTERVAL: Duration = Duration::from_secs(1);

    /// Whether it can match only one interface.
    pub fn is_exact(&self) -> bool {
        !self.pattern.as_str().contains(['*', '?', '['])
    }
}
