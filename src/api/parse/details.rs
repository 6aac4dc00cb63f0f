//! The less used attributes of each kind of object.

use super::{Result, all, attributes, each, maybe, name, narrow, one};
use crate::{
    api,
    model::{self as m, text::from_hex},
};

const MAX_SETS: usize = m::LinkDetails::MAX_SETS;

pub fn node(details: api::NodeDetails) -> Result<m::Node> {
    let ranges = |ranges: Vec<api::LabelRange>| {
        ranges
            .into_iter()
            .map(|range| m::LabelRange { first: range.first, size: range.size })
            .collect()
    };
    Ok(m::Node {
        flags: maybe(details.flags, "flags")?,
        isis_areas: all(&details.isis_areas, "isis_areas")?,
        topologies: each(
            details.topologies,
            |api::NodeTopology { topology_id, overload, attached }| {
                Ok(m::NodeTopology { id: super::topology(topology_id)?, overload, attached })
            },
        )?,
        msds: each(details.msds, msd)?,
        sr_flags: maybe(details.sr_flags, "sr_flags")?,
        srgb: ranges(details.srgb),
        srlb: ranges(details.srlb),
        sr_algorithms: each(details.sr_algorithms, |number| narrow(number, "sr_algorithms"))?,
        srms_preference: maybe(details.srms_preference, "srms_preference")?,
        srv6_flags: maybe(details.srv6_flags, "srv6_flags")?,
        flex_algos: each(details.flex_algos, flex_algo)?,
        unknown: each(details.unknown_tlvs, raw)?,
        ..Default::default()
    })
}

pub fn link(
    details: api::LinkDetails,
    applications: Vec<api::ApplicationAttributes>,
) -> Result<m::LinkDetails> {
    let mut sets = each(applications, application)?;
    sets.extend(each(details.bundle_members, |member| {
        Ok(m::AttributeSet {
            scope: m::SetScope::BundleMember(member.link_id),
            attributes: attributes(member.attributes)?,
            adjacency_sids: each(member.adjacency_sids, adjacency_sid)?,
            end_x_sids: each(member.srv6_end_x_sids, end_x_sid)?,
            unknown: each(member.unknown_tlvs, raw)?,
        })
    })?);
    if sets.len() > MAX_SETS {
        return Err(format!("it has over {MAX_SETS} applications and bundle members"));
    }
    if (0..sets.len()).any(|place| sets[..place].iter().any(|set| set.scope == sets[place].scope)) {
        return Err("two of its applications or bundle members are the same".to_owned());
    }
    Ok(m::LinkDetails {
        name: name(details.name)?,
        local_router_ids: all(&details.local_router_ids, "local_router_ids")?,
        remote_router_ids: all(&details.remote_router_ids, "remote_router_ids")?,
        protection: maybe(details.protection, "protection")?,
        mpls_protocols: maybe(details.mpls_protocols, "mpls_protocols")?,
        msds: each(details.msds, msd)?,
        adjacency_sids: each(details.adjacency_sids, adjacency_sid)?,
        end_x_sids: each(details.srv6_end_x_sids, end_x_sid)?,
        sets,
        unknown: each(details.unknown_tlvs, raw)?,
        unknown_descriptors: each(details.unknown_descriptors, raw)?,
        advertised_igp_metric: None,
        gap: None,
    })
}

