//! The OPEN exchange: what tedd offers, what it accepts from a peer, and how both are shown.

use super::{PeerSettings, session::CloseReason};
use crate::wire::bgp::{GracefulRestart, Open};

/// The hint for a peer or a consumer without the link-state family.
pub fn no_family_hint(settings: &PeerSettings) -> &'static str {
    match settings.feed {
        None => {
            "the peer does not offer the BGP-LS family (AFI 16388, SAFI 71), so it will send \
             nothing: activate link-state for this neighbour on the router"
        }
        Some(_) => {
            "the consumer does not offer the BGP-LS family (AFI 16388, SAFI 71), so it gets \
             nothing: activate link-state for this neighbour there"
        }
    }
}

/// tedd's OPEN. `is_first` says that there has been no session with the peer since the start.
pub fn local_open(settings: &PeerSettings, is_first: bool) -> Open {
    let seconds = settings.stale_time.as_secs().try_into().unwrap_or(u16::MAX);
    let is_consumer = settings.is_consumer();
    let keeps_routes = is_consumer && seconds > 0;
    // tedd forwards nothing, so no restart loses forwarding state. Without that flag, a consumer would
    // drop its table as soon as the session is back, while the TED may still be syncing.
    let graceful_restart = GracefulRestart {
        has_family: keeps_routes || !is_consumer,
        seconds,
        has_restarted: keeps_routes && is_first,
        has_forwarding_state: keeps_routes,
    };
    Open {
        extended_messages: true,
        graceful_restart: Some(graceful_restart),
        route_refresh: is_consumer,
        add_path_receive: !is_consumer,
        ..Open::new(settings.local_asn, settings.router_id, settings.hold_time)
    }
}

/// Checks a peer's OPEN (RFC 4271 section 6.2 and RFC 6286 section 2.2).
pub fn check_open(settings: &PeerSettings, open: &Open) -> Result<(), CloseReason> {
    if open.asn != settings.asn {
        Err(CloseReason::BadPeerAs { asn: open.asn, expected: settings.asn })
    } else if matches!(open.hold_time, 1 | 2) {
        Err(CloseReason::BadHoldTime(open.hold_time))
    } else if open.router_id.is_unspecified() {
        Err(CloseReason::ZeroRouterId)
    } else if open.router_id == settings.router_id && open.asn == settings.local_asn {
        Err(CloseReason::DuplicateRouterId(open.router_id))
    } else {
        Ok(())
    }
}

/// Describes an OPEN for the log.
pub fn describe_open(open: &Open) -> String {
    let add_path =
        [(open.add_path_send, "ADD-PATH send"), (open.add_path_receive, "ADD-PATH receive")];
    describe(open, open.hold_time, &add_path).join(", ")
}

/// Lists the parameters of the session that the peer's `open` has led to.
pub fn describe_session(open: &Open, settings: &PeerSettings) -> Vec<String> {
    let hold_time = open.hold_time.min(settings.hold_time);
    let optional = match settings.feed {
        None => (open.add_path_send, "ADD-PATH"),
        Some(_) => (open.route_refresh, "route refresh"),
    };
    let mut parts = describe(open, hold_time, &[optional]);
    parts.extend(settings.password.is_some().then(|| "TCP-MD5".to_owned()));
    parts.extend(settings.ttl_security.is_some().then(|| "TTL security".to_owned()));
    parts
}

fn describe(open: &Open, hold_time: u16, optional: &[(bool, &str)]) -> Vec<String> {
    let mut parts = vec![
        format!("AS {}", crate::model::text::as_number(open.asn)),
        format!("router id {}", open.router_id),
        format!("hold time {hold_time}s"),
    ];
    let capabilities = [
        &[(open.link_state, "BGP-LS"), (open.graceful_restart.is_some(), "graceful restart")],
        optional,
        &[(open.extended_messages, "extended messages")],
    ];
    let offered = capabilities.concat().into_iter().filter(|(is_offered, _)| *is_offered);
    parts.extend(offered.map(|(_, name)| name.to_owned()));
    parts
}
