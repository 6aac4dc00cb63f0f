//! What another daemon has announced, with all that a replica needs to answer as that one would.

use super::{Result, link, node, prefix, srv6_sid};
use crate::{
    api::{self, change::Object, convert},
    model::{Advert, Field, Fields, Key, Link, LinkKey, Observation, text::quoted},
};

/// The object that a change is about, and what has become of it unless that cannot be read.
pub fn followed(object: Object) -> Result<(Key, Result<Observation>)> {
    let (key, id) = match &object {
        Object::Node(api::Node { id, .. }) | Object::RemovedNode(id) => {
            (id.parse().map(Key::Node), id)
        }
        Object::Link(link) => (link.id.parse().map(Key::Link), &link.id),
        Object::RemovedLink(id) => (id.parse().map(Key::Link), id),
        Object::Prefix(api::Prefix { id, .. }) | Object::RemovedPrefix(id) => {
            (id.parse().map(Key::Prefix), id)
        }
        Object::Srv6Sid(api::Srv6Sid { id, .. }) | Object::RemovedSrv6Sid(id) => {
            (id.parse().map(Key::Sid), id)
        }
    };
    let key = key.map_err(|_| format!("id cannot be {}", quoted(id)))?;
    let bytes = object.encoded_len().try_into().unwrap_or(u16::MAX);
    fn advert<K, O>((key, value): (K, O), stale: bool, bytes: u16) -> Advert<K, O> {
        Advert { bytes, ..Advert::named(key, value, stale) }
    }
    let observation = match object {
        Object::Node(one @ api::Node { stale, .. }) => {
            node(one).map(|read| Observation::Node(advert(read, stale, bytes)))
        }
        Object::Link(one) => {
            let stale = one.stale;
            marked_link(*one).map(|(key, value)| {
                Observation::Link(Advert { bytes, ..Advert::named_link(key, value, stale) })
            })
        }
        Object::Prefix(one @ api::Prefix { stale, .. }) => {
            prefix(one).map(|read| Observation::Prefix(advert(read, stale, bytes)))
        }
        Object::Srv6Sid(one @ api::Srv6Sid { stale, .. }) => {
            srv6_sid(one).map(|read| Observation::Sid(advert(read, stale, bytes)))
        }
        _ => Ok(Observation::removal(key)),
    };
    // A removal names the object by its id, which must find it.
    let is_found = |read: &Observation| read.key() == Observation::removal(key).key();
    Ok((
        key,
        observation.and_then(|read| {
            Some(read).filter(is_found).ok_or("its id does not fit its fields".to_owned())
        }),
    ))
}

fn marked_link(mut message: api::Link) -> Result<(LinkKey, Link)> {
    let (origins, notes) = (message.origins.take(), std::mem::take(&mut message.notes));
    let (key, mut link) = link(message)?;
    if let Some(origins) = origins {
        let values = &mut link.attributes;
        values.overridden = fields(&origins.overridden);
        values.measured = fields(&origins.measured);
        values.borrowed = fields(&origins.borrowed);
        values.outdated = fields(&origins.outdated);
        values.unusable = fields(&origins.unusable);
        if origins.advertised_igp_metric.is_some() {
            link.details_mut().advertised_igp_metric = origins.advertised_igp_metric;
        }
    }
    link.adopt_notes(notes);
    link.attributes.followed = link.attributes.mentioned();
    if !link.sets().is_empty() {
        for set in &mut link.details_mut().sets {
            set.attributes.followed = set.attributes.mentioned();
        }
    }
    Ok((key, link))
}

/// Attributes of later releases are passed over.
fn fields(numbers: &[i32]) -> Fields {
    Field::ALL
        .iter()
        .copied()
        .filter(|&field| numbers.contains(&convert::attribute(field).into()))
        .collect()
}
