//! What the benchmarks need from within.

use std::time::Duration;

use crate::{
    api::{self, change::Object, parse},
    model::Now,
    path::{Graph, Lens},
    ted::{self, Ted},
};

pub fn graph(snapshot: api::Snapshot) -> Result<Graph, String> {
    let links = snapshot.links.into_iter().map(|link| Object::Link(link.into()));
    let objects = snapshot.nodes.into_iter().map(Object::Node).chain(links).map(parse::observation);
    let mut ted = Ted::new(1, ted::Settings::default(), vec![ted::RESTORED], Now::START);
    ted.restore(objects.collect::<Result<_, _>>()?, Duration::MAX, Now::START);
    ted.commit(Now::START);
    Ok(Graph::new(ted.snapshot(), Lens::default()))
}
