//! GraphML, as tedd, the Internet Topology Zoo, NetworkX and yEd write it.

use std::collections::HashMap;

use encoding_rs::Encoding;
use quick_xml::{
    Reader,
    escape::unescape,
    events::{BytesStart, Event},
};

use super::{
    network::Network,
    row::{MAX_VALUE_BYTES, Meaning, Part, Row},
};
use crate::{
    api::{self, parse},
    formats::{columns, quantity::Notation, text::trim},
    model::{LinkKey, NodeKey, text::quoted},
};

/// The Topology Zoo's own bookkeeping.
const ZOO_REMARKS: [&str; 4] = ["key", "LinkNote", "LinkType", "LinkSpeedUnits"];
const MAX_KEYS: usize = 1024;
const MAX_DEPTH: usize = 64;
/// A default is read again for each node or edge.
const MAX_DEFAULTS: usize = 64;
const MAX_DEFAULT_BYTES: usize = 256;

#[derive(Default)]
struct Graph {
    keys: Vec<Key>,
    places: HashMap<String, usize>,
    /// The places of the keys that have a default.
    defaults: Vec<usize>,
    /// The Zoo then gives `LinkSpeed` too, in a unit that stands apart.
    has_raw_speeds: bool,
    nodes: Vec<Element>,
    edges: Vec<Element>,
}

#[derive(Default)]
struct Key {
    name: String,
    meaning: Option<Meaning>,
    /// The kind of element that it is for.
    domain: String,
    default: String,
}

#[derive(Default)]
struct Element {
    /// Where it begins in the text.
    offset: usize,
    id: String,
    ends: [String; 2],
    is_directed: bool,
    /// By the place of the key.
    data: Vec<(usize, String)>,
}

/// What an open tag stands for.
#[derive(Clone, Copy)]
enum Open {
    Graph {
        is_directed: bool,
    },
    Node(usize),
    Edge(usize),
    /// The text in it goes to the last datum of a node or an edge.
    Datum {
        of_node: bool,
        place: usize,
    },
    Key,
    Default,
    Other,
}

/// The one in an XML declaration, unless that is a form of Unicode, which shows by itself.
pub fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let Ok(Event::Decl(declaration)) = Reader::from_reader(head).read_event() else { return None };
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())
        .filter(|encoding| !encoding.name().starts_with("UTF"))
}

pub fn read(text: &str, network: &mut Network) -> Result<(), String> {
    let at = |offset: usize, cause: String| {
        format!(
            "line {}: {cause}",
            text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
        )
    };
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let graph =
        Graph::parse(&mut reader).map_err(|cause| at(reader.buffer_position() as usize, cause))?;
    let mut labels = HashMap::<NodeKey, usize>::new();
    graph
        .nodes
        .iter()
        .for_each(|node| *labels.entry(Network::key_of(graph.label(node))).or_default() += 1);
    let mut keys = HashMap::new();
    for node in &graph.nodes {
        let (label, id) = (graph.label(node), &node.id);
        // Ids such as 0 and 1 say nothing, and every file has them.
        let by_label = Some(Network::key_of(label)).filter(|key| labels[key] == 1);
        let key = id
            .parse()
            .ok()
            .or(by_label)
            .unwrap_or_else(|| Network::key_of(&format!("{label} {id}")));
        let added = match keys.insert(id.as_str(), key) {
            Some(_) => Err("its id is used twice".to_owned()),
            None => graph.add_node(node, key, network),
        };
        added.map_err(|cause| at(node.offset, format!("node {}: {cause}", quoted(id))))?;
    }

    for edge in &graph.edges {
        let [from, to] = &edge.ends;
        graph.add_edge(edge, &keys, network).map_err(|cause| {
            at(edge.offset, format!("the edge from {} to {}: {cause}", quoted(from), quoted(to)))
        })?;
    }

    Ok(())
}

