//! Writes the network topology of RFC 8345 with the TE values of RFC 8795, as RFC 7951 JSON.
//!
//! The output has only the configurable nodes of the YANG modules, so a controller accepts it as is.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    net::Ipv4Addr,
};

use serde_json::{Value, json};

use super::Export;
use crate::{
    api,
    model::{NodeKey, text::Printable},
};

/// An RFC 8345 network: the objects of one protocol, AS, instance and topology.
#[derive(Default)]
struct Network<'a> {
    asn: u32,
    /// Each node's termination points, by their ids.
    nodes: BTreeMap<&'a str, BTreeMap<String, Value>>,
    links: Vec<Value>,
}

impl Export<'_> {
    pub fn ietf(self, out: &mut dyn Write) -> io::Result<()> {
        let mut networks = BTreeMap::<String, Network<'_>>::new();
        for node in &self.snapshot.nodes {
            network(&mut networks, &node.id, 0).nodes.entry(&node.id).or_default();
        }
        for link in &self.snapshot.links {
            let network = network(&mut networks, &link.local_node, link.topology_id);
            let ends = [
                (&link.local_node, &link.local_addresses, link.local_link_id),
                (&link.remote_node, &link.remote_addresses, link.remote_link_id),
            ];
            let [source, destination] = ends.map(|(node, addresses, number)| {
                let points = network.nodes.entry(node).or_default();
                let by_address =
                    addresses.first().map(|address| (format!("ip:{address}"), json!(address)));
                let point =
                    by_address.or(number.map(|number| (format!("if:{number}"), json!(number))));
                // A LAN has no interfaces.
                let point =
                    point.filter(|_| node.parse().is_ok_and(|key: NodeKey| !key.is_pseudonode()));
                points.extend(point.clone());
                point.map(|(id, _)| id)
            });
            network.links.push(json!({
                "link-id": link.id,
                "source": { "source-node": link.local_node, "source-tp": source },
                "destination": { "dest-node": link.remote_node, "dest-tp": destination },
                "ietf-te-topology:te": { "te-link-attributes": link_attributes(link) },
            }));
        }
        let known: BTreeMap<&str, &api::Node> =
            self.snapshot.nodes.iter().map(|node| (node.id.as_str(), node)).collect();
        let networks = networks.into_iter().map(|(id, Network { asn, nodes, links })| {
            let te_ids = te_node_ids(nodes.keys().filter_map(|id| known.get(id).copied()));
            let nodes = nodes.into_iter().map(|(id, points)| self.node(id, te_ids.get(id).copied(), points));
            json!({
                "network-id": id,
                "network-types": { "ietf-te-topology:te-topology": {} },
                "ietf-te-topology:te-topology-identifier": { "provider-id": asn, "client-id": 0, "topology-id": id },
                "node": nodes.collect::<Vec<_>>(),
                "ietf-network-topology:link": links,
            })
        });
        let mut document =
            json!({ "ietf-network:networks": { "network": networks.collect::<Vec<_>>() } });
        prune(&mut document);
        serde_json::to_writer_pretty(&mut *out, &document)?;
        writeln!(out)
    }

    /// A node's JSON. It has TE values only if it has an IPv4 router id, which they require.
    fn node(&self, id: &str, router_id: Option<&str>, points: BTreeMap<String, Value>) -> Value {
        let point = |(id, te_id)| json!({ "tp-id": id, "ietf-te-topology:te-tp-id": te_id });
        let te = || json!({ "te-node-attributes": { "name": yang_string(&(self.label)(id)) } });
        json!({
            "node-id": id,
            "ietf-te-topology:te-node-id": router_id,
            "ietf-te-topology:te": router_id.map(|_| te()),
            "ietf-network-topology:termination-point": points.into_iter().map(point).collect::<Vec<_>>(),
        })
    }
}

