//! Converts the model's objects to API messages. Sources, stale and two-way are left to the caller.

use crate::{
    api,
    model::{
        self as m, Bandwidth,
        text::{Hex, id_string},
    },
};

pub const APPLICATIONS: [(m::Application, api::Application); 5] = [
    (m::Application::All, api::Application::All),
    (m::Application::RsvpTe, api::Application::RsvpTe),
    (m::Application::SrPolicy, api::Application::SrPolicy),
    (m::Application::Lfa, api::Application::Lfa),
    (m::Application::FlexAlgo, api::Application::FlexAlgo),
];

pub fn protocol(protocol: m::Protocol) -> api::Protocol {
    let known = api::Protocol::try_from(i32::from(protocol.0)).ok();
    known.filter(|known| *known != api::Protocol::Unspecified).unwrap_or(api::Protocol::Other)
}

pub fn group(group: m::DampingGroup) -> api::Group {
    match group {
        m::DampingGroup::Delay => api::Group::Delay,
        m::DampingGroup::DelayVariation => api::Group::DelayVariation,
        m::DampingGroup::Loss => api::Group::Loss,
        m::DampingGroup::Bandwidth => api::Group::Bandwidth,
    }
}

pub fn attribute(field: m::Field) -> api::Attribute {
    use api::Attribute::*;
    match field {
        m::Field::IgpMetric => IgpMetric,
        m::Field::TeMetric => TeMetric,
        m::Field::AdminGroup => AdminGroup,
        m::Field::ExtendedAdminGroups => ExtendedAdminGroups,
        m::Field::Srlgs => Srlgs,
        m::Field::MaxBandwidth => MaxBandwidth,
        m::Field::MaxReservable => MaxReservableBandwidth,
        m::Field::Unreserved => UnreservedBandwidth,
        m::Field::Delay => Delay,
        m::Field::DelayRange => MinMaxDelay,
        m::Field::DelayVariation => DelayVariation,
        m::Field::Loss => Loss,
        m::Field::Residual => ResidualBandwidth,
        m::Field::Available => AvailableBandwidth,
        m::Field::Utilized => UtilizedBandwidth,
    }
}

pub fn origins(link: &m::Link, advertised_igp_metric: Option<u32>) -> Option<api::Origins> {
    let values = &link.attributes;
    let list = |fields: m::FieldSet| fields.iter().map(|field| attribute(field).into()).collect();
    non_default(api::Origins {
        overridden: list(values.overridden),
        measured: list(values.measured),
        borrowed: list(values.borrowed),
        outdated: list(values.outdated),
        unusable: list(values.unusable),
        advertised_igp_metric: advertised_igp_metric
            .filter(|_| values.is_overlaid(m::Field::IgpMetric)),
        link_ids_in_nlri: link.has_ids_in_nlri.then_some(true),
    })
}

pub fn selector(target: &m::LinkTarget) -> api::LinkSelector {
    api::LinkSelector {
        id: target.key.as_ref().map(id_string).unwrap_or_default(),
        local_addresses: to_strings(&target.addresses),
        from: target.from.clone().unwrap_or_default(),
        to: target.to.clone().unwrap_or_default(),
        local_link_id: target.local_id,
    }
}

pub fn node(key: &m::NodeKey, node: &m::Node) -> api::Node {
    let topology = |topology: &m::NodeTopology| api::NodeTopology {
        topology_id: topology.id.into(),
        overload: topology.overload,
        attached: topology.attached,
    };
    let range = |range: &m::LabelRange| api::LabelRange { first: range.first, size: range.size };
    let details = api::NodeDetails {
        flags: node.flags.map(u32::from),
        isis_areas: to_strings(&node.isis_areas),
        topologies: map_all(&node.topologies, topology),
        msds: map_all(&node.msds, msd),
        sr_flags: node.sr_flags.map(u32::from),
        srgb: map_all(&node.srgb, range),
        srlb: map_all(&node.srlb, range),
        sr_algorithms: map_all(&node.sr_algorithms, |&algorithm| algorithm.into()),
        srms_preference: node.srms_preference.map(u32::from),
        srv6_flags: node.srv6_flags.map(u32::from),
        flex_algos: map_all(&node.flex_algos, flex_algo),
        unknown_tlvs: map_all(&node.unknown, raw_tlv),
    };
    // Pseudonodes rarely have an attribute, so its absence needs no note.
    let needs_note = |reason: &m::MissingReason| {
        !key.is_pseudonode() || *reason != m::MissingReason::NoAttribute
    };
    let reason = node.missing_reason.as_ref().filter(|reason| needs_note(reason));
    let degrees = node.location.map(m::Location::degrees);
    api::Node {
        id: id_string(key),
        name: node.name.as_deref().unwrap_or_default().to_owned(),
        router_ids: to_strings(node.router_ids(key)),
        protocol: protocol(key.protocol).into(),
        pseudonode: key.is_pseudonode(),
        asn: key.asn,
        instance: key.instance,
        area: key.area.map(|area| area.to_string()),
        igp_router_id: key.igp_id.to_string(),
        overload: node.is_overloaded(),
        notes: m::stored_notes(reason, node.deviations),
        details: non_default(details).map(Box::new),
        location: degrees.map(|[latitude, longitude]| api::Location { latitude, longitude }),
        ..Default::default()
    }
}

