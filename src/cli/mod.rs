//! The commands. Results go to standard output and all else to standard error.

mod agent;
mod args;
mod export;
mod link;
mod links;
mod names;
mod nodes;
mod output;
mod overrides;
mod replay;
mod status;
mod watch;

use std::{io::Write, path::PathBuf, process::ExitCode};

use clap::Parser;

use self::{
    args::{Args, Command, Format, Listen},
    names::Names,
    output::Output,
};
use crate::{
    api::{self, Client},
    config::{self, Config},
    daemon::Daemon,
    demo,
    model::text::{Printable, counted},
};

/// The daemons that the flags name.
struct Remote {
    servers: Vec<String>,
    token_file: Option<PathBuf>,
}

/// Exit status: 0 done, 1 failed, 2 wrong usage or settings.
pub fn main() -> ExitCode {
    let Args { server, token_file, command } = Args::parse();
    let logger = tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    if matches!(command, Command::Serve { .. } | Command::Demo { .. } | Command::Agent(_)) {
        logger.init();
    } else {
        logger.without_time().init();
    }
    let Err(error) = run(Remote { servers: server, token_file }, command) else {
        return ExitCode::SUCCESS;
    };
    if output::is_closed(&error) {
        return ExitCode::SUCCESS;
    }
    // If standard error is closed too, the status alone must tell.
    let _ = writeln!(std::io::stderr(), "error: {}", Printable(&format!("{error:#}")));
    ExitCode::from(if error.is::<config::Error>() { 2 } else { 1 })
}

fn run(remote: Remote, command: Command) -> anyhow::Result<()> {
    let mut out = Output::new();
    match command {
        Command::Serve { config, capture, topology, listen, reading } => {
            let mut config = settings(config.as_deref(), &listen)?;
            config.capture.topology = reading.options();
            let files = capture
                .into_iter()
                .map(|path| (path, false))
                .chain(topology.into_iter().map(|path| (path, true)));
            block_on(Daemon::new(config, &files.collect::<Vec<_>>())?.run())?;
        }
        Command::Agent(args) => {
            let config = settings(args.config.as_deref(), &Listen::default())?;
            block_on(agent::run(args, config, remote))?;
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
            let Config { grpc, http, bgp, bmp, igp, netlink, overrides, .. } =
                settings(Some(&path), &Listen::default())?;
            let (path, peers) =
                (path.to_string_lossy(), counted(bgp.peers.len(), "BGP peer", "BGP peers"));
            let counts = [
                (igp.len(), "IGP circuit", "IGP circuits"),
                (netlink.len(), "netlink rule", "netlink rules"),
                (overrides.len(), "override", "overrides"),
            ];
            let others: String = (counts.into_iter().filter(|(count, ..)| *count > 0))
                .map(|(count, one, many)| format!(", {}", counted(count, one, many)))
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
            let has_token = remote.token_file.is_some();
            block_on(async { ask(connect(remote).await?, query, &mut out).await }).map_err(
                |error| {
                    let is_denied =
                        error.downcast_ref().map(api::Error::kind) == Some(api::ErrorKind::Denied);
                    match is_denied && !has_token {
                        true => anyhow::anyhow!(
                            "{error}; --token-file or TEDD_TOKEN_FILE names a file with the token"
                        ),
                        false => error,
                    }
                },
            )?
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
        Query::Snapshot { filter, kind, view, format, .. } => {
            let filter = filter.resolve(&mut client, &kind).await?;
            let snapshot = client.snapshot(view, filter).await?;
            // A filter may leave out the nodes that links lead to.
            let names = if format == Format::Json {
                Names::new([])
            } else {
                Names::fetch(&mut client).await?
            };
            export::print(&snapshot, &names, format, out)?;
        }
        Query::Override(command) => overrides::run(&mut client, command, out).await?,
    }
    Ok(())
}

async fn connect(Remote { servers, token_file }: Remote) -> anyhow::Result<Client> {
    let server = match &servers[..] {
        [] => api::DEFAULT_SERVER,
        [server] => server,
        _ => {
            return Err(config::Error(
                "this command asks one server; only an agent takes several".to_owned(),
            )
            .into());
        }
    };
    let token = token_file.as_deref().map(config::read_token).transpose();
    let token = token.map_err(|what| config::Error(format!("the token file {what}")))?;
    let client = Client::connect(server).await.map_err(|error| match error.kind() {
        api::ErrorKind::InvalidRequest => config::Error(error.to_string()).into(),
        _ => anyhow::anyhow!(
            "{error}; is `tedd serve` running there? --server or TEDD_SERVER names another"
        ),
    })?;
    Ok(match token {
        Some(token) => client.with_token(&token)?,
        None => client,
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
