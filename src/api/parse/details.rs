//! The less used attributes of each kind of object.

use std::str::FromStr;

use super::{
    ParseError, Result, attributes, from_text, from_texts, name, narrow, narrow_opt, try_map,
};
use crate::{
    api,
    model::{self as m, text::from_hex},
};

const MAX_SETS: usize = m::LinkDetails::MAX_SETS;

pub fn node(details: api::NodeDetails) -> Result<m::Node> {
    let range = |api::LabelRange { first, size }| m::LabelRange { first, size };
    Ok(m::Node {
        flags: narrow_opt(details.flags, "flags")?,
        isis_areas: from_texts(&details.isis_areas, "isis_areas")?,
        topologies: try_map(details.topologies, |topology| {
            let api::NodeTopology { topology_id, overload, attached } = topology;
            Ok(m::NodeTopology { id: super::topology(topology_id)?, overload, attached })
        })?,
        msds: try_map(details.msds, msd)?,
        sr_flags: narrow_opt(details.sr_flags, "sr_flags")?,
        srgb: details.srgb.into_iter().map(range).collect(),
        srlb: details.srlb.into_iter().map(range).collect(),
        sr_algorithms: try_map(details.sr_algorithms, |number| narrow(number, "sr_algorithms"))?,
        srms_preference: narrow_opt(details.srms_preference, "srms_preference")?,
        srv6_flags: narrow_opt(details.srv6_flags, "srv6_flags")?,
        flex_algos: try_map(details.flex_algos, flex_algo)?,
        unknown: try_map(details.unknown_tlvs, raw_tlv)?,
        ..Default::default()
    })
}

pub fn link(
    details: api::LinkDetails,
    applications: Vec<api::ApplicationAttributes>,
) -> Result<m::LinkDetails> {
    let mut sets = try_map(applications, application)?;
    sets.extend(try_map(details.bundle_members, |member| {
        Ok(m::AttributeSet {
            scope: m::SetScope::BundleMember(member.link_id),
            attributes: attributes(member.attributes)?,
            adjacency_sids: try_map(member.adjacency_sids, adjacency_sid)?,
            end_x_sids: try_map(member.srv6_end_x_sids, end_x_sid)?,
            unknown: try_map(member.unknown_tlvs, raw_tlv)?,
        })
    })?);
    if sets.len() > MAX_SETS {
        let items = "applications and bundle members";
        return Err(ParseError::TooMany { items, limit: MAX_SETS });
    }
    if (0..sets.len()).any(|index| sets[..index].iter().any(|set| set.scope == sets[index].scope)) {
        return Err(ParseError::DuplicateAttributeSet);
    }
    Ok(m::LinkDetails {
        name: name(details.name)?,
        local_router_ids: from_texts(&details.local_router_ids, "local_router_ids")?,
        remote_router_ids: from_texts(&details.remote_router_ids, "remote_router_ids")?,
        protection: narrow_opt(details.protection, "protection")?,
        mpls_protocols: narrow_opt(details.mpls_protocols, "mpls_protocols")?,
        msds: try_map(details.msds, msd)?,
        adjacency_sids: try_map(details.adjacency_sids, adjacency_sid)?,
        end_x_sids: try_map(details.srv6_end_x_sids, end_x_sid)?,
        sets,
        unknown: try_map(details.unknown_tlvs, raw_tlv)?,
        unknown_descriptors: try_map(details.unknown_descriptors, raw_descriptor)?,
        ..Default::default()
    })
}

