//! Measurements and overrides.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime},
};

use super::{Result, all, attributes, name, rate};
use crate::{
    api::{self, convert},
    model::{Field, LinkAttributes, Overlay, Parts, Target, text::quoted},
};

const DAY: u64 = 86_400;
const MAX_LIFETIME_DAYS: u64 = 31;
const MAX_OVERRIDE_YEARS: u64 = 10;
const MAX_ADDRESSES: usize = 256;
const MAX_COMMENT_BYTES: usize = 256;
/// Of SRLGs or admin group masks.
const MAX_LIST: usize = 256;

pub fn target(selector: Option<api::LinkSelector>) -> Result<Target> {
    let api::LinkSelector { id, local_addresses, from, to, local_link_id } =
        selector.unwrap_or_default();
    if local_addresses.len() > MAX_ADDRESSES {
        return Err(format!("the link has over {MAX_ADDRESSES} local addresses"));
    }
    let mut addresses: Vec<IpAddr> = all(&local_addresses, "a local address")?;
    addresses.extend(id.parse::<IpAddr>());
    addresses.sort_unstable();
    addresses.dedup();
    let [from, to] = [name(from)?, name(to)?].map(|name| name.map(String::from));
    let target = Target { key: None, addresses, from, to, local_id: local_link_id };
    let has_far_end = target.to.is_some() || target.local_id.is_some();
    match id.parse() {
        Ok(key) if target == Target::default() => Ok(Target { key: Some(key), ..target }),
        Ok(_) => Err("a link id names the link by itself, so give nothing else".to_owned()),
        _ if !id.is_empty() && id.parse::<IpAddr>().is_err() => {
            Err(format!("{} is neither a link id nor an IP address", quoted(&id)))
        }
        _ if !target.addresses.is_empty() || target.from.is_some() && has_far_end => Ok(target),
        _ => Err("no link is named: give its id, a local address, or both routers".to_owned()),
    }
}

pub fn measurement(measurement: api::Measurement) -> Result<Overlay> {
    let (target, values) = (target(measurement.link)?.into(), values(measurement.attributes)?);
    if let Some(other) = values.present().iter().find(|field| !Field::PERFORMANCE.contains(field)) {
        return Err(format!("the {} is no measurement; an override can set it", other.words()));
    }
    let seconds = u64::from(measurement.lifetime_seconds);
    if !(1..=MAX_LIFETIME_DAYS * DAY).contains(&seconds) {
        return Err(format!(
            "lifetime_seconds is {seconds}; expected from 1 second to {MAX_LIFETIME_DAYS} days"
        ));
    }
    let speed = rate(measurement.interface_speed_bps, "interface_speed_bps")?
        .filter(|speed| speed.bps() > 0);
    if speed.is_none() && values.present().is_empty() {
        return Err("it has no value".to_owned());
    }
    Ok(Overlay {
        target,
        values,
        speed,
        lifetime: Some(Duration::from_secs(seconds)),
        ..Overlay::default()
    })
}

/// One that has expired by `now` has a lifetime of 0.
pub fn set_override(request: api::SetOverrideRequest, now: SystemTime) -> Result<Overlay> {
    let api::SetOverrideRequest { link, attributes, drain, comment, expire_time, .. } = request;
    if attributes.as_ref().is_some_and(|values| values.delay_variation_us == Some(0)) {
        return Err(
            "a delay variation of 0 means that it is not measured; the least is 1us".to_owned()
        );
    }
    let (target, values) = (target(link)?.into(), values(attributes)?);
    if !drain && values.present().is_empty() {
        return Err("there is nothing to override: give a value, or drain the link".to_owned());
    }
    if [&values.srlgs, &values.extended_admin_groups]
        .into_iter()
        .flatten()
        .any(|list| list.len() > MAX_LIST)
    {
        return Err(format!("a list has over {MAX_LIST} numbers"));
    }
    if comment.len() > MAX_COMMENT_BYTES {
        return Err(format!("the comment is longer than {MAX_COMMENT_BYTES} bytes"));
    }
    let lifetime =
        expire_time.map(|end| SystemTime::from(end).duration_since(now).unwrap_or_default());
    if lifetime.is_some_and(|lifetime| lifetime.as_secs() > MAX_OVERRIDE_YEARS * 366 * DAY) {
        return Err(format!(
            "the expiry is over {MAX_OVERRIDE_YEARS} years away; leave it out for none"
        ));
    }
    Ok(Overlay { target, values, speed: None, drain, comment, lifetime })
}

/// None stands for all.
pub fn parts(attributes: &[i32]) -> Result<Parts> {
    let mut parts = if attributes.is_empty() { Parts::all() } else { Parts::default() };
    for &number in attributes {
        match Field::ALL.iter().find(|&&field| convert::attribute(field) as i32 == number) {
            Some(&field) => parts.fields.set(field, true),
            None if number == api::Attribute::Drain as i32 => parts.drain = true,
            None => return Err(format!("there is no attribute {number}")),
        }
    }
    Ok(parts)
}

fn values(given: Option<api::LinkAttributes>) -> Result<LinkAttributes> {
    let values = attributes(given)?;
    match values.delay_range.map(|range| range.value) {
        Some([min, max]) if max < min => Err("the maximum delay is below the minimum".to_owned()),
        _ => Ok(values),
    }
}
