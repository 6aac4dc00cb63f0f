//! A topology file as a source.

use std::io::Read;

use super::{Error, recorder::Recorder};
use crate::{
    formats::read::{self, MAX_FILE_BYTES, Topology},
    model::{Kind, text::counted},
    ted::{Event, MAX_PARALLELS, Session, SourceKind},
};

pub fn read(name: &str, input: impl Read, recorder: &mut Recorder<'_>) -> Result<(), Error> {
    let (bytes, settings, now) = (whole(input)?, recorder.settings, recorder.now());
    let (format, Topology { objects, warnings }) =
        read::read(bytes, settings.topology, settings.max_objects as usize, MAX_PARALLELS)
            .map_err(Error::Topology)?;
    let count = |kind| objects.iter().filter(|object| object.key().kind() == kind).count();
    let summary = &mut recorder.summary;
    summary.units = format!(
        "{} and {}",
        counted(count(Kind::Node), "node", "nodes"),
        counted(count(Kind::Link), "link", "links")
    );
    (summary.format, summary.warnings, summary.is_topology) =
        (format.name().to_owned(), warnings, true);
    let session = Session::new(recorder.add_source(name, SourceKind::Topology, now));
    let events = [Event::Up { promises_end: true }, Event::Observed(objects), Event::EndOfTransfer];
    recorder.reports.extend(events.map(|event| session.report(event)));
    recorder.deliver(now);
    Ok(())
}

/// A vector that grew by itself would take twice the limit to find one byte past it.
fn whole(mut input: impl Read) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    for size in [12, 9, 6, 3, 0].map(|shift| (MAX_FILE_BYTES >> shift) + 1) {
        let room = size - bytes.len() as u64;
        bytes.try_reserve_exact(room as usize).map_err(std::io::Error::from)?;
        if (input.by_ref().take(room).read_to_end(&mut bytes)? as u64) < room {
            return Ok(bytes);
        }
    }
    Err(Error::Topology(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20)))
}
