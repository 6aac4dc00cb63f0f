//! Converts the changes of a followed daemon, keeping all that a replica needs to answer alike.

use super::{ParseError, Result, link, node, prefix, srv6_sid};
use crate::{
    api::{self, change::Object, convert},
    model::{Advert, Field, FieldSet, Link, LinkKey, ObjectKey, Observation},
};

/// The key of a change's object, and its new state. The key can be valid when the state is not.
pub fn followed(object: Object) -> Result<(ObjectKey, Result<Observation>)> {
    let (key, id) = match &object {
        Object::Node(api::Node { id, .. }) | Object::RemovedNode(id) => {
            (id.parse().map(ObjectKey::Node), id)
        }
        Object::Link(link) => (link.id.parse().map(ObjectKey::Link), &link.id),
        Object::RemovedLink(id) => (id.parse().map(ObjectKey::Link), id),
        Object::Prefix(api::Prefix { id, .. }) | Object::RemovedPrefix(id) => {
            (id.parse().map(ObjectKey::Prefix), id)
        }
        Object::Srv6Sid(api::Srv6Sid { id, .. }) | Object::RemovedSrv6Sid(id) => {
            (id.parse().map(ObjectKey::Sid), id)
        }
    };
    let key = key.map_err(|_| ParseError::Malformed { field: "id", text: id.clone() })?;
    let wire_size = object.encoded_len().try_into().unwrap_or(u16::MAX);
    fn advert<K, O>((key, value): (K, O), stale: bool, wire_size: u16) -> Advert<K, O> {
        Advert { wire_size, ..Advert::from_key(key, value, stale) }
    }
    let observation = match object {
        Object::Node(message @ api::Node { stale, .. }) => {
            node(message).map(|parsed| Observation::Node(advert(parsed, stale, wire_size)))
        }
        Object::Link(message) => {
            let stale = message.stale;
            link_with_origins(*message).map(|(key, value)| {
                Observation::Link(Advert { wire_size, ..Advert::from_link_key(key, value, stale) })
            })
        }
        Object::Prefix(message @ api::Prefix { stale, .. }) => {
            prefix(message).map(|parsed| Observation::Prefix(advert(parsed, stale, wire_size)))
        }
        Object::Srv6Sid(message @ api::Srv6Sid { stale, .. }) => {
            srv6_sid(message).map(|parsed| Observation::Sid(advert(parsed, stale, wire_size)))
        }
        _ => Ok(Observation::withdrawal_of(key)),
    };
    // A later removal has only the id, so the id must match the key that the fields give.
    let observation = observation.and_then(|parsed| {
        let matches_id = parsed.key() == Observation::withdrawal_of(key).key();
        matches_id.then_some(parsed).ok_or(ParseError::IdMismatch)
    });
    Ok((key, observation))
}

fn link_with_origins(mut message: api::Link) -> Result<(LinkKey, Link)> {
    let origins = message.origins.take();
    let notes = std::mem::take(&mut message.notes);
    let (key, mut link) = link(message)?;
    if let Some(origins) = origins {
        let values = &mut link.attributes;
        values.overridden = fields(&origins.overridden);
        values.measured = fields(&origins.measured);
        values.borrowed = fields(&origins.borrowed);
        values.outdated = fields(&origins.outdated);
        values.unusable = fields(&origins.unusable);
        link.has_ids_in_nlri = origins.link_ids_in_nlri();
        if origins.advertised_igp_metric.is_some() {
            link.details_mut().advertised_igp_metric = origins.advertised_igp_metric;
        }
    }
    link.import_notes(notes);
    link.attributes.followed = link.attributes.advertised_fields();
    if !link.sets().is_empty() {
        for set in &mut link.details_mut().sets {
            set.attributes.followed = set.attributes.advertised_fields();
        }
    }
    Ok((key, link))
}

/// The fields for a list of `Attribute` numbers. Numbers from later releases are ignored.
fn fields(numbers: &[i32]) -> FieldSet {
    let is_listed = |&field: &Field| numbers.contains(&convert::attribute(field).into());
    Field::ALL.iter().copied().filter(is_listed).collect()
}