impl Graph {
    fn parse(reader: &mut Reader<&[u8]>) -> Result<Self, String> {
        let (mut graph, mut open, mut has_root) = (Self::default(), Vec::new(), false);
        loop {
            let offset = reader.buffer_position() as usize;
            let text = match reader
                .read_event()
                .map_err(|error| format!("it is not XML: {error}"))?
            {
                Event::Start(tag) if open.is_empty() && tag.local_name().as_ref() != "graphml" => {
                    return Err(format!(
                        "it is XML that begins with {}, not graphml",
                        quoted(tag.local_name().as_ref())
                    ));
                }
                Event::Start(_) if open.len() == MAX_DEPTH => {
                    return Err(format!("it is nested over {MAX_DEPTH} deep"));
                }
                Event::Start(tag) => {
                    open.push(graph.open(&tag, &open, offset)?);
                    has_root = true;
                    continue;
                }
                Event::End(_) => {
                    open.pop();
                    continue;
                }
                Event::Text(text) => text.to_string(),
                Event::CData(text) => text.into_inner().into_owned(),
                Event::GeneralRef(name) => unescape(&format!("&{};", &*name))
                    .map_err(|error| error.to_string())?
                    .into_owned(),
                Event::Eof if has_root && open.is_empty() => return Ok(graph),
                Event::Eof => return Err("the file is cut off".to_owned()),
                _ => continue,
            };
            let into = match open.last() {
                Some(&Open::Datum { of_node, place }) => {
                    graph.element(of_node, place).data.last_mut().map(|(_, text)| text)
                }
                Some(Open::Default) => match graph.keys.last_mut() {
                    Some(key) if key.default.len() + text.len() > MAX_DEFAULT_BYTES => {
                        return Err(format!("a default is longer than {MAX_DEFAULT_BYTES} bytes"));
                    }
                    key => key.map(|key| &mut key.default),
                },
                _ => None,
            };
            // What is that long is a picture, and no value.
            into.filter(|into| into.len() <= MAX_VALUE_BYTES)
                .into_iter()
                .for_each(|into| into.push_str(&text));
        }
    }

    fn open(&mut self, tag: &BytesStart<'_>, open: &[Open], offset: usize) -> Result<Open, String> {
        let get = |name: &str| {
            let Some(attribute) = tag.try_get_attribute(name).map_err(|error| error.to_string())?
            else {
                return Ok(String::new());
            };
            unescape(&attribute.value)
                .map(|text| text.into_owned())
                .map_err(|error| error.to_string())
        };
        let datum = open
            .iter()
            .rev()
            .take_while(|open| !matches!(open, Open::Graph { .. }))
            .find(|open| matches!(open, Open::Datum { .. }));
        Ok(match (tag.local_name().as_ref(), open.last().copied()) {
            // yEd keeps a label within its drawing.
            ("NodeLabel", _) if datum.is_some() => datum.copied().unwrap_or(Open::Other),
            _ if datum.is_some() => Open::Other,
            ("key", _) if self.keys.len() == MAX_KEYS => {
                return Err(format!("it has over {MAX_KEYS} keys"));
            }
            ("key", _) => {
                let is_drawing = get("yfiles.type")? == "nodegraphics";
                let (id, name) = (get("id")?, get("attr.name")?);
                let name = if is_drawing {
                    "drawing".to_owned()
                } else if name.is_empty() {
                    id.clone()
                } else {
                    name
                };
                self.has_raw_speeds |= name == "LinkSpeedRaw";
                self.places.insert(id, self.keys.len());
                self.keys.push(Key {
                    meaning: Meaning::of(&name),
                    name,
                    domain: get("for")?,
                    default: String::new(),
                });
                Open::Key
            }
            ("default", _) if self.defaults.len() == MAX_DEFAULTS => {
                return Err(format!("it has over {MAX_DEFAULTS} defaults"));
            }
            ("default", Some(Open::Key)) => {
                self.defaults.push(self.keys.len() - 1);
                Open::Default
            }
            ("graph", _) => Open::Graph { is_directed: get("edgedefault")? != "undirected" },
            ("node", Some(Open::Graph { .. })) => {
                self.nodes.push(Element { offset, id: get("id")?, ..Element::default() });
                Open::Node(self.nodes.len() - 1)
            }
            ("edge", Some(Open::Graph { is_directed })) => {
                let is_directed = columns::flag(&get("directed")?).unwrap_or(is_directed);
                let (id, ends) = (get("id")?, [get("source")?, get("target")?]);
                self.edges.push(Element { offset, id, ends, is_directed, data: Vec::new() });
                Open::Edge(self.edges.len() - 1)
            }
            ("hyperedge", _) => return Err("it has a hyperedge; a link joins two nodes".to_owned()),
            ("data", Some(owner @ (Open::Node(place) | Open::Edge(place)))) => {
                let (id, of_node) = (get("key")?, matches!(owner, Open::Node(_)));
                let key = *self
                    .places
                    .get(&id)
                    .ok_or_else(|| format!("there is no key {}", quoted(&id)))?;
                self.element(of_node, place).data.push((key, String::new()));
                Open::Datum { of_node, place }
            }
            _ => Open::Other,
        })
    }

    fn element(&mut self, is_node: bool, place: usize) -> &mut Element {
        if is_node { &mut self.nodes[place] } else { &mut self.edges[place] }
    }

