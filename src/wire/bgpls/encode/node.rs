//! Node attributes (RFC 9552 section 5.3.1, RFC 8814, RFC 9085 section 2.1, RFC 9351, RFC 9514).

use std::net::IpAddr;

use super::{
    Result,
    dialect::Dialect,
    sr::add_msds,
    writer::{Order, Writer},
};
use crate::{
    model::{FlexAlgoDefinition, LabelRange, Node, NodeTopology},
    wire::{bgpls::codes::*, sid::MAX_LABEL},
};

const MAX_RANGE_SIZE: u32 = 0xff_ffff;

/// Appends the attribute of `node`, with `router_ids` in place of its TE router ids.
pub fn write_node_attribute(
    out: &mut Vec<u8>,
    node: &Node,
    router_ids: &[IpAddr],
    dialect: Dialect,
) -> Result {
    Writer::list(out, Order::ByType, |writer| {
        writer.add_items(MULTI_TOPOLOGY_ID, node.topologies.iter().map(topology_bytes));
        add_msds(writer, NODE_MSD, &node.msds);
        writer.add_items(NODE_FLAG_BITS, node.flags.map(u8::to_be_bytes));
        dialect.add_opaque(writer, OPAQUE_NODE_ATTRIBUTE, &node.unknown);
        node.name.iter().for_each(|name| writer.add(NODE_NAME, &[name.as_bytes()]));
        node.isis_areas.iter().for_each(|area| writer.add(ISIS_AREA_ID, &[&area.0]));
        writer.add_each_ipv4(LOCAL_IPV4_ROUTER_ID, router_ids);
        writer.add_each_ipv6(LOCAL_IPV6_ROUTER_ID, router_ids);
        if node.sr_flags.is_some() || !node.srgb.is_empty() {
            // OSPF has no such flags.
            add_label_block(writer, SR_CAPABILITIES, node.sr_flags.unwrap_or(0), &node.srgb);
        }
        writer.add_items(SR_ALGORITHM, node.sr_algorithms.iter().map(|&algorithm| [algorithm]));
        if !node.srlb.is_empty() {
            add_label_block(writer, SR_LOCAL_BLOCK, 0, &node.srlb);
        }
        writer.add_items(SRMS_PREFERENCE, node.srms_preference.map(u8::to_be_bytes));
        if let Some(flags) = node.srv6_flags {
            writer.add(SRV6_CAPABILITIES, &[&flags.to_be_bytes(), &[0, 0]]);
        }
        for definition in &node.flex_algos {
            add_flex_algo(writer, definition, dialect)?;
        }
        dialect.add_unknown(writer, &node.unknown);
        Ok(())
    })
}

/// An entry of the Multi-Topology TLV (RFC 5120 section 7.1).
fn topology_bytes(topology: &NodeTopology) -> [u8; 2] {
    let flags = u16::from(topology.overload) << 15 | u16::from(topology.attached) << 14;
    (flags | topology.id).to_be_bytes()
}

/// Adds an SRGB or an SRLB.
fn add_label_block(writer: &mut Writer<'_>, kind: u16, flags: u8, ranges: &[LabelRange]) {
    writer.add_with(kind, |out| {
        out.extend([flags, 0]);
        for range in ranges {
            // A first value that is too large for a label has come as an index, in four bytes.
            let first = &range.first.to_be_bytes()[(range.first <= MAX_LABEL).into()..];
            out.extend_from_slice(&range.size.min(MAX_RANGE_SIZE).to_be_bytes()[1..]);
            out.extend(SID_LABEL.to_be_bytes());
            out.extend([0, first.len() as u8]);
            out.extend_from_slice(first);
        }
    });
}

fn add_flex_algo(
    writer: &mut Writer<'_>,
    definition: &FlexAlgoDefinition,
    dialect: Dialect,
) -> Result {
    let FlexAlgoDefinition { algorithm, metric_type, calculation_type, priority, .. } = *definition;
    let head = [algorithm, metric_type, calculation_type, priority];
    writer.add_nested(FLEX_ALGO_DEFINITION, &[&head], |writer| {
        writer.add_u32s(FLEX_ALGO_EXCLUDE_ANY, &definition.exclude_any);
        writer.add_u32s(FLEX_ALGO_INCLUDE_ANY, &definition.include_any);
        writer.add_u32s(FLEX_ALGO_INCLUDE_ALL, &definition.include_all);
        writer.add_items(FLEX_ALGO_DEFINITION_FLAGS, definition.flags.iter().map(|&byte| [byte]));
        writer.add_u32s(FLEX_ALGO_EXCLUDE_SRLG, &definition.exclude_srlgs);
        dialect.add_unknown(writer, &definition.unknown);
        Ok(())
    })
}