/// Each router's first IPv4 router id that no other router of the network has, by its node id.
fn te_node_ids<'a>(
    nodes: impl Iterator<Item = &'a api::Node> + Clone,
) -> BTreeMap<&'a str, &'a str> {
    let routers = nodes.filter(|node| !node.pseudonode);
    let mut holders = BTreeMap::<&str, BTreeSet<&str>>::new();
    for node in routers.clone() {
        node.router_ids
            .iter()
            .for_each(|id| _ = holders.entry(id).or_default().insert(&node.igp_router_id));
    }
    let is_usable =
        |id: &&String| id.parse::<Ipv4Addr>().is_ok() && holders[id.as_str()].len() == 1;
    routers
        .filter_map(|node| {
            Some((node.id.as_str(), node.router_ids.iter().find(is_usable)?.as_str()))
        })
        .collect()
}

fn network<'a, 'b>(
    networks: &'b mut BTreeMap<String, Network<'a>>,
    node: &str,
    topology: u32,
) -> &'b mut Network<'a> {
    let key = node.parse::<NodeKey>().ok();
    let mut id = key.map_or("other:0".to_owned(), |key| format!("{}:{}", key.protocol, key.asn));
    id.extend(key.filter(|key| key.instance != 0).map(|key| format!(":inst{}", key.instance)));
    id.extend((topology != 0).then(|| format!(":mt{topology}")));
    networks
        .entry(id)
        .or_insert_with(|| Network { asn: key.map_or(0, |key| key.asn), ..Network::default() })
}

fn link_attributes(link: &api::Link) -> Value {
    let values = link.attributes.clone().unwrap_or_default();
    let bandwidth =
        |bps: f64| json!({ "te-bandwidth": { "generic": hex_float((bps / 8.0) as f32) } });
    let unreserved = (0..).zip(values.unreserved_bandwidth_bps).map(|(priority, bps)| {
        let mut entry = bandwidth(bps);
        entry["priority"] = json!(priority);
        entry
    });
    let masks = match &values.extended_admin_groups[..] {
        [] => values.admin_group.as_slice(),
        extended => extended,
    };
    let bytes = masks.iter().flat_map(|mask| mask.to_be_bytes());
    let groups = Vec::from_iter(bytes.map(|byte| format!("{byte:02x}")));
    let is_lan = [&link.local_node, &link.remote_node]
        .iter()
        .any(|id| id.parse().is_ok_and(|key: NodeKey| key.is_pseudonode()));
    json!({
        "name": link.details.as_ref().filter(|details| !details.name.is_empty()).map(|details| yang_string(&details.name)),
        "access-type": if is_lan { "multi-access" } else { "point-to-point" },
        "admin-status": if link.drained { "maintenance" } else { "up" },
        "administrative-group": (!groups.is_empty()).then(|| groups.join(":")),
        "max-link-bandwidth": values.max_bandwidth_bps.map(bandwidth),
        "max-resv-link-bandwidth": values.max_reservable_bandwidth_bps.map(bandwidth),
        "unreserved-bandwidth": unreserved.collect::<Vec<_>>(),
        "te-default-metric": values.te_metric,
        "te-igp-metric": values.igp_metric,
        "te-delay-metric": values.delay_us,
        "te-srlgs": (!values.srlgs.is_empty()).then(|| json!({ "value": BTreeSet::from_iter(values.srlgs) })),
    })
}

/// Bytes per second as RFC 8294's `bandwidth-ieee-float32`, which has no negative exponents.
fn hex_float(bytes: f32) -> String {
    if bytes < 1.0 {
        return "0x0p0".to_owned();
    }
    let digits = format!("1.{:06x}", (bytes.to_bits() & 0x7f_ffff) << 1);
    let exponent = (bytes.to_bits() >> 23) - 127;
    format!("0x{}p{exponent}", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// Replaces the control characters and noncharacters that YANG forbids (RFC 7950 section 9.4).
fn yang_string(text: &str) -> String {
    let is_noncharacter =
        |c: char| matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe;
    Printable(text).to_string().replace(is_noncharacter, "\u{fffd}")
}

/// Removes nulls and empty lists, which YANG does not have.
fn prune(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(prune),
        Value::Object(members) => {
            members.retain(|_, member| {
                !member.is_null() && member.as_array().is_none_or(|items| !items.is_empty())
            });
            members.values_mut().for_each(prune);
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn bandwidths_are_hex_floats() {
        assert_eq!(
            [0.0, 1.0, 1024.0, 1.25e9].map(super::hex_float),
            ["0x0p0", "0x1p0", "0x1p10", "0x1.2a05f2p30"]
        );
    }
}
