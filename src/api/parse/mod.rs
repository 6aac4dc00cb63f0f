//! Converts API messages to the model's objects. Fields that the TED derives are ignored.

mod details;
mod error;
mod followed;
mod overlay;

use std::{str::FromStr, sync::Arc};

use error::MAX_TOPOLOGY_ID;
pub use error::ParseError;
pub use followed::followed;
pub use overlay::{measurement, parts, set_override, target};

use crate::{
    api::{self, change::Object},
    model::{self as m, Advert, Bandwidth, Delay, Flagged, text::MAX_NAME_BYTES},
};

type Result<T> = std::result::Result<T, ParseError>;

/// The overload bit of the Node Flag Bits TLV (RFC 9552 section 5.3.1.1).
const OVERLOAD_FLAG: u8 = 0x80;

/// Converts an object of any kind to an observation that is not stale.
pub fn observation(object: Object) -> Result<m::Observation> {
    use m::Observation::*;
    match object {
        Object::Node(message) => {
            node(message).map(|(key, value)| Node(Advert::from_key(key, value, false)))
        }
        Object::Link(message) => {
            link(*message).map(|(key, value)| Link(Advert::from_link_key(key, value, false)))
        }
        Object::Prefix(message) => {
            prefix(message).map(|(key, value)| Prefix(Advert::from_key(key, value, false)))
        }
        Object::Srv6Sid(message) => {
            srv6_sid(message).map(|(key, value)| Sid(Advert::from_key(key, value, false)))
        }
        _ => Err(ParseError::Removal),
    }
}

pub fn node(mut node: api::Node) -> Result<(m::NodeKey, m::Node)> {
    let mut value = details::node(node.details.map(|details| *details).unwrap_or_default())?;
    value.name = name(node.name)?;
    value.te_router_ids = from_texts(&node.router_ids, "router_ids")?;
    if node.overload {
        *value.flags.get_or_insert_default() |= OVERLOAD_FLAG;
    }
    value.location = node.location.map(location).transpose()?;
    value.deviations = m::Deviations::take_from(&mut node.notes);
    value.missing_reason = imported_notes(node.notes);
    Ok((from_text(&node.id, "id")?, value))
}

fn location(api::Location { latitude, longitude }: api::Location) -> Result<m::Location> {
    m::Location::new(latitude, longitude).ok_or(ParseError::Location { latitude, longitude })
}

/// Converts a link. If it has no id, the key is made from its nodes and its local end.
pub fn link(link: api::Link) -> Result<(m::LinkKey, m::Link)> {
    let mut ends = m::LinkEnds {
        local_addresses: from_texts(&link.local_addresses, "local_addresses")?.into(),
        remote_addresses: from_texts(&link.remote_addresses, "remote_addresses")?.into(),
        local_id: link.local_link_id,
        remote_id: link.remote_link_id,
    };
    let key = if link.id.is_empty() {
        m::LinkKey {
            local: from_text(&link.local_node, "local_node")?,
            remote: from_text(&link.remote_node, "remote_node")?,
            topology: topology(link.topology_id)?,
            local_end: ends.local_end(),
            discriminator: 0,
        }
    } else {
        from_text(&link.id, "id")?
    };
    topology(key.topology.into())?;
    for (given, expected, field) in [
        (&link.local_node, key.local, "local_node"),
        (&link.remote_node, key.remote, "remote_node"),
    ] {
        if !given.is_empty() && given.parse() != Ok(expected) {
            return Err(ParseError::NodeMismatch { field, given: given.clone(), expected });
        }
    }
    m::FillMissing::fill_missing(&mut ends, &key.local_end.into());
    let details =
        details::link(link.details.map(|details| *details).unwrap_or_default(), link.applications)?;
    let mut value = m::Link {
        ends,
        attributes: attributes(link.attributes)?,
        lrbu_inputs: m::LrbuInputs::FromAttributes,
        drained: link.drained,
        has_ids_in_nlri: false,
        details: (details != m::LinkDetails::default()).then(|| Arc::new(details)),
    };
    if let Some(inputs) = link.lrbu_inputs {
        let traffic = m::Traffic::from_attributes(&attributes(Some(*inputs))?);
        value.lrbu_inputs = m::LrbuInputs::Separate(traffic.into());
    }
    value.import_notes(link.notes);
    Ok((key, value))
}

pub fn prefix(mut prefix: api::Prefix) -> Result<(m::PrefixKey, m::Prefix)> {
    let details = prefix.details.unwrap_or_default();
    let key = m::PrefixKey {
        node: from_text(&prefix.node, "node")?,
        topology: topology(prefix.topology_id)?,
        ospf_route_type: narrow_opt(details.ospf_route_type, "ospf_route_type")?,
        prefix: from_text(&prefix.prefix, "prefix")?,
    };
    let mut value = details::prefix(details)?;
    value.metric = prefix.metric;
    value.deviations = m::Deviations::take_from(&mut prefix.notes);
    value.missing_reason = imported_notes(prefix.notes);
    Ok((key, value))
}

