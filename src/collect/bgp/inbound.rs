//! Turns one session's UPDATEs into reports, whether they come from a socket or from a file.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    model::{Now, Observation},
    ted::{Event, Report, Session, Source},
    wire::{
        bgp::{self, Update},
        bgpls::{Context, Decoded},
    },
};

pub struct Inbound {
    pub session: Arc<Session>,
    decoded: Decoded,
}

impl Inbound {
    pub fn begin(source: Arc<Source>, restarting: bool, reports: &mut VecDeque<Report>) -> Self {
        let session = Session::new(source);
        reports.push_back(session.report(Event::Up { restarting }));
        Self { session, decoded: Decoded::default() }
    }

    /// Gathers what `update` says, until the next [`Self::flush`].
    pub fn handle(
        &mut self,
        update: &Update<'_>,
        context: Context,
        reports: &mut VecDeque<Report>,
        now: Now,
    ) -> Result<(), bgp::Error> {
        if update.is_end_of_rib() {
            self.flush(reports);
            reports.push_back(self.session.report(Event::EndOfTransfer));
            return Ok(());
        }
        self.decoded.add(update, context)?;
        self.decoded.faults.drain(..).for_each(|fault| self.session.source.record(&fault, now));
        Ok(())
    }

    pub fn pending(&self) -> &[Observation] {
        &self.decoded.observations
    }

    pub fn flush(&mut self, reports: &mut VecDeque<Report>) {
        if !self.decoded.observations.is_empty() {
            let next = Vec::with_capacity(self.decoded.observations.len());
            let observations = std::mem::replace(&mut self.decoded.observations, next);
            reports.push_back(self.session.report(Event::Observed(observations)));
        }
    }

    pub fn end(mut self, reports: &mut VecDeque<Report>) {
        self.flush(reports);
        reports.push_back(self.session.report(Event::Down));
    }
}
