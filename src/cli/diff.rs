//! `tedd diff`: how the announced view at one time differs from that at another.

use std::{collections::BTreeMap, time::SystemTime};

use super::{
    change_format::{self, ChangeFormatter},
    details,
    filter::{Filter, KindFilter},
    link, link_values, names,
    output::{Fields, Output, comma_list, or_dash},
    usage::UsageError,
};
use crate::{
    api::{self, Client, Reason, View, change::Object},
    formats::timestamp,
    util::units,
};

/// If a field's old and new value are longer than this together, only its name is printed.
const MAX_CHANGE_LENGTH: usize = 80;

#[derive(clap::Args)]
pub struct Args {
    /// The earlier time, such as "15m ago" or 2030-01-31T03:00:00Z
    #[arg(long, value_name = "TIME", value_parser = timestamp::parse_past)]
    since: SystemTime,
    /// The later time [default: now]
    #[arg(long, value_name = "TIME", value_parser = timestamp::parse_past)]
    until: Option<SystemTime>,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    kinds: KindFilter,
    /// Print a line of JSON for each change
    #[arg(long)]
    json: bool,
}

pub async fn run(client: &mut Client, args: Args, out: &mut Output) -> anyhow::Result<()> {
    let Args { since, until, filter, kinds, json } = args;
    if until.is_some_and(|until| until < since) {
        return Err(UsageError::UntilBeforeSince.into());
    }
    let filter = filter.unresolved(&kinds.kind);
    let old = client.snapshot_at(since, filter.clone()).await?;
    let new = match until {
        Some(until) => client.snapshot_at(until, filter.clone()).await?,
        None => client.snapshot(View::Announced, filter.clone()).await?,
    };
    let header = api::Change { time: new.time, version: new.version, ..Default::default() };
    let mut pairs = BTreeMap::<_, [Option<Object>; 2]>::new();
    for (side, snapshot) in [old, new].into_iter().enumerate() {
        for object in snapshot.into_objects() {
            let (key, _) = change_format::key_and_presence(&object);
            pairs.entry(key).or_default()[side] = Some(object);
        }
    }
    if pairs.is_empty() && !filter.nodes.is_empty() {
        tracing::warn!("nothing matches the filter at either time");
    }
    // The filter may leave out the nodes that give links their names.
    let mut nodes = Vec::new();
    if !json {
        nodes.extend(names::nodes_at(client, Some(since)).await?);
        nodes.extend(names::nodes_at(client, until).await?);
    }
    let mut formatter = ChangeFormatter::new(nodes);
    let [mut added, mut removed, mut changed] = [0; 3];
    for (key, [old, new]) in pairs {
        let (count, reason, text) = match (&old, &new) {
            (Some(old), Some(new)) if old != new => {
                let text = format!("{}  {}", formatter.title(new), differences(old, new));
                (&mut changed, Reason::Changed, text)
            }
            (Some(old), None) => (&mut removed, Reason::Removed, formatter.title(old)),
            (None, Some(new)) => {
                (&mut added, Reason::Added, formatter.describe(new, Reason::Added))
            }
            _ => continue,
        };
        *count += 1;
        let object = new.or_else(|| Some(change_format::removal(key)));
        let change = api::Change { reason: reason.into(), object, ..header.clone() };
        if json {
            out.json(&change)?;
        } else {
            out.escaped_line(format!("{:<8} {text}", change_format::reason(&change)).trim_end())?;
        }
    }
    out.flush()?;
    let since = units::time(Some(since));
    tracing::info!("since {since}: {added} added, {removed} removed, {changed} changed");
    Ok(())
}

/// What differs between two versions of an object.
fn differences(old: &Object, new: &Object) -> String {
    let mut changes = match (old, new) {
        (Object::Link(old), Object::Link(new)) => link_values::changes(old, new, |_| true),
        _ => Vec::new(),
    };
    for ((name, was_set), (_, is_set)) in states(old).into_iter().zip(states(new)) {
        if was_set != is_set {
            changes.push(format!("{} {name}", if is_set { "now" } else { "no longer" }));
        }
    }
    let mut by_name = BTreeMap::<String, [Vec<String>; 2]>::new();
    for (side, object) in [old, new].into_iter().enumerate() {
        for (name, value) in fields(object).0 {
            by_name.entry(name).or_default()[side].push(value);
        }
    }
    for (name, values) in by_name.into_iter().filter(|(_, [old, new])| old != new) {
        let [old, new] = values.map(|values| or_dash(Some(values.join("; "))));
        let fits = old.len() + new.len() <= MAX_CHANGE_LENGTH;
        let change = if fits { format!("{old} -> {new}") } else { "changed".to_owned() };
        changes.push(format!("{name} {change}"));
    }
    for (verb, these, others) in [("removed", old, new), ("added", new, old)] {
        let differing = notes(these).iter().filter(|note| !notes(others).contains(note));
        changes.extend(differing.map(|note| format!("{verb} note \"{note}\"")));
    }
    if changes.is_empty() { "see --json for the change".to_owned() } else { comma_list(changes) }
}

fn states(object: &Object) -> Vec<(&'static str, bool)> {
    let mut states = vec![("stale", change_format::is_stale(object))];
    match object {
        Object::Node(node) => states.push(("overloaded", node.overload)),
        Object::Link(link) => states.extend([("two-way", link.two_way), ("drained", link.drained)]),
        _ => {}
    }
    states
}

fn notes(object: &Object) -> &[String] {
    match object {
        Object::Node(node) => &node.notes,
        Object::Link(link) => &link.notes,
        Object::Prefix(prefix) => &prefix.notes,
        Object::Srv6Sid(sid) => &sid.notes,
        _ => &[],
    }
}

/// The rest of an object, apart from its id, its states, its notes and a link's TE values.
fn fields(object: &Object) -> Fields {
    let (fields, sources) = match object {
        Object::Node(node) => {
            let location = node.location.map(|at| format!("{} {}", at.latitude, at.longitude));
            let fields = details::node(node)
                .with("name", &node.name)
                .with("router ids", comma_list(&node.router_ids));
            (fields.with_each("location", location), &node.sources)
        }
        Object::Link(link) => {
            let applications = link.applications.iter().map(|set| {
                let values = link_values::summary(&set.attributes.clone().unwrap_or_default());
                (format!("values for {}", link::applications(set)), values)
            });
            let fields = details::link(link).with_pairs(link::ends(link)).with_pairs(applications);
            (fields, &link.sources)
        }
        Object::Prefix(prefix) => {
            let fields = details::prefix(prefix).with_each("metric", prefix.metric);
            (fields, &prefix.sources)
        }
        Object::Srv6Sid(sid) => (details::srv6_sid(sid), &sid.sources),
        _ => return Fields::default(),
    };
    fields.with("sources", comma_list(sources))
}