pub fn srv6_sid(mut sid: api::Srv6Sid) -> Result<(m::SidKey, m::Srv6Sid)> {
    let key = m::SidKey {
        node: from_text(&sid.node, "node")?,
        topology: topology(sid.topology_id)?,
        sid: from_text(&sid.sid, "sid")?,
    };
    let deviations = m::Deviations::take_from(&mut sid.notes);
    let missing_reason = imported_notes(std::mem::take(&mut sid.notes));
    Ok((key, m::Srv6Sid { deviations, missing_reason, ..details::srv6_sid(sid)? }))
}

fn attributes(values: Option<api::LinkAttributes>) -> Result<m::LinkAttributes> {
    let values = values.unwrap_or_default();
    let list = |numbers: Vec<u32>| (!numbers.is_empty()).then(|| Arc::new(numbers));
    let unreserved =
        try_map(values.unreserved_bandwidth_bps, |bps| bandwidth(bps, "unreserved_bandwidth_bps"))?;
    if ![0, 8].contains(&unreserved.len()) {
        return Err(ParseError::UnreservedCount(unreserved.len()));
    }
    if values.min_delay_us.is_some() != values.max_delay_us.is_some() {
        return Err(ParseError::IncompleteDelayRange);
    }
    let range =
        values.min_delay_us.zip(values.max_delay_us).map(|(min, max)| [Delay(min), Delay(max)]);
    let loss = |percent| m::Loss::from_percent(percent).ok_or(ParseError::Loss(percent));
    let loss = values.loss_percent.map(loss).transpose();
    Ok(m::LinkAttributes {
        igp_metric: values.igp_metric,
        te_metric: values.te_metric,
        admin_group: values.admin_group,
        extended_admin_groups: list(values.extended_admin_groups),
        srlgs: list(values.srlgs),
        max_bandwidth: bandwidth_opt(values.max_bandwidth_bps, "max_bandwidth_bps")?,
        max_reservable: bandwidth_opt(
            values.max_reservable_bandwidth_bps,
            "max_reservable_bandwidth_bps",
        )?,
        unreserved: unreserved.try_into().ok(),
        delay: flagged(values.delay_us.map(Delay), values.delay_anomalous, "delay_anomalous")?,
        delay_range: flagged(range, values.min_max_delay_anomalous, "min_max_delay_anomalous")?,
        delay_variation: values.delay_variation_us.filter(|&micros| micros > 0).map(Delay),
        loss: flagged(loss?, values.loss_anomalous, "loss_anomalous")?,
        residual: bandwidth_opt(values.residual_bandwidth_bps, "residual_bandwidth_bps")?,
        available: bandwidth_opt(values.available_bandwidth_bps, "available_bandwidth_bps")?,
        utilized: bandwidth_opt(values.utilized_bandwidth_bps, "utilized_bandwidth_bps")?,
        ..Default::default()
    })
}

fn flagged<T>(value: Option<T>, anomalous: bool, flag: &'static str) -> Result<Option<Flagged<T>>> {
    match value {
        None if anomalous => Err(ParseError::FlagWithoutValue { flag }),
        value => Ok(value.map(|value| Flagged { value, anomalous })),
    }
}

fn bandwidth_opt(bps: Option<f64>, field: &'static str) -> Result<Option<Bandwidth>> {
    bps.map(|bps| bandwidth(bps, field)).transpose()
}

fn bandwidth(bps: f64, field: &'static str) -> Result<Bandwidth> {
    Bandwidth::from_bps_f64(bps).ok_or(ParseError::Bandwidth { field, bps })
}

fn topology(id: u32) -> Result<u16> {
    u16::try_from(id).ok().filter(|&id| id <= MAX_TOPOLOGY_ID).ok_or(ParseError::TopologyId(id))
}

pub fn name(name: String) -> Result<Option<Box<str>>> {
    if name.len() > MAX_NAME_BYTES {
        return Err(ParseError::NameTooLong(name));
    }
    Ok((!name.is_empty()).then(|| name.into()))
}

fn imported_notes(notes: Vec<String>) -> Option<m::MissingReason> {
    (!notes.is_empty()).then(|| m::MissingReason::Imported(notes.into()))
}

fn from_text<T: FromStr>(text: &str, field: &'static str) -> Result<T> {
    text.parse().map_err(|_| ParseError::Malformed { field, text: text.to_owned() })
}

fn from_texts<T: FromStr>(texts: &[String], field: &'static str) -> Result<Vec<T>> {
    texts.iter().map(|text| from_text(text, field)).collect()
}

fn try_map<T, U>(items: Vec<T>, parse: impl Fn(T) -> Result<U>) -> Result<Vec<U>> {
    items.into_iter().map(parse).collect()
}

/// Converts a `uint32` to the smaller integer type of the model.
fn narrow<T: TryFrom<u32>>(value: u32, field: &'static str) -> Result<T> {
    value.try_into().map_err(|_| ParseError::TooLarge { field, value })
}

fn narrow_opt<T: TryFrom<u32>>(number: Option<u32>, field: &'static str) -> Result<Option<T>> {
    number.map(|number| narrow(number, field)).transpose()
}
