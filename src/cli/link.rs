//! `tedd link`: one link in full.

use std::io;

use anyhow::bail;

use super::{
    change_format, details,
    filter::parse_name,
    link_values::{self, LinkValue},
    names::{self, Names},
    output::{Fields, Output, Table, comma_list, flags, or_dash, wrap},
};
use crate::{
    api::{
        self, Attribute, Client, Contribution, LinkAttributes, ObjectKind, View,
        enum_names::short_name,
    },
    util::units,
};

/// The width of the ANNOUNCED and OBSERVED columns, at which they fit 80 columns beside the names.
const VALUE_WIDTH: usize = 26;
/// The bits of an ASLA's standard mask below this one have names in [`api::Application`].
const FIRST_UNNAMED_APPLICATION: u32 = 4;

/// The arguments that name one link.
#[derive(clap::Args)]
pub struct LinkName {
    /// A link id or local address; or, with TO, the router at the local end
    #[arg(value_parser = parse_name)]
    link: String,
    /// The router at the remote end
    #[arg(value_parser = parse_name)]
    to: Option<String>,
}

impl LinkName {
    /// The link's id or local address. A pair of routers is looked up in the TED.
    pub async fn resolve(self, client: &mut Client) -> anyhow::Result<String> {
        let Self { link: from, to: Some(to) } = self else { return Ok(self.link) };
        let local_ids = client.node(&from).await?.node_ids;
        let remote_ids = client.node(&to).await?.node_ids;
        let kinds = vec![ObjectKind::Link.into()];
        let filter = api::Filter { nodes: local_ids.clone(), kinds, ..Default::default() };
        let links = client.snapshot(View::Announced, filter).await?.links.into_iter();
        let matching = links.filter(|link| {
            local_ids.contains(&link.local_node) && remote_ids.contains(&link.remote_node)
        });
        match &matching.map(|link| link.id).collect::<Vec<_>>()[..] {
            [] => bail!("there is no link from {from} to {to}"),
            [id] => Ok(id.clone()),
            ids => bail!(
                "the link from {from} to {to} is ambiguous; the candidates are: {}",
                ids.join(", ")
            ),
        }
    }

    pub fn selector(self) -> api::LinkSelector {
        match self.to {
            Some(to) => api::LinkSelector { from: self.link, to, ..Default::default() },
            None => api::LinkSelector { id: self.link, ..Default::default() },
        }
    }
}

pub async fn show(
    client: &mut Client,
    name: LinkName,
    json: bool,
    out: &mut Output,
) -> anyhow::Result<()> {
    let id = name.resolve(client).await?;
    let response = client.link(&id).await?;
    if json {
        return Ok(out.json(&response)?);
    }
    Ok(print(response, &Names::fetch(client).await?, out)?)
}

fn print(response: api::GetLinkResponse, names: &Names, out: &mut Output) -> io::Result<()> {
    let reason = response.announced_reason();
    let link = response.link.unwrap_or_default();
    let observed = response.observed.unwrap_or_default();
    let time = units::time(response.announced_time);
    let reason = change_format::link_reason(reason, &link);
    let direction = if link.two_way { "two-way" } else { "one-way" };
    let state = flags([(true, direction), (link.stale, "stale"), (link.drained, "drained")]);
    out.escaped_line(&names.link(&link))?;
    let fields = Fields::default()
        .with("id", &link.id)
        .with("protocol", names::protocol(link.protocol(), link.topology_id, &link.local_node))
        .with_pairs(ends(&link))
        .with("state", state)
        .with("sources", comma_list(&link.sources))
        .with("announced", format!("{time} ({reason}), version {}", response.announced_version));
    out.fields(fields.wrapped())?;
    out.line("")?;
    print_views(link_values::of_link(&link).into_iter().zip(link_values::of_link(&observed)), out)?;
    for (announced, observed) in link.applications.iter().zip(&observed.applications) {
        print_application(announced, observed, out)?;
    }
    print_section("Sources of the observed values", value_sources(&response.contributions), out)?;
    let held = response.held.iter().map(|held| {
        let reason = change_format::link_reason(held.reason(), &observed);
        let time = units::time(held.until);
        let due = format!("{reason}, due at {time} (in {})", units::distance(held.until));
        (short_name(held.group().as_str_name(), "GROUP_").replace('-', " "), due)
    });
    print_section("Changes held by damping", Fields::default().with_pairs(held), out)?;
    let only_observed = observed.notes.iter().filter(|note| !link.notes.contains(note));
    let notes = Fields::default().with_each("-", &link.notes).with_each("observed", only_observed);
    print_section("Notes", notes, out)?;
    print_section("Details", details::link(&link), out)
}