pub fn link(key: &m::LinkKey, link: &m::Link) -> api::Link {
    let utilization = link.utilization();
    let details = link.details.as_ref().map(|all| link_details(key.local.protocol, all));
    api::Link {
        id: id_string(key),
        local_node: id_string(&key.local),
        remote_node: id_string(&key.remote),
        local_addresses: map_all(&link.ends.local_addresses, id_string),
        remote_addresses: map_all(&link.ends.remote_addresses, id_string),
        protocol: protocol(key.local.protocol).into(),
        topology_id: key.topology.into(),
        attributes: Some(attributes(&link.attributes)),
        applications: link.sets().iter().filter_map(application).collect(),
        lbu_percent: utilization.lbu.map(|percent| percent.0),
        lrbu_percent: utilization.lrbu.map(|percent| percent.0),
        reservation_use_percent: utilization.reservation_use.map(|percent| percent.0),
        notes: link.notes(),
        drained: link.drained,
        lrbu_inputs: (link.lrbu_inputs != m::LrbuInputs::FromAttributes)
            .then(|| traffic(link.traffic()).into()),
        local_link_id: link.ends.local_id,
        remote_link_id: link.ends.remote_id,
        details: details.and_then(non_default).map(Box::new),
        ..Default::default()
    }
}

pub fn prefix(key: &m::PrefixKey, prefix: &m::Prefix) -> api::Prefix {
    let details = api::PrefixDetails {
        ospf_route_type: key.ospf_route_type.map(u32::from),
        igp_flags: prefix.igp_flags.map(u32::from),
        route_tags: prefix.route_tags.clone(),
        extended_route_tags: prefix.extended_route_tags.clone(),
        forwarding_address: prefix.forwarding_address.map(|address| address.to_string()),
        sids: map_all(&prefix.sids, prefix_sid),
        ranges: map_all(&prefix.ranges, |range| api::PrefixRange {
            flags: range.flags.into(),
            size: range.size.into(),
            sids: map_all(&range.sids, prefix_sid),
            unknown_tlvs: map_all(&range.unknown, raw_tlv),
        }),
        attribute_flags: Hex(prefix.attribute_flags.as_deref().unwrap_or_default()).to_string(),
        source_router_ids: to_strings(&prefix.source_router_ids),
        flex_algo_metrics: map_all(&prefix.flex_algo_metrics, |cost| api::FlexAlgoMetric {
            algorithm: cost.algorithm.into(),
            flags: cost.flags.into(),
            metric: cost.metric,
        }),
        srv6_locator: prefix.locator.as_ref().map(|locator| api::Srv6Locator {
            flags: locator.flags.into(),
            algorithm: locator.algorithm.into(),
            metric: locator.metric,
            unknown_tlvs: map_all(&locator.unknown, raw_tlv),
        }),
        unknown_tlvs: map_all(&prefix.unknown, raw_tlv),
    };
    api::Prefix {
        id: id_string(key),
        node: key.node.to_string(),
        prefix: key.prefix.to_string(),
        protocol: protocol(key.node.protocol).into(),
        topology_id: key.topology.into(),
        metric: prefix.metric,
        notes: m::stored_notes(prefix.missing_reason.as_ref(), prefix.deviations),
        details: non_default(details),
        ..Default::default()
    }
}

