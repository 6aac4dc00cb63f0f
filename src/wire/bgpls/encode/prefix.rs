//! Attributes of prefixes (RFC 9552 section 5.3.3, RFC 9085 section 2.3, RFC 9351 section 4,
//! RFC 9514 section 5) and of SRv6 SIDs (RFC 9514 sections 7 and 8).

use super::{
    Result,
    dialect::Dialect,
    sr::{SidField, behavior_bytes},
    writer::{Order, Writer},
};
use crate::{
    model::{FlexAlgoMetric, Prefix, PrefixSid, Protocol, Srv6Peer, Srv6Sid},
    wire::{bgpls::codes::*, sid::PREFIX_FLAGS},
};

pub fn write_prefix_attribute(out: &mut Vec<u8>, prefix: &Prefix, dialect: Dialect) -> Result {
    Writer::list(out, Order::ByType, |writer| {
        for &FlexAlgoMetric { algorithm, flags, metric } in &prefix.flex_algo_metrics {
            let head = [algorithm, flags, 0, 0];
            writer.add(FLEX_ALGO_PREFIX_METRIC, &[&head, &metric.to_be_bytes()]);
        }
        writer.add_items(IGP_FLAGS, prefix.igp_flags.map(u8::to_be_bytes));
        writer.add_u32s(IGP_ROUTE_TAG, &prefix.route_tags);
        let extended_tags = prefix.extended_route_tags.iter().map(|tag| tag.to_be_bytes());
        writer.add_items(IGP_EXTENDED_ROUTE_TAG, extended_tags);
        writer.add_u32s(PREFIX_METRIC, prefix.metric.as_slice());
        if let Some(address) = prefix.forwarding_address {
            writer.add_address(OSPF_FORWARDING_ADDRESS, address);
        }
        dialect.add_opaque(writer, OPAQUE_PREFIX_ATTRIBUTE, &prefix.unknown);
        add_prefix_sids(writer, &prefix.sids, dialect)?;
        for range in &prefix.ranges {
            writer.add_nested(
                RANGE,
                &[&[range.flags, 0], &range.size.to_be_bytes()],
                |writer| {
                    add_prefix_sids(writer, &range.sids, dialect)?;
                    dialect.add_unknown(writer, &range.unknown);
                    Ok(())
                },
            )?;
        }
        if let Some(locator) = &prefix.locator {
            let head = [locator.flags, locator.algorithm, 0, 0];
            writer.add_nested(SRV6_LOCATOR, &[&head, &locator.metric.to_be_bytes()], |writer| {
                dialect.add_unknown(writer, &locator.unknown);
                Ok(())
            })?;
        }
        prefix
            .attribute_flags
            .iter()
            .for_each(|flags| writer.add(PREFIX_ATTRIBUTE_FLAGS, &[flags]));
        for &id in &prefix.source_router_ids {
            // In OSPFv3, four bytes can only be an OSPF router id, and no router's address.
            let is_ospf_id = dialect.protocol == Protocol::OSPFV3 && id.is_ipv4();
            writer
                .add_address(if is_ospf_id { SOURCE_OSPF_ROUTER_ID } else { SOURCE_ROUTER_ID }, id);
        }
        dialect.add_unknown(writer, &prefix.unknown);
        Ok(())
    })
}

pub fn write_sid_attribute(out: &mut Vec<u8>, sid: &Srv6Sid, dialect: Dialect) -> Result {
    Writer::list(out, Order::ByType, |writer| {
        writer.add_items(SRV6_ENDPOINT_BEHAVIOR, sid.behavior.map(behavior_bytes));
        for &Srv6Peer { flags, weight, asn, router_id } in &sid.peers {
            let head = [flags, weight, 0, 0];
            writer.add(SRV6_BGP_PEER_NODE_SID, &[&head, &asn.to_be_bytes(), &router_id.octets()]);
        }
        writer.add_items(SRV6_SID_STRUCTURE, sid.structure.map(|structure| structure.0));
        dialect.add_unknown(writer, &sid.unknown);
        Ok(())
    })
}

fn add_prefix_sids(writer: &mut Writer<'_>, sids: &[PrefixSid], dialect: Dialect) -> Result {
    for sid in sids {
        let field = SidField::new(sid.sid)?;
        let flags = field.flags(sid.flags, PREFIX_FLAGS, dialect);
        writer.add(PREFIX_SID, &[&[flags, sid.algorithm, 0, 0], field.bytes()]);
    }
    Ok(())
}
