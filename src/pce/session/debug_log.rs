//! The debug log's line for each PCEP message. Nothing is formatted unless that level is on.

use std::{fmt, net::IpAddr};

use tracing::Level;

use super::close_reason;
use crate::{
    model::text::{self, quoted},
    pce::log::log,
    util::{log::Part, units},
    wire::pcep::{Body, Kind, Lsp, Message, Metric, NoPath, Open, PathSetupType},
};

/// The most objects that one line describes. A PCRpt may hold a thousand LSPs.
const MAX_DETAILS: usize = 16;

pub fn received(pcc: IpAddr, message: &Message) {
    debug(pcc, format_args!("received {}", Summary(message)));
}

pub fn sent(pcc: IpAddr, message: &Message) {
    debug(pcc, format_args!("sent {}", Summary(message)));
}

pub fn debug(pcc: IpAddr, text: impl fmt::Display) {
    if Part::Pcep.is_debug() {
        log(Level::DEBUG, pcc, text);
    }
}

struct Summary<'a>(&'a Message);

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0.kind {
            Kind::OPEN => "Open",
            Kind::KEEPALIVE => "Keepalive",
            Kind::REQUEST => "PCReq",
            Kind::REPLY => "PCRep",
            Kind::NOTIFICATION => "PCNtf",
            Kind::ERROR => "PCErr",
            Kind::CLOSE => "Close",
            Kind::REPORT => "PCRpt",
            Kind::UPDATE => "PCUpd",
            Kind::INITIATE => "PCInitiate",
            Kind::START_TLS => "StartTLS",
            Kind(kind) => return write!(f, "a message of type {kind}"),
        })?;
        let mut details = self.0.bodies().filter_map(detail);
        for (index, detail) in details.by_ref().take(MAX_DETAILS).enumerate() {
            write!(f, "{} {detail}", if index == 0 { ':' } else { ',' })?;
        }
        details.next().map_or(Ok(()), |_| f.write_str(", and more"))
    }
}

fn detail(body: &Body) -> Option<String> {
    Some(match body {
        Body::Open(open) => describe_open(open),
        Body::Rp(rp) => format!("request {}", rp.id),
        Body::EndPoints(ends) => match &ends.to[..] {
            [to] => format!("from {} to {to}", ends.from),
            leaves => format!("from {} to {} leaves", ends.from, leaves.len()),
        },
        Body::NoPath(no_path) => {
            let flags = [
                (NoPath::UNAVAILABLE, " (PCE unavailable)"),
                (NoPath::UNKNOWN_SOURCE, " (unknown source)"),
                (NoPath::UNKNOWN_DESTINATION, " (unknown destination)"),
            ];
            let set = flags.into_iter().filter(|(flag, _)| no_path.vector & flag != 0);
            format!("NO-PATH{}", String::from_iter(set.map(|(_, text)| text)))
        }
        Body::Metric(Metric { kind, is_bound: true, value, .. }) => {
            format!("metric type {kind} at most {value}")
        }
        Body::Metric(Metric { kind, value, .. }) => format!("metric type {kind} ({value})"),
        Body::Utilization { kind, percent } => format!("BU type {kind} at most {percent} %"),
        Body::Objective(code) => format!("objective function {code}"),
        Body::Bandwidth(bytes) => {
            format!("bandwidth {}", units::bandwidth(f64::from(*bytes) * 8.0))
        }
        Body::Lspa(lspa) => format!(
            "LSPA masks exclude-any {:#x} include-any {:#x} include-all {:#x}",
            lspa.exclude_any, lspa.include_any, lspa.include_all
        ),
        Body::Ero(ero) => format!("ERO of {}", text::counted(ero.len(), "hop", "hops")),
        Body::Srp(srp) => {
            format!("SRP-ID {}{}", srp.id, if srp.is_removal { " (remove)" } else { "" })
        }
        Body::Lsp(lsp) => {
            let name = lsp.name.as_deref().map(text::name_from_bytes);
            let name = name.map(|name| format!(" {}", quoted(&name))).unwrap_or_default();
            let flags = [
                (Lsp::DELEGATED, " delegated"),
                (Lsp::SYNCING, " sync"),
                (Lsp::REMOVED, " removed"),
            ];
            let set =
                flags.into_iter().filter_map(|(flag, text)| lsp.has_flag(flag).then_some(text));
            format!("PLSP-ID {}{name}{}", lsp.id, String::from_iter(set))
        }
        Body::Notification(kind, value) => format!("notification {kind}/{value}"),
        Body::Error(code) => code.to_string(),
        Body::Close(reason) => {
            format!("reason {reason} ({})", close_reason::describe(Some(*reason)))
        }
        _ => return None,
    })
}

fn describe_open(open: &Open) -> String {
    let setups = &open.setup_types;
    let capabilities = [
        (open.stateful.is_some(), ", stateful"),
        (open.has_stateful_flag(Open::LSP_UPDATE), ", LSP update"),
        (open.has_stateful_flag(Open::LSP_INSTANTIATION), ", LSP instantiation"),
        (open.is_p2mp_capable, ", P2MP"),
        (setups.is_empty() || setups.contains(&PathSetupType::RSVP_TE), ", RSVP-TE"),
        (open.sr.is_some(), ", SR"),
    ];
    let mut text = format!("keepalive {}s, dead timer {}s", open.keepalive, open.dead_timer);
    text.extend(capabilities.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)));
    text.extend(open.sr.and_then(|sr| sr.msd).map(|msd| format!(" with MSD {msd}")));
    text
}
