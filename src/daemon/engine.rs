//! Drives the TED with the collectors' reports and the clock.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::INTAKE_REPORTS;
use crate::{
    collect::clock,
    ted::{Published, Report, Ted},
};

/// Runs until all collectors have gone. Reports that wait together become one version, so commits
/// get rarer as the load rises, and an idle daemon adds no delay.
pub async fn run(
    mut ted: Ted,
    mut intake: mpsc::Receiver<Report>,
    published: Arc<Published>,
) -> anyhow::Result<()> {
    let mut reports = Vec::new();
    loop {
        tokio::select! {
            count = intake.recv_many(&mut reports, INTAKE_REPORTS) => if count == 0 { return Ok(()) },
            () = clock::sleep_until(ted.poll_timeout()) => {}
        }
        let now = clock::now();
        reports.drain(..).for_each(|report| ted.handle(report, now));
        ted.handle_timeouts(now);
        if let Some(snapshot) = ted.commit(now) {
            published.publish(snapshot);
        }
    }
}
