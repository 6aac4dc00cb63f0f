//! `[[router]]` and `[network]`.

use serde::Deserialize;

use super::{
    error::{Cause, Result},
    values::{Int, Prefix},
};
use crate::{
    model::{Location, RouterSettings},
    server::map::RouterLocation,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    nodes: Vec<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct NetworkSection {
    separate_instances: Vec<Int<u64, 0, { u64::MAX }>>,
    anycast: Vec<Prefix>,
}

/// Gives the rules for which nodes are one router, and the routers' locations.
pub fn validate(
    sections: Vec<Section>,
    network: NetworkSection,
) -> Result<(RouterSettings, Vec<RouterLocation>)> {
    let mut groups = Vec::new();
    let mut locations = Vec::new();
    for (index, section) in sections.into_iter().enumerate() {
        let location = section.location(&format!("router[{index}]"))?;
        let names = section.nodes.clone();
        locations.extend(location.map(|location| RouterLocation { names, location }));
        groups.extend((section.nodes.len() > 1).then_some(section.nodes));
    }
    let settings = RouterSettings {
        joins: groups,
        separate_instances: network.separate_instances.iter().map(|instance| instance.0).collect(),
        anycast: network.anycast.iter().map(|prefix| prefix.0).collect(),
    };
    Ok((settings, locations))
}

impl Section {
    fn location(&self, table: &str) -> Result<Option<Location>> {
        let (key, cause) = match (self.latitude, self.longitude) {
            (None, None) if self.nodes.len() > 1 => return Ok(None),
            (None, None) => {
                let remedy = "list the nodes that are one router, or give latitude and longitude";
                ("nodes", Cause::Rule("has fewer than two names", remedy))
            }
            _ if self.nodes.is_empty() => {
                ("nodes", Cause::Rule("is missing or empty", "name the router"))
            }
            (Some(_), None) => ("longitude", Cause::Missing("latitude needs it")),
            (None, Some(_)) => ("latitude", Cause::Missing("longitude needs it")),
            (Some(north), Some(_)) if Location::new(north, 0.0).is_none() => {
                ("latitude", Cause::expected("-90 to 90 degrees; south is negative"))
            }
            (Some(north), Some(east)) => match Location::new(north, east) {
                None => ("longitude", Cause::expected("-180 to 180 degrees; west is negative")),
                location => return Ok(location),
            },
        };
        Err(cause.at(table, key))
    }
}