pub fn prefix(details: api::PrefixDetails) -> Result<m::Prefix> {
    let locator = |locator: api::Srv6Locator| -> Result<_> {
        Ok(Box::new(m::Locator {
            flags: narrow(locator.flags, "flags")?,
            algorithm: narrow(locator.algorithm, "algorithm")?,
            metric: locator.metric,
            unknown: try_map(locator.unknown_tlvs, raw_tlv)?,
        }))
    };
    let attribute_flags = hex(&details.attribute_flags, "attribute_flags")?;
    Ok(m::Prefix {
        igp_flags: narrow_opt(details.igp_flags, "igp_flags")?,
        route_tags: details.route_tags,
        extended_route_tags: details.extended_route_tags,
        forwarding_address: from_text_opt(details.forwarding_address, "forwarding_address")?,
        sids: try_map(details.sids, prefix_sid)?,
        ranges: try_map(details.ranges, |range| {
            Ok(m::PrefixRange {
                flags: narrow(range.flags, "flags")?,
                size: narrow(range.size, "size")?,
                sids: try_map(range.sids, prefix_sid)?,
                unknown: try_map(range.unknown_tlvs, raw_tlv)?,
            })
        })?,
        attribute_flags: (!attribute_flags.is_empty()).then(|| attribute_flags.into()),
        source_router_ids: from_texts(&details.source_router_ids, "source_router_ids")?,
        flex_algo_metrics: try_map(details.flex_algo_metrics, |entry| {
            Ok(m::FlexAlgoMetric {
                algorithm: narrow(entry.algorithm, "algorithm")?,
                flags: narrow(entry.flags, "flags")?,
                metric: entry.metric,
            })
        })?,
        locator: details.srv6_locator.map(locator).transpose()?,
        unknown: try_map(details.unknown_tlvs, raw_tlv)?,
        ..Default::default()
    })
}

pub fn srv6_sid(sid: api::Srv6Sid) -> Result<m::Srv6Sid> {
    let behavior = |code| behavior(code, sid.flags.unwrap_or(0), sid.algorithm.unwrap_or(0));
    Ok(m::Srv6Sid {
        behavior: sid.behavior.map(behavior).transpose()?,
        structure: sid.structure.map(structure).transpose()?,
        peers: try_map(sid.peers, |peer| {
            Ok(m::Srv6Peer {
                flags: narrow(peer.flags, "flags")?,
                weight: narrow(peer.weight, "weight")?,
                asn: peer.asn,
                router_id: from_text(&peer.router_id, "router_id")?,
            })
        })?,
        unknown: try_map(sid.unknown_tlvs, raw_tlv)?,
        ..Default::default()
    })
}

fn application(set: api::ApplicationAttributes) -> Result<m::AttributeSet> {
    let mask = |bits: &[u32]| {
        bits.iter().try_fold(0, |mask, &bit| {
            let flag = (1u64 << 63).checked_shr(bit);
            flag.map(|flag| mask | flag).ok_or(ParseError::ApplicationBit(bit))
        })
    };
    // The enumeration lists the standard applications in the order of their bits.
    let first = api::Application::RsvpTe as i32;
    let named =
        set.applications.iter().filter_map(|number| u32::try_from(number.checked_sub(first)?).ok());
    let standard = mask(&set.standard_bits)? | mask(&named.collect::<Vec<_>>())?;
    let scope = match set.applications().any(|named| named == api::Application::All) {
        true => m::SetScope::AllApplications,
        false => {
            m::SetScope::Applications { standard, user_defined: mask(&set.user_defined_bits)? }
        }
    };
    let attributes = attributes(set.attributes)?;
    let unknown = try_map(set.unknown_tlvs, raw_tlv)?;
    Ok(m::AttributeSet { attributes, unknown, ..m::AttributeSet::new(scope) })
}

fn adjacency_sid(sid: api::AdjacencySid) -> Result<m::AdjacencySid> {
    Ok(m::AdjacencySid {
        kind: match sid.kind() {
            api::AdjacencySidKind::Unspecified | api::AdjacencySidKind::Igp => {
                m::AdjacencyKind::Igp
            }
            api::AdjacencySidKind::PeerNode => m::AdjacencyKind::PeerNode,
            api::AdjacencySidKind::PeerAdjacency => m::AdjacencyKind::PeerAdjacency,
            api::AdjacencySidKind::PeerSet => m::AdjacencyKind::PeerSet,
        },
        flags: narrow(sid.flags, "flags")?,
        weight: narrow(sid.weight, "weight")?,
        neighbor: from_text_opt(sid.neighbor, "neighbor")?,
        sid: label_or_index(sid.label, sid.index)?,
    })
}