pub fn prefix(details: api::PrefixDetails) -> Result<m::Prefix> {
    let locator = |locator: api::Srv6Locator| -> Result<_> {
        Ok(Box::new(m::Locator {
            flags: narrow(locator.flags, "flags")?,
            algorithm: narrow(locator.algorithm, "algorithm")?,
            metric: locator.metric,
            unknown: each(locator.unknown_tlvs, raw)?,
        }))
    };
    let attribute_flags = hex(&details.attribute_flags, "attribute_flags")?;
    Ok(m::Prefix {
        igp_flags: maybe(details.igp_flags, "igp_flags")?,
        route_tags: details.route_tags,
        extended_route_tags: details.extended_route_tags,
        forwarding_address: details
            .forwarding_address
            .map(|text| one(&text, "forwarding_address"))
            .transpose()?,
        sids: each(details.sids, prefix_sid)?,
        ranges: each(details.ranges, |range| {
            Ok(m::PrefixRange {
                flags: narrow(range.flags, "flags")?,
                size: narrow(range.size, "size")?,
                sids: each(range.sids, prefix_sid)?,
                unknown: each(range.unknown_tlvs, raw)?,
            })
        })?,
        attribute_flags: (!attribute_flags.is_empty()).then(|| attribute_flags.into()),
        source_router_ids: all(&details.source_router_ids, "source_router_ids")?,
        flex_algo_metrics: each(
            details.flex_algo_metrics,
            |api::FlexAlgoMetric { algorithm, flags, metric }| {
                Ok(m::FlexAlgoMetric {
                    algorithm: narrow(algorithm, "algorithm")?,
                    flags: narrow(flags, "flags")?,
                    metric,
                })
            },
        )?,
        locator: details.srv6_locator.map(locator).transpose()?,
        unknown: each(details.unknown_tlvs, raw)?,
        ..Default::default()
    })
}

pub fn srv6_sid(sid: api::Srv6Sid) -> Result<m::Srv6Sid> {
    let behavior = |code| behavior(code, sid.flags.unwrap_or(0), sid.algorithm.unwrap_or(0));
    Ok(m::Srv6Sid {
        behavior: sid.behavior.map(behavior).transpose()?,
        structure: sid.structure.map(structure).transpose()?,
        peers: each(sid.peers, |peer| {
            Ok(m::Srv6Peer {
                flags: narrow(peer.flags, "flags")?,
                weight: narrow(peer.weight, "weight")?,
                asn: peer.asn,
                router_id: one(&peer.router_id, "router_id")?,
            })
        })?,
        unknown: each(sid.unknown_tlvs, raw)?,
        gap: None,
    })
}

fn application(set: api::ApplicationAttributes) -> Result<m::AttributeSet> {
    let mask = |bits: &[u32]| {
        let masks = bits.iter().map(|&bit| {
            (1u64 << 63).checked_shr(bit).ok_or(format!("there is no application bit {bit}"))
        });
        masks.into_iter().try_fold(0, |all, mask| mask.map(|mask| all | mask))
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
    let (attributes, unknown) = (attributes(set.attributes)?, each(set.unknown_tlvs, raw)?);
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
        neighbor: neighbor(sid.neighbor)?,
        sid: label_or_index(sid.label, sid.index)?,
    })
}

fn end_x_sid(sid: api::Srv6EndXSid) -> Result<m::EndXSid> {
    Ok(m::EndXSid {
        behavior: behavior(sid.behavior, sid.flags, sid.algorithm)?,
        weight: narrow(sid.weight, "weight")?,
        neighbor: neighbor(sid.neighbor)?,
        sid: one(&sid.sid, "sid")?,
        structure: sid.structure.map(structure).transpose()?,
        unknown: each(sid.unknown_tlvs, raw)?,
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
    label
        .map(m::Sid::Label)
        .xor(index.map(m::Sid::Index))
        .ok_or("a SID has either a label or an index".to_owned())
}

fn neighbor(text: Option<String>) -> Result<Option<m::IgpId>> {
    text.map(|text| one(&text, "neighbor")).transpose()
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
        unknown: each(definition.unknown_tlvs, raw)?,
    })
}

fn msd(msd: api::Msd) -> Result<m::Msd> {
    Ok(m::Msd {
        kind: narrow(msd.r#type, "an MSD's type")?,
        depth: narrow(msd.value, "an MSD's value")?,
    })
}

fn raw(tlv: api::RawTlv) -> Result<m::RawTlv> {
    Ok(m::RawTlv::new(narrow(tlv.r#type, "a TLV's type")?, &hex(&tlv.value, "a TLV's value")?))
}

fn hex(digits: &str, field: &str) -> Result<Vec<u8>> {
    from_hex(digits).ok_or_else(|| format!("{field} is not hex"))
}
