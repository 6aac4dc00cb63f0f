//! The map's layout: each router's name and position, which stays the same between requests.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Mutex,
};

use foldhash::HashMap;
use serde::Serialize;
use tonic::Status;

use super::{
    force_layout::{Graph, Point, SPRING, around, corners, distance},
    projection::Projection,
};
use crate::{
    api::{convert, enum_names},
    model::{Location, NodeKey},
    ted::{Snapshot, View},
    util::lock,
};

const MAX_NODES: usize = 100_000;

/// The location that the settings give to the routers with any of these names.
#[derive(Clone, Debug, PartialEq)]
pub struct RouterLocation {
    pub names: Vec<String>,
    pub location: Location,
}

#[derive(Default)]
pub struct LayoutCache {
    locations: Mutex<Vec<RouterLocation>>,
    /// This lock is held during a layout, so only one runs at a time.
    positions: Mutex<Positions>,
}

/// The computed points of nodes without a location. A node that comes back gets its old point.
#[derive(Default)]
struct Positions {
    projection: Option<Projection>,
    points: HashMap<NodeKey, Point>,
}

#[derive(Serialize)]
pub struct Layout {
    geographic: bool,
    /// The protocols and areas that a filter can choose, as its parameters spell them.
    protocols: BTreeSet<String>,
    areas: BTreeSet<String>,
    routers: Vec<RouterPosition>,
}

#[derive(Serialize)]
struct RouterPosition {
    label: String,
    nodes: Vec<String>,
    lan: bool,
    located: bool,
    x: f32,
    y: f32,
}

impl LayoutCache {
    pub fn set_locations(&self, locations: Vec<RouterLocation>) {
        *lock(&self.locations) = locations;
    }

    pub fn check(snapshot: &Snapshot) -> Result<(), Status> {
        if snapshot.nodes.count() <= MAX_NODES {
            return Ok(());
        }
        Err(Status::failed_precondition(format!("the map takes at most {MAX_NODES} nodes")))
    }

    /// Lays out a snapshot. The layout of a past one is not cached, so it moves no router of the present.
    pub fn layout(&self, snapshot: &Snapshot, is_past: bool) -> Layout {
        let routers = routers(snapshot);
        let numbers: HashMap<NodeKey, usize> = routers
            .iter()
            .zip(0..)
            .flat_map(|(nodes, number)| nodes.iter().map(move |&key| (key, number)))
            .collect();
        let ends = snapshot.links.iter().map(|link| [link.key.local, link.key.remote]);
        let edges = ends.map(|ends| ends.map(|key| numbers[&key]));
        let graph = Graph::new(routers.len(), edges);
        let advertised = |key: &NodeKey| snapshot.nodes.get(key)?.value(View::Announced).location;
        let mut locations =
            Vec::from_iter(routers.iter().map(|nodes| nodes.iter().find_map(advertised)));
        for RouterLocation { names, location } in &*lock(&self.locations) {
            let named = names.iter().flat_map(|name| snapshot.routers().resolve(name));
            named.for_each(|nodes| locations[numbers[&nodes[0]]] = Some(*location));
        }

        let projection = Projection::fit(&Vec::from_iter(locations.iter().flatten().copied()));
        let pins =
            Vec::from_iter(locations.iter().map(|&location| Some(projection?.point(location?))));
        let is_cached = snapshot.synced() && !is_past;
        let points = lock(&self.positions).arrange(&routers, &graph, projection, &pins, is_cached);
        let position =
            |((nodes, pin), [x, y]): ((&Vec<NodeKey>, &Option<Point>), Point)| RouterPosition {
                label: snapshot.routers().label(&nodes[0]),
                nodes: nodes.iter().map(ToString::to_string).collect(),
                lan: nodes[0].is_pseudonode(),
                located: pin.is_some(),
                x: x as f32,
                y: y as f32,
            };
        let protocols =
            BTreeSet::from_iter(numbers.keys().map(|key| convert::protocol(key.protocol)));
        let isis_areas =
            snapshot.nodes.iter().flat_map(|node| &node.value(View::Announced).isis_areas);
        let ospf_areas = BTreeSet::from_iter(numbers.keys().filter_map(|key| key.area));
        Layout {
            geographic: projection.is_some(),
            protocols: protocols
                .iter()
                .map(|protocol| enum_names::short_name(protocol.as_str_name(), "PROTOCOL_"))
                .collect(),
            areas: isis_areas
                .map(ToString::to_string)
                .chain(ospf_areas.iter().map(ToString::to_string))
                .collect(),
            routers: routers.iter().zip(&pins).zip(points).map(position).collect(),
        }
    }
}

