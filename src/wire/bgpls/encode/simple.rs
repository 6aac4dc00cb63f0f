//! Short forms that return new bytes, for the simulated routers of the demo, the tests and the
//! benchmarks. Attributes are those of IS-IS. They panic on what BGP-LS cannot express.

use super::{
    Result,
    dialect::{Dialect, Origin},
    link::{LinkParts, write_link_attribute},
    nlri::{LinkIds, write_link_nlri, write_node_nlri, write_prefix_nlri},
    node::write_node_attribute,
    prefix::write_prefix_attribute,
    writer::{Order, Writer},
};
use crate::model::{
    Link, LinkAttributes, LinkEnds, LinkKey, Node, NodeKey, Prefix, PrefixKey, Protocol,
};

const DIALECT: Dialect = Dialect { protocol: Protocol::ISIS_L2, origin: Origin::BgpLs };

pub fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let add = |writer: &mut Writer<'_>| {
        writer.add(kind, &[value]);
        Ok(())
    };
    written(|out| Writer::list(out, Order::ByType, add))
}

pub fn node_nlri(key: &NodeKey) -> Vec<u8> {
    written(|out| write_node_nlri(out, key, &[]))
}

pub fn link_nlri(key: &LinkKey, ends: &LinkEnds) -> Vec<u8> {
    written(|out| write_link_nlri(out, key, ends, LinkIds::Own, &[]))
}

pub fn prefix_nlri(key: &PrefixKey) -> Vec<u8> {
    written(|out| write_prefix_nlri(out, key, &[]))
}

pub fn node_attribute(node: &Node) -> Vec<u8> {
    written(|out| write_node_attribute(out, node, &node.te_router_ids, DIALECT))
}

pub fn link_attribute(values: &LinkAttributes) -> Vec<u8> {
    let parts = LinkParts {
        link: &Link::default(),
        ids: LinkIds::Own,
        values,
        set_values: &|set| set.attributes.clone(),
        local_router_ids: &[],
        remote_router_ids: &[],
    };
    written(|out| write_link_attribute(out, &parts, DIALECT))
}

pub fn prefix_attribute(metric: u32) -> Vec<u8> {
    let prefix = Prefix { metric: Some(metric), ..Prefix::default() };
    written(|out| write_prefix_attribute(out, &prefix, DIALECT))
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> Result) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out).expect("a simulated router has only what BGP-LS can express");
    out
}
