//! Says why a packet is dropped, and why no adjacency comes up.

use std::{fmt::Display, sync::Arc, time::Duration};

use crate::{
    model::{Fault, FaultKind, Now, Tick},
    ted::Source,
    wire::key::Mismatch,
};

/// Longer than the usual hello intervals.
const DIAGNOSIS_INTERVAL: Duration = Duration::from_secs(15);

pub enum Refusal {
    Dropped(FaultKind, String),
    /// The packet is sound, but no adjacency can come of it.
    Settings(String),
}

impl Refusal {
    pub fn malformed(cause: impl Display) -> Self {
        Self::Dropped(FaultKind::PacketDropped, cause.to_string())
    }
}

impl From<Mismatch> for Refusal {
    fn from(mismatch: Mismatch) -> Self {
        Self::Dropped(FaultKind::AuthenticationFailed, mismatch.to_string())
    }
}

/// Keeps a source's last error telling while no adjacency comes up.
pub struct Diagnosis {
    pub source: Arc<Source>,
    pub due: Option<Tick>,
    /// A cause has been given since the last look.
    explained: bool,
}

impl Diagnosis {
    pub fn new(source: Arc<Source>, now: Tick) -> Self {
        Self { source, due: Some(now + DIAGNOSIS_INTERVAL), explained: false }
    }

    pub fn explain(&mut self, cause: String, now: Now) {
        self.explained = true;
        self.source.fail(cause, now);
    }

    /// Tells why `what` was not taken. A wrong key is both a fault and a cause.
    pub fn refuse(&mut self, what: &str, from: impl Display, refusal: &Refusal, now: Now) {
        let (kind, cause) = match refusal {
            Refusal::Settings(cause) => return self.explain(cause.clone(), now),
            Refusal::Dropped(kind, cause) => (*kind, format!("{what} from {from}: {cause}")),
        };
        self.source.record(&Fault::new(kind, &cause), now);
        if kind == FaultKind::AuthenticationFailed {
            self.explained = true;
            self.source.health().last_error = Some((now.wall, format!("refused {cause}")));
        }
    }

    /// Now and then while the circuit is not up, gives `guess` as the cause if there is no better.
    pub fn look(&mut self, is_up: bool, now: Now, guess: impl FnOnce(u64) -> String) {
        let is_due = self.due.is_some_and(|due| due <= now.tick);
        if is_due && !is_up && !self.explained {
            self.source.fail(guess(DIAGNOSIS_INTERVAL.as_secs()), now);
        }
        if is_due || is_up || self.due.is_none() {
            (self.due, self.explained) = ((!is_up).then(|| now.tick + DIAGNOSIS_INTERVAL), false);
        }
    }
}
