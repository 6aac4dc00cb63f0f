//! The names and messages of a site's feed. Readers rely on them; `docs/sites.md` has the contract.

use std::time::Duration;

use async_nats::HeaderMap;

use crate::{api::Cursor, render::EventKind};

/// A publisher writes at least this often.
pub const HEARTBEAT: Duration = Duration::from_secs(2);
/// As gRPC's chunks, and NATS's default limit.
pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

const RUN: &str = "Tedd-Run";
const CURSOR: &str = "Tedd-Cursor";
const HOST: &str = "Tedd-Host";

pub fn stream(site: &str) -> String {
    format!("TEDD_{site}")
}

/// `kind` may be a wildcard.
pub fn subject(site: &str, kind: &str) -> String {
    format!("tedd.{site}.feed.{kind}")
}

/// Outside the stream. A daemon that finds the name taken says its host here.
pub fn standby_subject(site: &str) -> String {
    format!("tedd.{site}.standby")
}

pub const RESET: &str = "reset";
pub const SYNCED: &str = "synced";
pub const CHANGES: &str = "changes";

pub fn kind(kind: EventKind) -> &'static str {
    match kind {
        EventKind::Reset => RESET,
        EventKind::Snapshot => "snapshot",
        EventKind::Synced => SYNCED,
        EventKind::Changes => CHANGES,
    }
}

/// What the headers of every message say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Label {
    /// Names the messages that were written in one unbroken line.
    pub run: String,
    /// The version that the message is part of.
    pub cursor: Cursor,
    pub host: String,
}

impl Label {
    pub fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(RUN, self.run.as_str());
        headers.insert(CURSOR, format!("{}.{}", self.cursor.epoch, self.cursor.version));
        headers.insert(HOST, self.host.as_str());
        headers
    }

    pub fn read(headers: &HeaderMap) -> Option<Self> {
        let text = |name| Some(headers.get(name)?.as_str());
        let (epoch, version) = text(CURSOR)?.split_once('.')?;
        Some(Self {
            run: text(RUN)?.to_owned(),
            cursor: Cursor { epoch: epoch.parse().ok()?, version: version.parse().ok()? },
            host: text(HOST)?.to_owned(),
        })
    }
}

/// A broker's error about a site's stream, with its usual cause.
pub fn failure(verb: &str, site: &str, error: &str) -> String {
    let causes = [
        ("stream not found", "has that site ever published to these brokers?"),
        ("temporarily unavailable", "has the cluster a leader?"),
        ("no stream found", "has the stream a leader?"),
        ("jetstream unavailable", "is JetStream enabled?"),
        ("resource does not exist", "is JetStream enabled?"),
        ("no suitable peers", "are as many brokers up as nats.replicas asks for?"),
        ("insufficient resources", "is the broker's storage full, or are too few brokers up?"),
    ];
    let cause =
        causes.iter().find(|(sign, _)| error.contains(sign)).map(|(_, cause)| format!("; {cause}"));
    format!("cannot {verb} the stream {}: {error}{}", stream(site), cause.unwrap_or_default())
}
