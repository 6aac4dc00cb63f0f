//! `tedd check`.

use crate::{config::Config, model::text::counted};

/// What the settings turn on, in one line.
pub fn summary(config: &Config) -> String {
    let Config { grpc, http, bgp, bmp, igp, netlink, overrides, state, pcep, nats, .. } = config;
    let if_any = |count: usize, one, many| (count > 0).then(|| counted(count, one, many));
    let roles = nats.as_ref().map(|nats| &nats.roles);
    let followed = roles.map(|roles| &roles.follow).filter(|sites| !sites.is_empty());
    let parts = [
        Some(counted(bgp.peers.len(), "BGP peer", "BGP peers")),
        if_any(bgp.consumers.len(), "BGP consumer", "BGP consumers"),
        if_any(igp.len(), "IGP circuit", "IGP circuits"),
        if_any(netlink.len(), "netlink rule", "netlink rules"),
        if_any(overrides.len(), "override", "overrides"),
        state.as_ref().map(|state| format!("state in {}", state.folder.display())),
        bmp.as_ref().map(|bmp| format!("BMP on {}", bmp.listen)),
        pcep.as_ref().map(|pcep| format!("PCEP on {}", pcep.listen)),
        roles.and_then(|roles| roles.publish.as_ref()).map(|site| format!("publishing as {site}")),
        followed.map(|sites| format!("following {}", sites.join(" and "))),
        Some(format!("gRPC on {}, HTTP on {}", grpc.address, http.address)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
