//! The flags that select objects from the TED.

use std::convert::Infallible;

use super::usage::UsageError;
use crate::{
    api::{self, Client, ObjectKind, Protocol, enum_names},
    formats::asn,
    ted::Area,
};

#[derive(clap::Args)]
pub struct Filter {
    /// Only this protocol: isis, isis-l1, isis-l2, ospf, ospfv2, ospfv3, bgp, direct, static or other
    #[arg(long, value_parser = enum_names::protocols, value_delimiter = ',')]
    protocol: Vec<Protocols>,
    /// Only this OSPF or IS-IS area, such as 0.0.0.1 or 49.0001
    #[arg(long, value_parser = parse_area, value_delimiter = ',')]
    area: Vec<String>,
    /// Only this multi-topology id; 0 is the default topology
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u32).range(..4096), value_delimiter = ',')]
    topology: Vec<u32>,
    /// Only this router, with its links, prefixes and SIDs; may be repeated
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    node: Vec<String>,
}

#[derive(clap::Args)]
pub struct KindFilter {
    /// Only objects of this kind: node, link, prefix or srv6-sid
    #[arg(long, value_parser = enum_names::kind, value_delimiter = ',')]
    pub kind: Vec<ObjectKind>,
}

/// The protocols that one name, such as `isis`, stands for. Without the alias, clap would take
/// `Vec<Vec<_>>` for groups of values.
pub type Protocols = Vec<Protocol>;

impl Filter {
    /// Looks up the routers, so that an unknown name is an error. In the API it just matches nothing.
    pub async fn resolve(
        self,
        client: &mut Client,
        kinds: &[ObjectKind],
    ) -> Result<api::Filter, api::Error> {
        let mut filter = self.unresolved(kinds);
        for name in std::mem::take(&mut filter.nodes) {
            let router = client.node(&name).await?;
            let is_id = router.node_ids.contains(&name);
            filter.nodes.extend(if is_id { vec![name] } else { router.node_ids });
        }
        Ok(filter)
    }

    /// The filter with its router names unchecked: a router in the history may no longer exist.
    pub fn unresolved(self, kinds: &[ObjectKind]) -> api::Filter {
        api::Filter {
            protocols: self.protocol.into_iter().flatten().map(i32::from).collect(),
            areas: self.area,
            topology_ids: self.topology,
            nodes: self.node,
            kinds: kinds.iter().map(|&kind| kind.into()).collect(),
        }
    }
}

/// Reads the name of a router or a link. In an id, AS numbers may be dotted.
pub fn parse_name(text: &str) -> Result<String, Infallible> {
    Ok(asn::normalize_id(text))
}

fn parse_area(text: &str) -> Result<String, UsageError> {
    text.parse::<Area>().map(|_| text.to_owned()).map_err(|_| UsageError::Area)
}