impl Positions {
    fn arrange(
        &mut self,
        routers: &[Vec<NodeKey>],
        graph: &Graph,
        projection: Option<Projection>,
        pins: &[Option<Point>],
        is_cached: bool,
    ) -> Vec<Point> {
        let extent = corners(pins.iter().flatten().copied())
            .map(|[low, high]| distance(low, high) / (pins.len() as f64).sqrt());
        let scale = graph
            .median_edge_length(pins)
            .or(extent)
            .filter(|&length| length > 0.0)
            .map_or(1.0, |length| length / SPRING);
        // Routers with one location are spread around it.
        let mut counts = HashMap::default();
        let mut spread = |pin: Point| {
            let earlier: &mut usize =
                counts.entry(pin.map(f64::to_bits)).and_modify(|count| *count += 1).or_default();
            around(pin, *earlier, (*earlier as f64).sqrt() * scale * SPRING / 6.0)
        };
        let mut given = Vec::from_iter(pins.iter().map(|pin| pin.map(&mut spread)));
        let cached =
            |nodes: &Vec<NodeKey>| nodes.iter().find_map(|key| self.points.get(key).copied());
        let known = given.iter().zip(routers).map(|(pin, nodes)| pin.or_else(|| cached(nodes)));
        let known = Vec::from_iter(known);
        // Many new routers would not fit around the cached ones.
        let is_new = |&vertex: &usize| known[vertex].is_none() && !graph.is_isolated(vertex);
        let new = (0..known.len()).filter(is_new).count();
        let uses_cache = self.projection == projection && new * 4 <= routers.len();
        if uses_cache {
            given = known;
        }
        let scaled = given.iter().map(|point| point.map(|point| point.map(|value| value / scale)));
        let arranged = graph.arrange(scaled.collect());
        let unscaled = arranged.into_iter().map(|point| point.map(|value| value * scale));
        let points =
            Vec::from_iter(given.iter().zip(unscaled).map(|(given, point)| given.unwrap_or(point)));
        if is_cached {
            if !uses_cache || self.points.len() > 2 * MAX_NODES {
                *self = Self { projection, points: HashMap::default() };
            }
            // A router without links is not cached, as it may be about to get some.
            let is_kept = |&vertex: &usize| pins[vertex].is_none() && !graph.is_isolated(vertex);
            for vertex in (0..routers.len()).filter(is_kept) {
                self.points.extend(routers[vertex].iter().map(|&key| (key, points[vertex])));
            }
        }
        points
    }
}

/// The nodes of each router, also those that only links mention, in an order that no restart changes.
fn routers(snapshot: &Snapshot) -> Vec<Vec<NodeKey>> {
    let names = snapshot.routers();
    let ends = snapshot.links.iter().flat_map(|link| [link.key.local, link.key.remote]);
    let keys = foldhash::HashSet::from_iter(snapshot.nodes.iter().map(|node| node.key).chain(ends));
    let mut all = BTreeMap::<NodeKey, Vec<NodeKey>>::new();
    for key in keys {
        let first = names.first_node(&key);
        all.entry(first).or_default().push(key);
    }
    let in_order = |(first, mut nodes): (NodeKey, Vec<NodeKey>)| {
        nodes.sort_unstable_by_key(|&key| (key != first, key));
        nodes
    };
    all.into_iter().map(in_order).collect()
}