pub fn srv6_sid(key: &m::SidKey, sid: &m::Srv6Sid) -> api::Srv6Sid {
    api::Srv6Sid {
        id: id_string(key),
        node: key.node.to_string(),
        sid: key.sid.to_string(),
        protocol: protocol(key.node.protocol).into(),
        topology_id: key.topology.into(),
        behavior: sid.behavior.map(|behavior| behavior.code.into()),
        flags: sid.behavior.map(|behavior| behavior.flags.into()),
        algorithm: sid.behavior.map(|behavior| behavior.algorithm.into()),
        structure: sid.structure.map(structure),
        peers: map_all(&sid.peers, |peer| api::Srv6Peer {
            flags: peer.flags.into(),
            weight: peer.weight.into(),
            asn: peer.asn,
            router_id: peer.router_id.to_string(),
        }),
        unknown_tlvs: map_all(&sid.unknown, raw_tlv),
        notes: m::stored_notes(sid.missing_reason.as_ref(), sid.deviations),
        ..Default::default()
    }
}

pub fn attributes(values: &m::LinkAttributes) -> api::LinkAttributes {
    let rate = |rate: Option<Bandwidth>| rate.map(Bandwidth::bps_f64);
    let unreserved = values.unreserved.map(|rates| rates.map(Bandwidth::bps_f64));
    let [delay_anomalous, min_max_delay_anomalous, loss_anomalous] =
        values.anomalous_bits().map(|bit| bit == Some(true));
    api::LinkAttributes {
        igp_metric: values.igp_metric,
        te_metric: values.te_metric,
        admin_group: values.admin_group,
        extended_admin_groups: values.extended_admin_groups.as_deref().cloned().unwrap_or_default(),
        srlgs: values.srlgs.as_deref().cloned().unwrap_or_default(),
        max_bandwidth_bps: rate(values.max_bandwidth),
        max_reservable_bandwidth_bps: rate(values.max_reservable),
        unreserved_bandwidth_bps: unreserved.map(Vec::from).unwrap_or_default(),
        delay_us: values.delay.map(|delay| delay.value.0),
        min_delay_us: values.delay_range.map(|range| range.value[0].0),
        max_delay_us: values.delay_range.map(|range| range.value[1].0),
        delay_variation_us: values.delay_variation.map(|variation| variation.0),
        loss_percent: values.loss.map(|loss| loss.value.percent().0),
        residual_bandwidth_bps: rate(values.residual),
        available_bandwidth_bps: rate(values.available),
        utilized_bandwidth_bps: rate(values.utilized),
        delay_anomalous,
        min_max_delay_anomalous,
        loss_anomalous,
    }
}

fn traffic(traffic: Option<m::Traffic>) -> api::LinkAttributes {
    api::LinkAttributes {
        utilized_bandwidth_bps: traffic.map(|traffic| traffic.utilized.bps_f64()),
        residual_bandwidth_bps: traffic.map(|traffic| traffic.residual.bps_f64()),
        available_bandwidth_bps: traffic.map(|traffic| traffic.available.bps_f64()),
        ..Default::default()
    }
}

fn application(set: &m::AttributeSet) -> Option<api::ApplicationAttributes> {
    let (standard, user_defined) = match set.scope {
        m::SetScope::AllApplications => (0, 0),
        m::SetScope::Applications { standard, user_defined } => (standard, user_defined),
        m::SetScope::BundleMember(_) => return None,
    };
    let bits = |mask: u64| (0..64).filter(|bit| mask << bit >> 63 == 1).collect();
    let covered = APPLICATIONS.iter().filter(|(known, _)| set.scope.covers(*known));
    Some(api::ApplicationAttributes {
        applications: covered.map(|&(_, known)| known.into()).collect(),
        standard_bits: bits(standard),
        user_defined_bits: bits(user_defined),
        attributes: Some(attributes(&set.attributes)),
        unknown_tlvs: map_all(&set.unknown, raw_tlv),
    })
}

fn link_details(protocol: m::Protocol, details: &m::LinkDetails) -> api::LinkDetails {
    let member = |set: &m::AttributeSet| {
        let m::SetScope::BundleMember(link_id) = set.scope else { return None };
        Some(api::BundleMember {
            link_id,
            attributes: Some(attributes(&set.attributes)),
            adjacency_sids: map_all(&set.adjacency_sids, |sid| adjacency_sid(protocol, sid)),
            srv6_end_x_sids: map_all(&set.end_x_sids, end_x_sid),
            unknown_tlvs: map_all(&set.unknown, raw_tlv),
        })
    };
    api::LinkDetails {
        name: details.name.as_deref().unwrap_or_default().to_owned(),
        local_router_ids: to_strings(&details.local_router_ids),
        remote_router_ids: to_strings(&details.remote_router_ids),
        protection: details.protection.map(u32::from),
        mpls_protocols: details.mpls_protocols.map(u32::from),
        msds: map_all(&details.msds, msd),
        adjacency_sids: map_all(&details.adjacency_sids, |sid| adjacency_sid(protocol, sid)),
        srv6_end_x_sids: map_all(&details.end_x_sids, end_x_sid),
        bundle_members: details.sets.iter().filter_map(member).collect(),
        unknown_tlvs: map_all(&details.unknown, raw_tlv),
        unknown_descriptors: map_all(&details.unknown_descriptors, raw_tlv),
    }
}

