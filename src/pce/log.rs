//! The log's lines about one router.

use std::{fmt::Display, net::IpAddr};

use tracing::Level;

use crate::model::text::Printable;

/// Logs a line that begins with `pcep:ADDRESS`. Control characters are escaped. A JSON line also has
/// that name as the field `peer`, and the address as `pcc`.
pub fn log(level: Level, pcc: IpAddr, text: impl Display) {
    let peer = format!("pcep:{pcc}");
    let line = Printable(&format!("{peer}: {text}")).to_string();
    match level {
        Level::WARN => tracing::warn!(peer, %pcc, "{line}"),
        Level::INFO => tracing::info!(peer, %pcc, "{line}"),
        _ => tracing::debug!(peer, %pcc, "{line}"),
    }
}
