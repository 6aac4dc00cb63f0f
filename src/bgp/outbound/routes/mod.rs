//! Turns an object of the TED into the NLRI and the attribute that a consumer gets.

mod collation;
mod link_values;
mod node_ids;
mod not_sent;
mod origin;
mod parallel_links;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use self::{link_values::LinkValues, origin::origin};
pub use self::{node_ids::NodeIds, not_sent::NotSent};
use super::mapping::{Drained, Mapping};
use crate::{
    model::{Link, LinkDetails, LinkKey, NodeKey, PrefixKey, SidKey},
    ted::{Entry, Item, Object, View},
    wire::{
        bgp::{MAX_EXTENDED_LENGTH, TooLarge},
        bgpls::encode::{self, Dialect, LinkParts, Origin},
    },
};

/// One object as BGP-LS. Its buffers are meant to be reused.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Route {
    pub nlri: Vec<u8>,
    /// The value of the BGP-LS attribute. If it is empty, none is sent.
    pub attribute: Vec<u8>,
}

impl Route {
    /// Replaces the route with the announced view of `item`.
    pub fn encode(&mut self, item: &Item, ids: &NodeIds, mapping: Mapping) -> Result<(), NotSent> {
        let Self { nlri, attribute } = self;
        nlri.clear();
        attribute.clear();
        match item {
            Item::Node(entry) => {
                let node = entry.value(View::Announced);
                let router_ids = ids.router_ids(&entry.key).unwrap_or(&node.te_router_ids);
                encode::write_node_nlri(nlri, &ids.sent_key(&entry.key)?, &node.unknown)?;
                let dialect = dialect(entry, &entry.key);
                encode::write_node_attribute(attribute, node, router_ids, dialect)?;
            }
            Item::Link(entry) => self.encode_link(entry, ids, mapping)?,
            Item::Prefix(entry) => {
                let prefix = entry.value(View::Announced);
                let key = PrefixKey { node: ids.sent_key(&entry.key.node)?, ..entry.key };
                encode::write_prefix_nlri(nlri, &key, &prefix.unknown)?;
                encode::write_prefix_attribute(attribute, prefix, dialect(entry, &key.node))?;
            }
            Item::Sid(entry) => {
                let sid = entry.value(View::Announced);
                let key = SidKey { node: ids.sent_key(&entry.key.node)?, ..entry.key };
                encode::write_sid_nlri(nlri, &key, &sid.unknown)?;
                encode::write_sid_attribute(attribute, sid, dialect(entry, &key.node))?;
            }
        }
        // Past this, the lengths within the route have overflowed.
        match self.nlri.len() + self.attribute.len() {
            ..=MAX_EXTENDED_LENGTH => Ok(()),
            length => Err(TooLarge { length, limit: MAX_EXTENDED_LENGTH }.into()),
        }
    }

    fn encode_link(
        &mut self,
        entry: &Entry<Link>,
        ids: &NodeIds,
        mapping: Mapping,
    ) -> Result<(), NotSent> {
        let link = entry.value(View::Announced);
        if link.drained && mapping.drained == Drained::Withdraw {
            return Err(NotSent::Drained);
        }
        let LinkKey { local, remote, .. } = &entry.key;
        let key =
            LinkKey { local: ids.sent_key(local)?, remote: ids.sent_key(remote)?, ..entry.key };
        let link_ids = ids.link_ids(&entry.key, link);
        let details = link.details.as_deref();
        let descriptors = details.map_or(&[][..], |details| &details.unknown_descriptors);
        encode::write_link_nlri(&mut self.nlri, &key, &link.ends, link_ids, descriptors)?;

        let dialect = dialect(entry, local);
        // RFC 9552 section 5.3.2.1: a link repeats its nodes' router ids, which in an IGP it lacks.
        let router_ids = |own: fn(&LinkDetails) -> &[IpAddr], node| match details.map(own) {
            Some(own) if !own.is_empty() => own,
            _ if dialect.origin == Origin::BgpLs => &[],
            _ => ids.router_ids(node).unwrap_or_default(),
        };
        let values = LinkValues::new(entry, dialect, mapping);
        let parts = LinkParts {
            link: &values.link,
            ids: link_ids,
            values: &values.top_level(),
            set_values: &|set| values.of_set(set),
            local_router_ids: router_ids(|details| &details.local_router_ids, local),
            remote_router_ids: router_ids(|details| &details.remote_router_ids, remote),
        };
        Ok(encode::write_link_attribute(&mut self.attribute, &parts, dialect)?)
    }
}

fn dialect<O: Object>(entry: &Entry<O>, node: &NodeKey) -> Dialect {
    Dialect { protocol: node.protocol, origin: origin(entry) }
}