fn adjacency_sid(protocol: m::Protocol, sid: &m::AdjacencySid) -> api::AdjacencySid {
    let kind = match sid.kind {
        m::AdjacencyKind::Igp => api::AdjacencySidKind::Igp,
        m::AdjacencyKind::PeerNode => api::AdjacencySidKind::PeerNode,
        m::AdjacencyKind::PeerAdjacency => api::AdjacencySidKind::PeerAdjacency,
        m::AdjacencyKind::PeerSet => api::AdjacencySidKind::PeerSet,
    };
    let (label, index) = label_or_index(sid.sid);
    api::AdjacencySid {
        kind: kind.into(),
        label,
        index,
        flags: sid.flags.into(),
        backup: sid.is_backup(protocol),
        weight: sid.weight.into(),
        neighbor: sid.neighbor.map(|neighbor| neighbor.to_string()),
    }
}

fn end_x_sid(sid: &m::EndXSid) -> api::Srv6EndXSid {
    api::Srv6EndXSid {
        sid: sid.sid.to_string(),
        behavior: sid.behavior.code.into(),
        flags: sid.behavior.flags.into(),
        algorithm: sid.behavior.algorithm.into(),
        weight: sid.weight.into(),
        neighbor: sid.neighbor.map(|neighbor| neighbor.to_string()),
        structure: sid.structure.map(structure),
        unknown_tlvs: map_all(&sid.unknown, raw_tlv),
    }
}

fn prefix_sid(sid: &m::PrefixSid) -> api::PrefixSid {
    let (label, index) = label_or_index(sid.sid);
    api::PrefixSid { label, index, flags: sid.flags.into(), algorithm: sid.algorithm.into() }
}

fn label_or_index(sid: m::Sid) -> (Option<u32>, Option<u32>) {
    match sid {
        m::Sid::Label(label) => (Some(label), None),
        m::Sid::Index(index) => (None, Some(index)),
    }
}

fn structure(structure: m::SidStructure) -> api::Srv6SidStructure {
    let [block_bits, node_bits, function_bits, argument_bits] = structure.0.map(u32::from);
    api::Srv6SidStructure { block_bits, node_bits, function_bits, argument_bits }
}

fn flex_algo(definition: &m::FlexAlgoDefinition) -> api::FlexAlgoDefinition {
    api::FlexAlgoDefinition {
        algorithm: definition.algorithm.into(),
        metric_type: definition.metric_type.into(),
        calculation_type: definition.calculation_type.into(),
        priority: definition.priority.into(),
        exclude_any: definition.exclude_any.clone(),
        include_any: definition.include_any.clone(),
        include_all: definition.include_all.clone(),
        flags: Hex(&definition.flags).to_string(),
        exclude_srlgs: definition.exclude_srlgs.clone(),
        unknown_tlvs: map_all(&definition.unknown, raw_tlv),
    }
}

fn msd(msd: &m::Msd) -> api::Msd {
    api::Msd { r#type: msd.kind.into(), value: msd.depth.into() }
}

fn raw_tlv(tlv: &m::RawTlv) -> api::RawTlv {
    let descriptor = match tlv.container {
        m::TlvContainer::Attribute => None,
        m::TlvContainer::Nlri => Some(api::DescriptorKind::Object.into()),
        m::TlvContainer::LocalNode => Some(api::DescriptorKind::LocalNode.into()),
        m::TlvContainer::RemoteNode => Some(api::DescriptorKind::RemoteNode.into()),
    };
    api::RawTlv { r#type: tlv.kind.into(), value: Hex(&tlv.value).to_string(), descriptor }
}

fn map_all<T, U>(items: &[T], convert: impl Fn(&T) -> U) -> Vec<U> {
    items.iter().map(convert).collect()
}

fn to_strings(items: impl IntoIterator<Item: ToString>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

fn non_default<T: Default + PartialEq>(message: T) -> Option<T> {
    (message != T::default()).then_some(message)
}