fn end_x_sid(sid: api::Srv6EndXSid) -> Result<m::EndXSid> {
    Ok(m::EndXSid {
        behavior: behavior(sid.behavior, sid.flags, sid.algorithm)?,
        weight: narrow(sid.weight, "weight")?,
        neighbor: from_text_opt(sid.neighbor, "neighbor")?,
        sid: from_text(&sid.sid, "sid")?,
        structure: sid.structure.map(structure).transpose()?,
        unknown: try_map(sid.unknown_tlvs, raw_tlv)?,
    })
}

fn prefix_sid(sid: api::PrefixSid) -> Result<m::PrefixSid> {
    Ok(m::PrefixSid {
        flags: narrow(sid.flags, "flags")?,
        algorithm: narrow(sid.algorithm, "algorithm")?,
        sid: label_or_index(sid.label, sid.index)?,
    })
}

fn label_or_index(label: Option<u32>, index: Option<u32>) -> Result<m::Sid> {
    label.map(m::Sid::Label).xor(index.map(m::Sid::Index)).ok_or(ParseError::LabelOrIndex)
}

fn from_text_opt<T: FromStr>(text: Option<String>, field: &'static str) -> Result<Option<T>> {
    text.map(|text| from_text(&text, field)).transpose()
}

fn behavior(code: u32, flags: u32, algorithm: u32) -> Result<m::Behavior> {
    Ok(m::Behavior {
        code: narrow(code, "behavior")?,
        flags: narrow(flags, "flags")?,
        algorithm: narrow(algorithm, "algorithm")?,
    })
}

fn structure(parts: api::Srv6SidStructure) -> Result<m::SidStructure> {
    let [block, node, function, argument] =
        [parts.block_bits, parts.node_bits, parts.function_bits, parts.argument_bits]
            .map(|bits| narrow(bits, "a length in structure"));
    Ok(m::SidStructure([block?, node?, function?, argument?]))
}

fn flex_algo(definition: api::FlexAlgoDefinition) -> Result<m::FlexAlgoDefinition> {
    Ok(m::FlexAlgoDefinition {
        algorithm: narrow(definition.algorithm, "algorithm")?,
        metric_type: narrow(definition.metric_type, "metric_type")?,
        calculation_type: narrow(definition.calculation_type, "calculation_type")?,
        priority: narrow(definition.priority, "priority")?,
        exclude_any: definition.exclude_any,
        include_any: definition.include_any,
        include_all: definition.include_all,
        flags: hex(&definition.flags, "flags")?,
        exclude_srlgs: definition.exclude_srlgs,
        unknown: try_map(definition.unknown_tlvs, raw_tlv)?,
    })
}

fn msd(msd: api::Msd) -> Result<m::Msd> {
    Ok(m::Msd {
        kind: narrow(msd.r#type, "an MSD's type")?,
        depth: narrow(msd.value, "an MSD's value")?,
    })
}

fn raw_tlv(tlv: api::RawTlv) -> Result<m::RawTlv> {
    Ok(m::RawTlv {
        kind: narrow(tlv.r#type, "a TLV's type")?,
        container: match tlv.descriptor() {
            api::DescriptorKind::Unspecified => m::TlvContainer::Attribute,
            api::DescriptorKind::Object => m::TlvContainer::Nlri,
            api::DescriptorKind::LocalNode => m::TlvContainer::LocalNode,
            api::DescriptorKind::RemoteNode => m::TlvContainer::RemoteNode,
        },
        value: hex(&tlv.value, "a TLV's value")?.into(),
    })
}

/// Converts a link's unknown descriptor, whose kind earlier releases do not give.
fn raw_descriptor(mut tlv: api::RawTlv) -> Result<m::RawTlv> {
    tlv.descriptor.get_or_insert(api::DescriptorKind::Object.into());
    raw_tlv(tlv)
}

fn hex(digits: &str, field: &'static str) -> Result<Vec<u8>> {
    from_hex(digits).ok_or(ParseError::NotHex { field })
}
