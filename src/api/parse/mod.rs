//! Messages as the model's objects. What the TED derives is ignored, and an error names the field.

mod details;
mod followed;
mod overlay;

use std::{str::FromStr, sync::Arc};

pub use followed::followed;
pub use overlay::{measurement, parts, set_override, target};

use crate::{
    api,
    model::{
        self as m, Bandwidth, Delay, Flagged,
        text::{MAX_NAME_BYTES, quoted},
    },
};

pub type Result<T> = std::result::Result<T, String>;

const LAST_TOPOLOGY: u16 = 4095;

/// An object that is present, not stale.
pub fn observation(object: api::change::Object) -> Result<m::Observation> {
    use api::change::Object;
    use m::{Advert, Observation::*};
    match object {
        Object::Node(one) => node(one).map(|(key, value)| Node(Advert::named(key, value, false))),
        Object::Link(one) => {
            link(*one).map(|(key, value)| Link(Advert::named_link(key, value, false)))
        }
        Object::Prefix(one) => {
            prefix(one).map(|(key, value)| Prefix(Advert::named(key, value, false)))
        }
        Object::Srv6Sid(one) => {
            srv6_sid(one).map(|(key, value)| Sid(Advert::named(key, value, false)))
        }
        _ => Err("it is a removal".to_owned()),
    }
}

pub fn node(node: api::Node) -> Result<(m::NodeKey, m::Node)> {
    let mut value = details::node(node.details.map(|details| *details).unwrap_or_default())?;
    value.name = name(node.name)?;
    value.te_router_ids = all(&node.router_ids, "router_ids")?;
    if node.overload {
        *value.flags.get_or_insert_default() |= 0x80;
    }
    let place = |place: api::Location| location(place.latitude, place.longitude);
    (value.location, value.gap) = (node.location.map(place).transpose()?, gap(node.notes));
    Ok((one(&node.id, "id")?, value))
}

pub fn location(latitude: f64, longitude: f64) -> Result<m::Location> {
    m::Location::new(latitude, longitude).ok_or_else(|| {
        format!("latitude {latitude} and longitude {longitude} are not on the globe")
    })
}

/// Without an id, its nodes and its local end make one.
pub fn link(link: api::Link) -> Result<(m::LinkKey, m::Link)> {
    let mut ends = m::Ends {
        local_addresses: all(&link.local_addresses, "local_addresses")?.into(),
        remote_addresses: all(&link.remote_addresses, "remote_addresses")?.into(),
        local_id: link.local_link_id,
        remote_id: link.remote_link_id,
    };
    let key = if link.id.is_empty() {
        let (local, remote) =
            (one(&link.local_node, "local_node")?, one(&link.remote_node, "remote_node")?);
        m::LinkKey {
            local,
            remote,
            topology: topology(link.topology_id)?,
            end: ends.local_end(),
            twin: 0,
        }
    } else {
        one(&link.id, "id")?
    };
    topology(key.topology.into())?;
    for (given, node, field) in [
        (&link.local_node, key.local, "local_node"),
        (&link.remote_node, key.remote, "remote_node"),
    ] {
        if !given.is_empty() && given.parse() != Ok(node) {
            return Err(format!("{field} is {}, but the id has {node}", quoted(given)));
        }
    }
    m::Fill::fill(&mut ends, &key.end.into());
    let details =
        details::link(link.details.map(|details| *details).unwrap_or_default(), link.applications)?;
    let mut value = m::Link {
        ends,
        attributes: attributes(link.attributes)?,
        basis: m::Basis::Own,
        drained: link.drained,
        details: (details != m::LinkDetails::default()).then(|| Arc::new(details)),
    };
    if let Some(inputs) = link.lrbu_inputs {
        value.basis = m::Basis::Apart(m::Traffic::of(&attributes(Some(*inputs))?).into());
    }
    value.adopt_notes(link.notes);
    Ok((key, value))
}

pub fn prefix(prefix: api::Prefix) -> Result<(m::PrefixKey, m::Prefix)> {
    let details = prefix.details.unwrap_or_default();
    let key = m::PrefixKey {
        node: one(&prefix.node, "node")?,
        topology: topology(prefix.topology_id)?,
        ospf_route_type: maybe(details.ospf_route_type, "ospf_route_type")?,
        prefix: one(&prefix.prefix, "prefix")?,
    };
    Ok((
        key,
        m::Prefix { metric: prefix.metric, gap: gap(prefix.notes), ..details::prefix(details)? },
    ))
}

pub fn srv6_sid(mut sid: api::Srv6Sid) -> Result<(m::SidKey, m::Srv6Sid)> {
    let key = m::SidKey {
        node: one(&sid.node, "node")?,
        topology: topology(sid.topology_id)?,
        sid: one(&sid.sid, "sid")?,
    };
    Ok((key, m::Srv6Sid { gap: gap(std::mem::take(&mut sid.notes)), ..details::srv6_sid(sid)? }))
}

