//! The two ends of an inter-AS link (RFC 9346 section 3).

use std::net::IpAddr;

use super::codes::link_sub_tlv::*;
use crate::{
    model::{Deviation, HasDeviations, IgpId, Link, NodeKey},
    wire::tlv::{Tlv, TlvError, short_tlvs},
};

// The S and D bits of the TLV's flags.
const DOMAIN_WIDE: u8 = 0x80;
const LEAKED_DOWN: u8 = 0x40;

/// Whether the link is that of the router with these ids. A router leaks others' links between the
/// levels. `origin` is the TLV's Router ID, which is 0.0.0.0 if its router has no IPv4 id.
pub fn is_own(origin: IgpId, flags: u8, sub_tlvs: &[u8], router_ids: &[IpAddr]) -> bool {
    let ipv4 = origin.address().filter(|address| !address.is_unspecified());
    let origin = ipv4.or_else(|| find(sub_tlvs, IPV6_LOCAL_ASBR)?.ipv6().ok());
    let can_compare =
        |origin: &IpAddr| router_ids.iter().any(|id| id.is_ipv4() == origin.is_ipv4());
    match origin.filter(can_compare) {
        Some(origin) => router_ids.contains(&origin),
        None if flags & LEAKED_DOWN != 0 => false,
        None => flags & DOMAIN_WIDE == 0 || origin.is_none() || router_ids.is_empty(),
    }
}

/// The remote ASBR. Without an id, its address on the link stands for it.
pub fn remote_node(local: NodeKey, sub_tlvs: &[u8]) -> Result<NodeKey, TlvError> {
    let no_as = TlvError::Missing { name: "an inter-AS link's remote AS", kind: REMOTE_AS };
    let asn = find(sub_tlvs, REMOTE_AS).ok_or(no_as)?.u32()?;
    let ids = addresses(sub_tlvs, IPV4_REMOTE_ASBR, IPV6_REMOTE_ASBR);
    let interfaces = addresses(sub_tlvs, REMOTE_IPV4_ADDRESS, REMOTE_IPV6_ADDRESS);
    let igp_id = match ids.chain(interfaces).next() {
        Some(IpAddr::V4(id)) => IgpId::V4(id),
        Some(IpAddr::V6(id)) => IgpId::V6(id),
        None => {
            let name = "an inter-AS link's remote ASBR";
            return Err(TlvError::Missing { name, kind: IPV4_REMOTE_ASBR });
        }
    };
    Ok(NodeKey { igp_id, asn, ..local })
}

/// Adds the remote ASBR's ids to the link. The key of its node has only one of them.
pub fn add_remote_ids(link: &mut Link, sub_tlvs: &[u8]) {
    let known = &mut link.details_mut().remote_router_ids;
    if known.is_empty() {
        known.extend(addresses(sub_tlvs, IPV4_REMOTE_ASBR, IPV6_REMOTE_ASBR));
    }
    if known.is_empty() {
        link.deviations_mut().insert(Deviation::NoRemoteAsbrId);
    }
}

/// The IPv4 and the IPv6 address in the sub-TLVs of these types.
fn addresses(sub_tlvs: &[u8], ipv4: u16, ipv6: u16) -> impl Iterator<Item = IpAddr> {
    let ipv4 = find(sub_tlvs, ipv4).and_then(|tlv| tlv.ipv4().ok());
    let ipv6 = find(sub_tlvs, ipv6).and_then(|tlv| tlv.ipv6().ok());
    ipv4.into_iter().chain(ipv6).filter(|address| !address.is_unspecified())
}

fn find(sub_tlvs: &[u8], kind: u16) -> Option<Tlv<'_>> {
    short_tlvs(sub_tlvs).flatten().find(|tlv| tlv.kind == kind)
}
