//! The commands. Results go to standard output and all else to standard error.

mod args;
mod link;
mod links;
mod names;
mod nodes;
mod output;
mod replay;
mod status;
mod units;
mod watch;

use std::{io::Write, process::ExitCode};

use clap::Parser;

use self::{
    args::{Args, Command, Listen},
    output::Output,
};
use crate::{
    api::{self, Client},
    config::{self, Config},
    daemon::Daemon,
    demo,
    model::text::{Printable, counted},
};

/// Exit status: 0 done, 1 failed, 2 wrong usage or settings.
pub fn main() -> ExitCode {
    let Args { server, command } = Args::parse();
    let logger = tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    if matches!(command, Command::Serve { .. } | Command::Demo { .. }) {
        logger.init();
    } else {
        logger.without_time().init();
    }
    let Err(error) = run(&server, command) else { return ExitCode::SUCCESS };
    if output::is_closed(&error) {
        return ExitCode::SUCCESS;
    }
    // If standard error is closed too, the status alone must tell.
    let _ = writeln!(std::io::stderr(), "error: {}", Printable(&format!("{error:#}")));
    ExitCode::from(if error.is::<config::Error>() { 2 } else { 1 })
}

fn run(server: &str, command: Command) -> anyhow::Result<()> {
    let mut out = Output::new();
    match command {
        Command::Serve { config, capture, listen } => {
            let daemon = Daemon::new(settings(config.as_deref(), &listen)?, &capture)?;
            block_on(daemon.run())?;
        }
        Command::Demo { listen } => {
            let (config, backbone) = demo::prepare(settings(None, &listen)?);
            let daemon = Daemon::new(config, &[])?;
            let addresses = daemon.addresses()?;
            out.line(demo::introduction(&backbone, &addresses))?;
            out.flush()?;
            block_on(demo::run(daemon, backbone, addresses))?;
        }
        Command::Check { config: path } => {
            let Config { grpc, http, bgp, bmp, igp, .. } =
                settings(Some(&path), &Listen::default())?;
            let (path, peers) =
                (path.to_string_lossy(), counted(bgp.peers.len(), "BGP peer", "BGP peers"));
            let circuits = (!igp.is_empty())
                .then(|| format!(", {}", counted(igp.len(), "IGP circuit", "IGP circuits")));
            let others: String = circuits
                .into_iter()
                .chain(bmp.map(|bmp| format!(", BMP on {}", bmp.listen)))
                .collect();
            out.line(format_args!(
                "{} is valid: {peers}{others}, gRPC on {}, HTTP on {}",
                Printable(&path),
                grpc.address,
                http.address
            ))?;
        }
        Command::Replay(replay) => {
            let config = settings(replay.config.as_deref(), &Listen::default())?;
            replay::run(&replay, config, &mut out)?;
        }
        Command::Client(query) => {
            block_on(async { ask(connect(server).await?, query, &mut out).await })?
        }
    }
    Ok(out.flush()?)
}

async fn ask(mut client: Client, query: args::Query, out: &mut Output) -> anyhow::Result<()> {
    use args::Query;
    match query {
        Query::Status { json: true } => out.json(&client.status().await?)?,
        Query::Status { json: false } => status::print(&client.status().await?, out)?,
        Query::Nodes { filter, ids, json } => {
            nodes::list(&mut client, filter, ids, json, out).await?
        }
        Query::Node { name, json } => nodes::show(&mut client, &name, json, out).await?,
        Query::Links(options) => links::list(&mut client, options, out).await?,
        Query::Link { link, to, json } => {
            link::show(&mut client, &link, to.as_deref(), json, out).await?
        }
        Query::Watch { filter, kind, json } => {
            let filter = filter.resolve(&mut client, &kind).await?;
            watch::run(client, filter, json, out).await?;
        }
        Query::Snapshot { filter, kind, view, .. } => {
            let filter = filter.resolve(&mut client, &kind).await?;
            out.json(&client.snapshot(view, filter).await?)?;
        }
    }
    Ok(())
}

async fn connect(server: &str) -> anyhow::Result<Client> {
    Client::connect(server).await.map_err(|error| match error.kind() {
        api::ErrorKind::InvalidRequest => config::Error(error.to_string()).into(),
        _ => anyhow::anyhow!(
            "{error}; is `tedd serve` running there? --server or TEDD_SERVER names another"
        ),
    })
}

fn settings(path: Option<&std::path::Path>, listen: &Listen) -> Result<Config, config::Error> {
    let mut config = Config::load(path)?;
    for (listener, flag, section) in [
        (&mut config.grpc, listen.grpc_listen, "grpc"),
        (&mut config.http, listen.http_listen, "http"),
    ] {
        if let Some(address) = flag {
            *listener = listener
                .moved_to(address, section)
                .map_err(|what| config::Error(format!("--{section}-listen {what}")))?;
        }
    }
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(config)
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
