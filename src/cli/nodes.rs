//! `tedd nodes` and `tedd node`.

use std::{collections::HashMap, io};

use super::{
    args::{Filter, Sort},
    links,
    names::{self, Names},
    output::{Output, Table, facts_of, flags, or_dash},
};
use crate::api::{self, Client, ObjectKind, View};

pub async fn list(
    client: &mut Client,
    filter: Filter,
    ids: bool,
    json: bool,
    out: &mut Output,
) -> anyhow::Result<()> {
    let kinds: &[_] =
        if json { &[ObjectKind::Node] } else { &[ObjectKind::Node, ObjectKind::Link] };
    let filter = filter.resolve(client, kinds).await?;
    let snapshot = client.snapshot(View::Announced, filter).await?;
    if json {
        out.json(&snapshot)?
    } else {
        print(&snapshot, &Names::fetch(client).await?, ids, out)?
    }
    Ok(())
}

pub fn print(
    snapshot: &api::Snapshot,
    names: &Names,
    ids: bool,
    out: &mut Output,
) -> io::Result<()> {
    let mut degrees: HashMap<&str, usize> = HashMap::new();
    snapshot.links.iter().for_each(|link| *degrees.entry(&link.local_node).or_default() += 1);
    let mut nodes: Vec<&api::Node> = snapshot.nodes.iter().collect();
    nodes.sort_by_cached_key(|node| names::natural(&names.node(&node.id)));
    let table = Table::new()
        .text("NAME", &nodes, |node| names.node(&node.id))
        .text("ROUTER ID", &nodes, |node| or_dash(node.router_ids.first().cloned()))
        .text("IGP ID", &nodes, |node| node.igp_router_id.clone())
        .text("PROTOCOL", &nodes, |node| names::place(node.protocol(), 0, &node.id))
        .figures("AS", &nodes, |node| Some(node.asn.to_string()))
        .figures("LINKS", &nodes, |node| {
            Some(degrees.get(node.id.as_str()).unwrap_or(&0).to_string())
        })
        .text("FLAGS", &nodes, |node| node_flags(node))
        .if_any()
        .text("ID", &nodes, |node| node.id.clone())
        .only_if(ids);
    out.table(table)
}

pub async fn show(
    client: &mut Client,
    name: &str,
    json: bool,
    out: &mut Output,
) -> anyhow::Result<()> {
    let router = client.node(name).await?;
    if json {
        return Ok(out.json(&router)?);
    }
    let names = Names::fetch(client).await?;
    let filter = api::Filter { nodes: router.node_ids.clone(), ..Default::default() };
    let mut snapshot = client.snapshot(View::Announced, filter).await?;
    if let (None, Some(id)) = (&router.node, router.node_ids.first()) {
        out.text(&names.node(id))?;
        out.line("  The node has not been advertised; only its links have.\n")?;
    }
    for node in router.node.iter().chain(&router.other_nodes) {
        out.text(&names.node(&node.id))?;
        let facts = [
            ("id", node.id.clone()),
            ("protocol", names::place(node.protocol(), 0, &node.id)),
            ("AS", node.asn.to_string()),
            ("router ids", node.router_ids.join(", ")),
            ("state", node_flags(node)),
            ("sources", node.sources.join(", ")),
        ];
        let notes = node.notes.iter().map(|note| ("note", note.clone()));
        let facts = facts.into_iter().chain(notes).map(|(name, value)| (name.to_owned(), value));
        out.facts(facts.chain(facts_of(&node.details)).collect())?;
        out.line("")?;
    }
    links::sort(&mut snapshot.links, Sort::Name, &names);
    snapshot.links.sort_by_key(|link| !router.node_ids.contains(&link.local_node));
    links::print(&snapshot.links, &names, false, out)?;
    Ok(print_reachable(&snapshot, out)?)
}

fn print_reachable(
    api::Snapshot { prefixes, srv6_sids, .. }: &api::Snapshot,
    out: &mut Output,
) -> io::Result<()> {
    let joined = |facts: Vec<(String, String)>| {
        facts
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| format!("{name}: {value}"))
            .collect::<Vec<_>>()
            .join("; ")
    };
    if !prefixes.is_empty() {
        let table = Table::new()
            .text("PREFIX", prefixes, |prefix| prefix.prefix.clone())
            .text("PROTOCOL", prefixes, |prefix| {
                names::place(prefix.protocol(), prefix.topology_id, &prefix.node)
            })
            .if_varied()
            .figures("METRIC", prefixes, |prefix| prefix.metric.map(|metric| metric.to_string()))
            .text("DETAILS", prefixes, |prefix| joined(facts_of(&prefix.details)))
            .if_any();
        out.line("")?;
        out.table(table)?;
    }
    if !srv6_sids.is_empty() {
        let table = Table::new()
            .text("SRV6 SID", srv6_sids, |sid| sid.sid.clone())
            .figures("BEHAVIOR", srv6_sids, |sid| sid.behavior.map(|code| code.to_string()))
            .figures("ALGORITHM", srv6_sids, |sid| sid.algorithm.map(|number| number.to_string()));
        out.line("")?;
        out.table(table)?;
    }
    Ok(())
}

pub fn node_flags(node: &api::Node) -> String {
    flags([
        (node.pseudonode, "pseudonode"),
        (node.overload, "overload"),
        (node.stale, "stale"),
        (!node.notes.is_empty(), "notes"),
    ])
}
