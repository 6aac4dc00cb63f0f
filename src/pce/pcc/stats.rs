//! One router's counters and last errors, for the status, and its rate-limited log.

use std::{fmt::Display, net::IpAddr};

use tracing::Level;

use crate::{
    model::{Now, Tick, text::Printable},
    pce::{evaluate::Health, log::log},
    util::LogLimit,
};

/// The name of each [`RequestOutcome`] in the status and the metrics.
pub const REQUEST_OUTCOMES: [&str; 7] =
    ["path", "no_path", "unavailable", "error", "cancelled", "overloaded", "gave_up"];
/// Why an update was sent: the path was lost, it violated a constraint, or there was a better one.
pub const UPDATE_REASONS: [&str; 3] = ["lost", "broken", "better"];

#[derive(Clone, Copy)]
pub enum RequestOutcome {
    Path,
    NoPath,
    Unavailable,
    Error,
    Cancelled,
    Overloaded,
    GaveUp,
}

#[derive(Clone)]
pub struct SessionStats {
    pub address: IpAddr,
    /// When the session last came up or went down.
    pub since: Now,
    pub requests: [u64; REQUEST_OUTCOMES.len()],
    pub updates: [u64; UPDATE_REASONS.len()],
    pub errors_sent: u64,
    pub errors_received: u64,
    pub sessions: u64,
    pub last_error: Option<(Now, String)>,
    pub last_no_path: String,
    log_limit: LogLimit,
}

impl SessionStats {
    pub fn new(address: IpAddr, now: Now) -> Self {
        Self {
            address,
            since: now,
            requests: Default::default(),
            updates: Default::default(),
            errors_sent: 0,
            errors_received: 0,
            sessions: 0,
            last_error: None,
            last_no_path: String::new(),
            log_limit: LogLimit::default(),
        }
    }

    /// The time of the last error, which includes the end of each session, or else [`Self::since`].
    pub fn last_change(&self) -> Tick {
        self.last_error.as_ref().map_or(self.since.tick, |(time, _)| time.tick)
    }

    pub fn count_requests(&mut self, outcome: RequestOutcome, requests: usize) {
        self.requests[outcome as usize] += requests as u64;
    }

    /// `health` is that of the path that the update replaces.
    pub fn count_update(&mut self, health: Health) {
        let [lost, broken, better] = &mut self.updates;
        *match health {
            Health::Lost => lost,
            Health::Ok => better,
            _ => broken,
        } += 1;
    }

    pub fn info(&mut self, text: impl Display, now: Now) {
        if let Some(line) = self.log_line(text, now) {
            log(Level::INFO, self.address, line);
        }
    }

    pub fn warn(&mut self, text: impl Display, now: Now) {
        if let Some(line) = self.log_line(text, now) {
            log(Level::WARN, self.address, line);
        }
    }

    /// Logs a warning, and keeps it as the last error.
    pub fn error(&mut self, text: impl Display, now: Now) {
        self.warn(&text, now);
        self.last_error = Some((now, text.to_string()));
    }

    /// The line to log, unless the rate limit suppresses it.
    fn log_line(&mut self, text: impl Display, now: Now) -> Option<String> {
        let suppressed = self.log_limit.admit(now.tick)?;
        let line = Printable(&text.to_string()).to_string();
        Some(match suppressed {
            0 => line,
            _ => format!("{line} ({suppressed} earlier lines were suppressed)"),
        })
    }
}
