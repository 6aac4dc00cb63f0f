//! `tedd links`, and the table of links that other commands share.

use std::io;

use foldhash::{HashMap, HashSet};

use super::{
    filter::Filter,
    names::{self, Names},
    notes,
    output::{Output, Table, flags, or_dash},
};
use crate::{
    api::{self, Client, LinkAttributes, ObjectKind, View, enum_names},
    config::values,
    util::units,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: Filter,
    /// Only links whose LBU (utilized over maximum bandwidth) is above this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    lbu_over: Option<f64>,
    /// Only links whose LRBU (RSVP-TE traffic over maximum reservable bandwidth) is above this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    lrbu_over: Option<f64>,
    /// Only links whose delay is above this, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = values::micros)]
    delay_over: Option<f64>,
    /// Only links whose loss is above this
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    loss_over: Option<f64>,
    /// Only links whose delay or loss the router marks as anomalous
    #[arg(long)]
    anomalous: bool,
    /// Only stale links: their source is down, or cannot reach their router
    #[arg(long)]
    stale: bool,
    /// Only links whose reverse direction is not advertised
    #[arg(long)]
    one_way: bool,
    /// Only drained links
    #[arg(long)]
    drained: bool,
    /// Sort by name, or by a value with the highest first
    #[arg(long, value_name = "BY")]
    sort: Option<SortKey>,
    /// announced (damped) or observed (the latest values)
    #[arg(long, value_parser = enum_names::view, default_value = "announced")]
    view: View,
    /// Add a column with each link's id
    #[arg(long)]
    ids: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum SortKey {
    Name,
    Igp,
    Delay,
    DelayVariation,
    Loss,
    Bandwidth,
    Lbu,
    Lrbu,
}

impl SortKey {
    pub fn value(self, link: &api::Link) -> Option<f64> {
        let values = attributes(link)?;
        match self {
            Self::Name => None,
            Self::Igp => values.igp_metric.map(f64::from),
            Self::Delay => values.delay_us.map(f64::from),
            Self::DelayVariation => values.delay_variation_us.map(f64::from),
            Self::Loss => values.loss_percent,
            Self::Bandwidth => values.max_bandwidth_bps,
            Self::Lbu => link.lbu_percent,
            Self::Lrbu => link.lrbu_percent,
        }
    }
}

pub async fn list(client: &mut Client, args: Args, out: &mut Output) -> anyhow::Result<()> {
    let filter = args.filter.resolve(client, &[ObjectKind::Link]).await?;
    let mut snapshot = client.snapshot(args.view, filter).await?;
    let thresholds = [
        (SortKey::Lbu, args.lbu_over),
        (SortKey::Lrbu, args.lrbu_over),
        (SortKey::Delay, args.delay_over),
        (SortKey::Loss, args.loss_over),
    ];
    snapshot.links.retain(|link| {
        thresholds.iter().all(|&(key, limit)| limit.is_none() || key.value(link) > limit)
            && (!args.anomalous || is_anomalous(link))
            && (!args.drained || link.drained)
            && (!args.stale || link.stale)
            && (!args.one_way || !link.two_way)
    });
    let names = Names::fetch(client).await?;
    if let Some(key) = args.sort.or((!args.json).then_some(SortKey::Name)) {
        sort(&mut snapshot.links, key, &names);
    }
    if args.json {
        return Ok(out.json(&snapshot)?);
    }
    if !snapshot.synced {
        tracing::warn!("the sources have not finished their first transfer; see `tedd status`");
    } else if snapshot.links.is_empty() {
        tracing::info!("no links match; `tedd status` shows what the sources have sent");
    }
    Ok(print_table(&snapshot.links, &names, args.ids, out)?)
}

pub fn sort(links: &mut [api::Link], key: SortKey, names: &Names) {
    // Nodes are far fewer than links, so the nodes are sorted by name, and the links by their ranks.
    let ids: HashSet<&String> =
        links.iter().flat_map(|link| [&link.local_node, &link.remote_node]).collect();
    let mut ids: Vec<_> =
        ids.into_iter().map(|id| (names::natural_sort_key(&names.node(id)), id.clone())).collect();
    ids.sort_unstable();
    let same_name = ids.chunk_by(|a, b| a.0 == b.0).enumerate();
    let ranks: HashMap<&String, usize> =
        same_name.flat_map(|(rank, ids)| ids.iter().map(move |(_, id)| (id, rank))).collect();
    links.sort_by_cached_key(|link| [&link.local_node, &link.remote_node].map(|id| ranks[id]));
    if key != SortKey::Name {
        let value = |link: &api::Link| key.value(link).unwrap_or(-1.0);
        links.sort_by(|a, b| value(b).total_cmp(&value(a)));
    }
}

pub fn print_table(
    links: &[api::Link],
    names: &Names,
    show_ids: bool,
    out: &mut Output,
) -> io::Result<()> {
    let has_only_min_delay =
        |values: &LinkAttributes| values.delay_us.is_none() && values.min_delay_us.is_some();
    let table = Table::new(links)
        .text("FROM", |link| names.node(&link.local_node))
        .text("TO", |link| names.node(&link.remote_node))
        .text("ADDRESS", |link| or_dash(local_end(link)))
        .text("PROTOCOL", |link| {
            names::protocol(link.protocol(), link.topology_id, &link.local_node)
        })
        .hide_if_uniform()
        .number("IGP", |link| attributes(link)?.igp_metric)
        .number("DELAY", |link| attributes(link)?.delay_us.map(units::delay))
        .number("MIN DELAY", |link| attributes(link)?.min_delay_us.map(units::delay))
        .only_if(links.iter().filter_map(attributes).any(has_only_min_delay))
        .number("VARIATION", |link| attributes(link)?.delay_variation_us.map(units::delay))
        .number("LOSS", |link| attributes(link)?.loss_percent.map(units::percent))
        .number("BANDWIDTH", |link| attributes(link)?.max_bandwidth_bps.map(units::bandwidth))
        .number("LBU", |link| link.lbu_percent.map(units::percent))
        .number("LRBU", |link| link.lrbu_percent.map(units::percent))
        .text("FLAGS", link_flags)
        .hide_if_empty()
        .text("ID", |link| link.id.clone())
        .only_if(show_ids);
    out.table(table)
}

/// The link's first local address, or its interface number if it is unnumbered.
pub fn local_end(link: &api::Link) -> Option<String> {
    link.local_addresses.first().cloned().or(link.local_link_id.map(|id| format!("if{id}")))
}

pub fn link_flags(link: &api::Link) -> String {
    flags([
        (is_anomalous(link), "anomalous"),
        (link.stale, "stale"),
        (link.drained, "drained"),
        // An egress peering link is usable without a reverse, and seldom has one.
        (!link.two_way && link.protocol() != api::Protocol::Bgp, "one-way"),
        (notes::need_attention(&link.notes), "notes"),
    ])
}

fn attributes(link: &api::Link) -> Option<&LinkAttributes> {
    link.attributes.as_ref()
}

fn is_anomalous(link: &api::Link) -> bool {
    attributes(link).is_some_and(|values| {
        values.delay_anomalous || values.min_max_delay_anomalous || values.loss_anomalous
    })
}