    /// The element's own data, and the defaults for the rest.
    fn data<'a>(
        &'a self,
        element: &'a Element,
        domain: &'a str,
    ) -> impl Iterator<Item = (usize, &'a str)> {
        let places = self
            .defaults
            .iter()
            .filter(move |&&place| [domain, "all", ""].contains(&self.keys[place].domain.as_str()));
        let defaults = places.map(|&place| (place, self.keys[place].default.as_str()));
        let defaults =
            defaults.filter(|(place, _)| element.data.iter().all(|(own, _)| own != place));
        element
            .data
            .iter()
            .map(|(key, text)| (*key, text.as_str()))
            .chain(defaults)
            .map(|(key, text)| (key, trim(text)))
    }

    /// The first of `names` that the node has a value for.
    fn datum<'a>(&'a self, node: &'a Element, names: &[&str]) -> Option<&'a str> {
        names.iter().find_map(|name| {
            let is_it = |&(key, text): &(usize, &str)| {
                self.keys[key].name.eq_ignore_ascii_case(name) && !text.is_empty()
            };
            self.data(node, "node").find(is_it).map(|(_, text)| text)
        })
    }

    fn label<'a>(&'a self, node: &'a Element) -> &'a str {
        self.datum(node, &["name", "label", "drawing"]).unwrap_or(&node.id)
    }

    fn add_edge(
        &self,
        edge: &Element,
        nodes: &HashMap<&str, NodeKey>,
        network: &mut Network,
    ) -> Result<(), String> {
        let (mut row, mut seen) = (Row::default(), HashMap::new());
        for (key, text) in self.data(edge, "edge").filter(|(_, text)| !text.is_empty()) {
            let Key { name, meaning, .. } = &self.keys[key];
            let is_remark =
                ZOO_REMARKS.contains(&name.as_str()) || name == "LinkSpeed" && self.has_raw_speeds;
            match meaning {
                _ if is_remark => {}
                None => network.warn(format!("skipped the edges' unknown data {}", quoted(name))),
                Some(meaning) => {
                    let value = meaning.name().filter(|_| !matches!(meaning, Meaning::Part(_)));
                    if let Some(first) = value.and_then(|value| seen.insert(value, name)) {
                        return Err(format!(
                            "{} and {} give the same thing",
                            quoted(first),
                            quoted(name)
                        ));
                    }
                    let result = row.set(*meaning, text, Notation::Decimal('.'));
                    result.map_err(|cause| {
                        format!("{} is wrong for {}: {cause}", quoted(text), quoted(name))
                    })?
                }
            }
        }
        if row.key().is_none() && edge.id.parse::<LinkKey>().is_ok() {
            row.set(Meaning::Part(Part::Id), &edge.id, Notation::Mixed)?;
        }
        // A tool may write an undirected edge either way round, but leaves its data alone.
        let ([source, target], both_ways) =
            (&edge.ends, row.both_ways.unwrap_or(!edge.is_directed));
        let is_oriented = edge.is_directed || [source, target].contains(&&row.from);
        let ends = if !edge.is_directed && row.from == *target {
            [target, source]
        } else {
            [source, target]
        };
        let [from, to] =
            ends.map(|id| nodes.get(id.as_str()).ok_or(format!("there is no node {}", quoted(id))));
        let link = api::Link {
            local_node: from?.to_string(),
            remote_node: to?.to_string(),
            ..row.finish()?
        };
        if !is_oriented && (!link.local_addresses.is_empty() || link.local_link_id.is_some()) {
            network.warn("an undirected edge's local end was taken to be its source; data named from says otherwise".to_owned());
        }
        network.add_link(link, both_ways)
    }

    fn add_node(
        &self,
        element: &Element,
        key: NodeKey,
        network: &mut Network,
    ) -> Result<(), String> {
        let degrees = |names: &[&str]| {
            let read = |text: &str| {
                text.parse().map_err(|_| format!("{} is no {}", quoted(text), names[0]))
            };
            self.datum(element, names).map(read).transpose()
        };
        let location = degrees(&["latitude", "lat"])?.zip(degrees(&["longitude", "lon", "lng"])?);
        let flag = |name| self.datum(element, &[name]).map_or(Ok(false), columns::flag);
        // In tedd's own files, a label may be an id.
        let name = if element.id.parse() == Ok(key) {
            self.datum(element, &["name"])
        } else {
            Some(self.label(element))
        };
        let (_, node) = parse::node(api::Node {
            id: key.to_string(),
            name: name.unwrap_or_default().to_owned(),
            router_ids: columns::items(self.datum(element, &["router_ids"]).unwrap_or_default())
                .map(str::to_owned)
                .collect(),
            overload: flag("overload")?,
            location: location.map(|(latitude, longitude)| api::Location { latitude, longitude }),
            ..Default::default()
        })?;
        network.add_node(key, node, flag("stale")?)
    }
}
