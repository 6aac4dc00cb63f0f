//! `tedd lsps` and `tedd lsp`.

use std::{io, net::IpAddr};

use anyhow::bail;

use super::{
    details,
    filter::parse_name,
    output::{Fields, Output, Table, comma_list, flags, or_dash},
    path::{self, PathOptions},
};
use crate::{
    api::{self, Client, Lsp, LspHealth, SetupType, enum_names::short_name},
    model::text::{Printable, quoted},
    util::units::{self, delay, percent},
};

#[derive(clap::Args)]
pub struct ListArgs {
    /// Only the LSPs of the router whose PCEP session has this address
    #[arg(long, value_name = "ADDRESS")]
    pcc: Option<IpAddr>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show one LSP: its route, links, constraints and values
    Show(LspArgs),
    /// Compute a path, and have its head end set up an LSP on it
    Create(Box<CreateArgs>),
    /// Have a router remove an LSP that was set up with `tedd lsp create`
    Delete {
        #[command(flatten)]
        lsp: LspArgs,
        /// Remove the LSP even if the daemon has no record of creating it
        #[arg(long)]
        force: bool,
    },
}

#[derive(clap::Args)]
pub struct LspArgs {
    /// The LSP's name
    name: String,
    /// The address of the head end's PCEP session, if the other arguments do not identify it
    #[arg(long, value_name = "ADDRESS")]
    pcc: Option<IpAddr>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct CreateArgs {
    #[command(flatten)]
    lsp: LspArgs,
    /// The head end: a host name, router id, interface address or node id
    #[arg(value_parser = parse_name)]
    from: String,
    /// The tail end; the LSP ends at this address, or at the router id if a name is given
    #[arg(value_parser = parse_name)]
    to: String,
    /// The path setup type [default: sr if the router supports it]
    #[arg(long)]
    setup: Option<SetupArg>,
    /// The color of the SR policy
    #[arg(long, value_name = "N")]
    color: Option<u32>,
    #[command(flatten)]
    options: PathOptions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SetupArg {
    Sr,
    RsvpTe,
}

pub async fn list(client: &mut Client, args: ListArgs, out: &mut Output) -> anyhow::Result<()> {
    let request = api::ListLspsRequest { pcc: or_empty(args.pcc), ..Default::default() };
    let lsps = client.lsps(request).await?;
    if args.json {
        return Ok(out.json(&api::ListLspsResponse { lsps, ..Default::default() })?);
    } else if lsps.is_empty() {
        tracing::info!("no router reports an LSP; `tedd status` shows the PCEP sessions");
        return Ok(());
    }
    let mut table = Table::new(&lsps)
        .text("PCC", |lsp| lsp.pcc.clone())
        .text("NAME", |lsp| lsp.name.clone())
        .text("TO", |lsp| or_dash(Some(&lsp.to)))
        .text("SETUP", setup_type)
        .text("STATE", state)
        .text("HEALTH", health);
    for (index, title) in ["DELAY", "VARIATION", "LOSS", "LBU", "LRBU"].into_iter().enumerate() {
        table = table.number(title, |lsp| Some(metrics(lsp)[index].1.clone())).hide_if_empty();
    }
    table = table.text("PATH", |lsp| or_dash(Some(lsp.routers.join(" "))));
    out.table(table.text("FLAGS", lsp_flags).hide_if_empty())?;
    let unhealthy: Vec<_> =
        lsps.iter().filter(|lsp| lsp.health() != LspHealth::Ok && !lsp.notes.is_empty()).collect();
    if !unhealthy.is_empty() {
        out.line("")?;
    }
    Ok(unhealthy.iter().try_for_each(|lsp| {
        out.escaped_line(&format!("{} at {}: {}", lsp.name, lsp.pcc, lsp.notes.join("; ")))
    })?)
}

pub async fn run(client: &mut Client, command: Command, out: &mut Output) -> anyhow::Result<()> {
    match command {
        Command::Show(LspArgs { name, pcc, json }) => {
            let pcc = or_empty(pcc);
            let request = api::ListLspsRequest { name: name.clone(), pcc, ..Default::default() };
            let lsps = client.lsps(request).await?;
            match &lsps[..] {
                [] => bail!("no router reports an LSP called {}", quoted(&name)),
                _ if json => out.json(&api::ListLspsResponse { lsps, ..Default::default() })?,
                _ => lsps.iter().try_for_each(|lsp| print(lsp, out))?,
            }
        }
        Command::Create(args) => create(client, *args, out).await?,
        Command::Delete { lsp: LspArgs { name, pcc, json }, force } => {
            let request = api::DeleteLspRequest { name, pcc: or_empty(pcc), force };
            let response = client.delete_lsp(request).await?;
            match &response.lsp {
                Some(lsp) if !json => {
                    out.escaped_line(&format!("{} has removed LSP {}", lsp.pcc, lsp.name))?
                }
                _ => out.json(&response)?,
            }
        }
    }
    Ok(())
}

async fn create(client: &mut Client, args: CreateArgs, out: &mut Output) -> anyhow::Result<()> {
    let CreateArgs { lsp: LspArgs { name, pcc, json }, from, to, setup, color, options } = args;
    let setup_type = i32::from(match setup {
        Some(SetupArg::Sr) => SetupType::Sr,
        Some(SetupArg::RsvpTe) => SetupType::RsvpTe,
        None => SetupType::Unspecified,
    });
    let request = Some(options.request(&from, &to));
    let request = api::CreateLspRequest { name, request, setup_type, color, pcc: or_empty(pcc) };
    let response = client.create_lsp(request).await?;
    if json {
        out.json(&response)?;
    }
    let style = path::Style { options: &options, show_ids: false, json };
    if let Some(failure) = path::print_path(&response.answer.unwrap_or_default(), style, out)? {
        bail!("{}", Printable(&failure));
    }
    let Some(lsp) = response.lsp.filter(|_| !json) else { return Ok(()) };
    let Lsp { pcc, name, route, .. } = &lsp;
    let route = route.join(" ");
    let state = state(&lsp);
    Ok(out.escaped_line(&format!("{pcc} has LSP {name} on the route {route}; it is {state}"))?)
}

fn print(lsp: &Lsp, out: &mut Output) -> io::Result<()> {
    out.escaped_line(&format!("{} (PLSP-ID {} at {})", lsp.name, lsp.id, lsp.pcc))?;
    let constraints = lsp.constraints.clone().unwrap_or_default();
    let api::Constraints { exclude_any, include_any, include_all, .. } = &constraints;
    let objectives =
        lsp.objectives().map(|objective| short_name(objective.as_str_name(), "OBJECTIVE_"));
    let bandwidth = Some(constraints.bandwidth_bps).filter(|&bps| bps > 0.0);
    let excluded = constraints.exclude_nodes.iter().chain(&constraints.exclude_links);
    let age = lsp.update_time.map(|time| units::distance(Some(time)));
    let fields = Fields::default()
        .with("from", &lsp.from)
        .with("to", &lsp.to)
        .with("setup", setup_type(lsp))
        .with("state", state(lsp))
        .with("health", health(lsp))
        .with("flags", lsp_flags(lsp))
        .with("route", lsp.route.join(" "))
        .with("path", lsp.routers.join(" "))
        .with("objective", comma_list(objectives))
        .with_each("bandwidth", bandwidth.map(units::bandwidth))
        .with("excluded", comma_list(excluded))
        .with_pairs(details::affinities(exclude_any, include_any, include_all).0)
        .with_pairs(metrics(lsp))
        .with_each("updates sent", age.map(|age| format!("{}, the last {age} ago", lsp.updates)))
        .with_each("link", lsp.path.iter().flat_map(|path| &path.links))
        .with_each("note", &lsp.notes);
    out.fields(fields)
}

/// The values of the LSP's path, each with its bound. The first five are columns of `tedd lsps`.
fn metrics(lsp: &Lsp) -> [(&'static str, String); 8] {
    let path = lsp.path.clone().unwrap_or_default();
    let bounds = lsp.constraints.clone().unwrap_or_default();
    let count = |number: u32| number.to_string();
    let variation = with_bound(path.delay_variation_us, bounds.max_delay_variation_us, delay);
    [
        ("delay", with_bound(path.delay_us, bounds.max_delay_us, delay)),
        ("delay variation", variation),
        ("loss", with_bound(path.loss_percent, bounds.max_loss_percent, percent)),
        ("LBU", with_bound(path.max_lbu_percent, bounds.max_lbu_percent, percent)),
        ("LRBU", with_bound(path.max_lrbu_percent, bounds.max_lrbu_percent, percent)),
        ("hops", with_bound((path.hops > 0).then_some(path.hops), bounds.max_hops, count)),
        ("IGP metric", with_bound(path.igp_metric, bounds.max_igp_metric, count)),
        ("TE metric", with_bound(path.te_metric, bounds.max_te_metric, count)),
    ]
}

/// Such as `8 ms (max 6 ms)`; empty if there is neither a value nor a bound.
fn with_bound<T>(value: Option<T>, bound: Option<T>, format: fn(T) -> String) -> String {
    match bound {
        Some(bound) => format!("{} (max {})", or_dash(value.map(format)), format(bound)),
        None => value.map(format).unwrap_or_default(),
    }
}

fn lsp_flags(lsp: &Lsp) -> String {
    flags([(lsp.delegated, "delegated"), (lsp.created, "created"), (lsp.stranded, "stranded")])
}

fn setup_type(lsp: &Lsp) -> String {
    short_name(lsp.setup_type().as_str_name(), "SETUP_TYPE_")
}

fn state(lsp: &Lsp) -> String {
    short_name(lsp.state().as_str_name(), "LSP_STATE_").replace("unspecified", "-")
}

fn health(lsp: &Lsp) -> String {
    short_name(lsp.health().as_str_name(), "LSP_HEALTH_").replace("unspecified", "-")
}

fn or_empty(pcc: Option<IpAddr>) -> String {
    pcc.map(|address| address.to_string()).unwrap_or_default()
}