/// The addresses and interface numbers of the link's two ends.
pub fn ends(link: &api::Link) -> [(&'static str, String); 2] {
    let end = |addresses: &[String], id: Option<u32>| {
        comma_list(addresses.iter().cloned().chain(id.map(|id| format!("interface {id}"))))
    };
    [
        ("local end", end(&link.local_addresses, link.local_link_id)),
        ("remote end", end(&link.remote_addresses, link.remote_link_id)),
    ]
}

/// The applications that a set of application-specific attributes (ASLA) is for.
pub fn applications(set: &api::ApplicationAttributes) -> String {
    let named = set.applications().map(|known| short_name(known.as_str_name(), "APPLICATION_"));
    let standard = set.standard_bits.iter().filter(|&&bit| bit >= FIRST_UNNAMED_APPLICATION);
    let standard = standard.map(|bit| format!("standard bit {bit}"));
    let user_defined = set.user_defined_bits.iter().map(|bit| format!("user-defined bit {bit}"));
    comma_list(named.chain(standard).chain(user_defined))
}

fn print_application(
    announced: &api::ApplicationAttributes,
    observed: &api::ApplicationAttributes,
    out: &mut Output,
) -> io::Result<()> {
    let title = format!("Application-specific values for {}", applications(announced));
    out.line(format_args!("\n{}", wrap(&title, 78).join("\n  ")))?;
    let [announced_values, observed_values] = [announced, observed]
        .map(|set| link_values::of_attributes(&set.attributes.clone().unwrap_or_default()));
    let pairs = announced_values.into_iter().zip(observed_values);
    print_views(pairs.filter(|(a, b)| a.text.is_some() || b.text.is_some()), out)?;
    let unknown = details::unknown_tlvs(&announced.unknown_tlvs);
    out.fields(Fields::default().with_pairs(unknown).wrapped())
}

/// Prints each announced value beside the observed one.
fn print_views(
    values: impl Iterator<Item = (LinkValue, LinkValue)>,
    out: &mut Output,
) -> io::Result<()> {
    let mut rows = Vec::new();
    for (announced, observed) in values {
        let name = format!("  {}", announced.name);
        let texts = [announced.text, observed.text].map(or_dash);
        let cells =
            [vec![name.as_str()], wrap(&texts[0], VALUE_WIDTH), wrap(&texts[1], VALUE_WIDTH)];
        for line in 0..cells[1].len().max(cells[2].len()) {
            rows.push(cells.each_ref().map(|cell| cell.get(line).unwrap_or(&"").to_string()));
        }
    }
    let table = Table::new(&rows)
        .text("", |[name, ..]| name.clone())
        .text("ANNOUNCED", |[_, announced, _]| announced.clone())
        .text("OBSERVED", |[.., observed]| observed.clone());
    out.table(table)
}

/// Each value's source, and below it the values from other sources that it hides.
fn value_sources(contributions: &[Contribution]) -> Fields {
    let name = |from: &Contribution| from.source.clone() + if from.stale { " (stale)" } else { "" };
    let describe = |from: &Contribution| {
        let expiry =
            from.expire_time.map(|time| format!("expires in {}", units::distance(Some(time))));
        let comment = (!from.comment.is_empty()).then(|| format!("\"{}\"", from.comment));
        comma_list([Some(name(from)), expiry, comment].into_iter().flatten())
    };
    let is_used = |from: &Contribution, attribute| from.used().any(|used| Some(used) == attribute);
    let candidates = Vec::from_iter(contributions.iter().map(|from| {
        (from, link_values::of_attributes(&from.attributes.clone().unwrap_or_default()))
    }));
    let mut fields = Fields::default();
    for (index, value) in link_values::of_attributes(&LinkAttributes::default()).iter().enumerate()
    {
        let winner = candidates.iter().find(|(from, _)| is_used(from, value.attribute));
        let Some((winner, used)) = winner else { continue };
        let losers = candidates.iter().filter(|(_, values)| values[index] != used[index]);
        let hidden = losers.filter_map(|(from, values)| {
            Some(format!("  hides {} from {}", values[index].text.as_ref()?, name(from)))
        });
        fields = fields.with(value.name, describe(winner)).with_each("", hidden);
    }
    let drains = contributions.iter().filter(|from| is_used(from, Some(Attribute::Drain)));
    fields.with_each("drain", drains.map(describe))
}

fn print_section(title: &str, fields: Fields, out: &mut Output) -> io::Result<()> {
    if fields.0.is_empty() {
        return Ok(());
    }
    out.line(format_args!("\n{title}"))?;
    out.fields(fields.wrapped())
}