fn attributes(values: Option<api::LinkAttributes>) -> Result<m::LinkAttributes> {
    fn flagged<T>(value: Option<T>, anomalous: bool, field: &str) -> Result<Option<Flagged<T>>> {
        match value {
            None if anomalous => Err(format!("{field} is set without its value")),
            value => Ok(value.map(|value| Flagged { value, anomalous })),
        }
    }
    let values = values.unwrap_or_default();
    let list = |numbers: Vec<u32>| (!numbers.is_empty()).then(|| Arc::new(numbers));
    let unreserved =
        each(values.unreserved_bandwidth_bps, |bps| bandwidth(bps, "unreserved_bandwidth_bps"))?;
    if ![0, 8].contains(&unreserved.len()) {
        return Err(format!(
            "unreserved_bandwidth_bps has {} values; expected eight",
            unreserved.len()
        ));
    }
    if values.min_delay_us.is_some() != values.max_delay_us.is_some() {
        return Err("the minimum and the maximum delay come together, or not at all".to_owned());
    }
    let range =
        values.min_delay_us.zip(values.max_delay_us).map(|(min, max)| [Delay(min), Delay(max)]);
    let loss = |percent| {
        m::Loss::from_percent(percent).ok_or(format!("the loss is {percent} %; expected 0 to 100"))
    };
    Ok(m::LinkAttributes {
        igp_metric: values.igp_metric,
        te_metric: values.te_metric,
        admin_group: values.admin_group,
        extended_admin_groups: list(values.extended_admin_groups),
        srlgs: list(values.srlgs),
        max_bandwidth: rate(values.max_bandwidth_bps, "max_bandwidth_bps")?,
        max_reservable: rate(values.max_reservable_bandwidth_bps, "max_reservable_bandwidth_bps")?,
        unreserved: unreserved.try_into().ok(),
        delay: flagged(values.delay_us.map(Delay), values.delay_anomalous, "delay_anomalous")?,
        delay_range: flagged(range, values.min_max_delay_anomalous, "min_max_delay_anomalous")?,
        delay_variation: values.delay_variation_us.filter(|&micros| micros > 0).map(Delay),
        loss: flagged(
            values.loss_percent.map(loss).transpose()?,
            values.loss_anomalous,
            "loss_anomalous",
        )?,
        residual: rate(values.residual_bandwidth_bps, "residual_bandwidth_bps")?,
        available: rate(values.available_bandwidth_bps, "available_bandwidth_bps")?,
        utilized: rate(values.utilized_bandwidth_bps, "utilized_bandwidth_bps")?,
        ..Default::default()
    })
}

fn rate(bps: Option<f64>, field: &str) -> Result<Option<Bandwidth>> {
    bps.map(|bps| bandwidth(bps, field)).transpose()
}

fn bandwidth(bps: f64, field: &str) -> Result<Bandwidth> {
    Bandwidth::from_bps_f64(bps).ok_or_else(|| format!("{field} is {bps:?}, which is no bandwidth"))
}

fn topology(id: u32) -> Result<u16> {
    let fits = u16::try_from(id).ok().filter(|&id| id <= LAST_TOPOLOGY);
    fits.ok_or_else(|| format!("topology_id is {id}; the last is {LAST_TOPOLOGY}"))
}

pub fn name(name: String) -> Result<Option<Box<str>>> {
    if name.len() > MAX_NAME_BYTES {
        return Err(format!("the name {} is longer than {MAX_NAME_BYTES} bytes", quoted(&name)));
    }
    Ok((!name.is_empty()).then(|| name.into()))
}

fn gap(notes: Vec<String>) -> Option<m::Gap> {
    (!notes.is_empty()).then(|| m::Gap::Noted(notes.into()))
}

fn one<T: FromStr>(text: &str, field: &str) -> Result<T> {
    text.parse().map_err(|_| format!("{field} cannot be {}", quoted(text)))
}

fn all<T: FromStr>(texts: &[String], field: &str) -> Result<Vec<T>> {
    texts.iter().map(|text| one(text, field)).collect()
}

fn each<T, U>(items: Vec<T>, parse: impl Fn(T) -> Result<U>) -> Result<Vec<U>> {
    items.into_iter().map(parse).collect()
}

fn narrow<T: TryFrom<u32>>(number: u32, field: &str) -> Result<T> {
    number.try_into().map_err(|_| format!("{field} is {number}, which is too great"))
}

fn maybe<T: TryFrom<u32>>(number: Option<u32>, field: &str) -> Result<Option<T>> {
    number.map(|number| narrow(number, field)).transpose()
}
