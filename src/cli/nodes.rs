//! `tedd nodes` and `tedd node`.

use std::{collections::HashMap, io};

use super::{
    details,
    filter::Filter,
    links::{self, SortKey},
    names::{self, Names},
    notes,
    output::{Fields, Output, Table, comma_list, flags, or_dash},
};
use crate::api::{self, Client, ObjectKind, View};

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    filter: Filter,
    /// Add a column with each node's id
    #[arg(long)]
    ids: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn list(client: &mut Client, args: ListArgs, out: &mut Output) -> anyhow::Result<()> {
    let kinds: &[_] =
        if args.json { &[ObjectKind::Node] } else { &[ObjectKind::Node, ObjectKind::Link] };
    let filter = args.filter.resolve(client, kinds).await?;
    let snapshot = client.snapshot(View::Announced, filter).await?;
    if args.json {
        return Ok(out.json(&snapshot)?);
    }
    Ok(print_table(&snapshot, &Names::fetch(client).await?, args.ids, out)?)
}

pub fn print_table(
    snapshot: &api::Snapshot,
    names: &Names,
    show_ids: bool,
    out: &mut Output,
) -> io::Result<()> {
    let mut link_counts: HashMap<&str, usize> = HashMap::new();
    snapshot.links.iter().for_each(|link| *link_counts.entry(&link.local_node).or_default() += 1);
    let mut nodes: Vec<&api::Node> = snapshot.nodes.iter().collect();
    nodes.sort_by_cached_key(|node| names::natural_sort_key(&names.node(&node.id)));
    let table = Table::new(&nodes)
        .text("NAME", |node| names.node(&node.id))
        .text("ROUTER ID", |node| or_dash(names.router_id(&node.id)))
        .text("IGP ID", |node| node.igp_router_id.clone())
        .text("PROTOCOL", |node| names::protocol(node.protocol(), 0, &node.id))
        .number("AS", |node| Some(node.asn))
        .number("LINKS", |node| Some(link_counts.get(node.id.as_str()).copied().unwrap_or(0)))
        .text("FLAGS", |node| node_flags(node))
        .hide_if_empty()
        .text("ID", |node| node.id.clone())
        .only_if(show_ids);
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
        out.escaped_line(&names.node(id))?;
        out.line("  The node has not been advertised; only its links have.\n")?;
    }
    for node in router.node.iter().chain(&router.other_nodes) {
        out.escaped_line(&names.node(&node.id))?;
        let fields = Fields::default()
            .with("id", &node.id)
            .with("protocol", names::protocol(node.protocol(), 0, &node.id))
            .with("AS", node.asn)
            .with("router ids", comma_list(&node.router_ids))
            .with("state", node_flags(node))
            .with("sources", comma_list(&node.sources))
            .with_each("note", &node.notes);
        out.fields(fields.with_pairs(details::node(node).0).wrapped())?;
        out.line("")?;
    }
    links::sort(&mut snapshot.links, SortKey::Name, &names);
    snapshot.links.sort_by_key(|link| !router.node_ids.contains(&link.local_node));
    links::print_table(&snapshot.links, &names, false, out)?;
    if !snapshot.prefixes.is_empty() {
        out.line("")?;
        out.table(prefix_table(&snapshot.prefixes))?;
        let name = |prefix: &api::Prefix| prefix.prefix.clone();
        notes::print(&snapshot.prefixes, "prefixes", name, |prefix| &prefix.notes, out)?;
    }
    if !snapshot.srv6_sids.is_empty() {
        let table = Table::new(&snapshot.srv6_sids).text("SRV6 SID", |sid| sid.sid.clone());
        out.line("")?;
        out.table(table.text("DETAILS", |sid| details::srv6_sid(sid).inline()))?;
        notes::print(&snapshot.srv6_sids, "SIDs", |sid| sid.sid.clone(), |sid| &sid.notes, out)?;
    }
    Ok(())
}

fn prefix_table(prefixes: &[api::Prefix]) -> Table<'_, api::Prefix> {
    Table::new(prefixes)
        .text("PREFIX", |prefix| prefix.prefix.clone())
        .text("PROTOCOL", |prefix| {
            names::protocol(prefix.protocol(), prefix.topology_id, &prefix.node)
        })
        .hide_if_uniform()
        .number("METRIC", |prefix| prefix.metric)
        .text("DETAILS", |prefix| details::prefix(prefix).inline())
        .hide_if_empty()
}

pub fn node_flags(node: &api::Node) -> String {
    flags([
        (node.pseudonode, "pseudonode"),
        (node.overload, "overload"),
        (node.stale, "stale"),
        (notes::need_attention(&node.notes), "notes"),
    ])
}
