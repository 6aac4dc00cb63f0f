//! The `tedd` command line. Results go to standard output, and everything else to standard error.

mod agent;
mod args;
mod change_format;
mod check;
mod code_points;
mod details;
mod diff;
mod filter;
mod history;
mod link;
mod link_values;
mod links;
mod log;
mod lsps;
mod mrt;
mod names;
mod nodes;
mod notes;
mod output;
mod overrides;
mod path;
mod reconnect;
mod remote;
mod replay;
mod snapshot;
mod status;
mod usage;
mod watch;

use std::{path::Path, process::ExitCode, sync::Arc};

use clap::{CommandFactory, Parser};

use self::{
    args::{Args, ClientCommand, Command, ListenOptions},
    output::Output,
    remote::Remote,
    usage::UsageError,
};
use crate::{
    config::{self, Config},
    daemon::{Daemon, Loader},
    demo,
};

/// Runs the command line. The exit status is 0 on success, 1 on failure, and 2 for wrong usage or
/// settings.
pub fn main() -> ExitCode {
    let Args { mut remote, log, command } = Args::parse();
    remote.credentials = remote.credentials.without_empty();
    remote.servers.retain(|server| !server.is_empty());
    log.start(matches!(command, Command::Serve { .. } | Command::Demo { .. } | Command::Agent(_)));
    match run(remote, command) {
        Err(error) if !output::is_broken_pipe(&error) => {
            log.report_error(&error);
            let is_usage = error.is::<UsageError>() || error.is::<config::Error>();
            ExitCode::from(if is_usage { 2 } else { 1 })
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run(remote: Remote, command: Command) -> anyhow::Result<()> {
    let mut out = Output::new();
    match command {
        Command::Serve { config, capture, topology, listen, topology_options } => {
            let loader: Loader = Arc::new(move || load_config(config.as_deref(), &listen));
            let mut config = loader()?;
            config.capture.topology = topology_options.read_options();
            let captures = capture.into_iter().map(|path| (path, false));
            let topologies = topology.into_iter().map(|path| (path, true));
            let files: Vec<_> = captures.chain(topologies).collect();
            block_on(Daemon::new(config, &files)?.run(Some(loader)))?;
        }
        Command::Agent(args) => {
            let config = load_config(args.config.as_deref(), &ListenOptions::default())?;
            block_on(agent::run(args, config, remote))?;
        }
        Command::Demo { listen } => {
            let folder = tempfile::tempdir().ok();
            let state_dir = folder.as_ref().map(|folder| folder.path());
            let (config, backbone) = demo::prepare(load_config(None, &listen)?, state_dir);
            let daemon = Daemon::new(config, &[])?;
            let addresses = daemon.addresses()?;
            out.line(demo::introduction(&backbone, &addresses))?;
            out.flush()?;
            block_on(demo::run(daemon, backbone, addresses))?;
        }
        Command::Check { config: path } => {
            let config = load_config(Some(&path), &ListenOptions::default())?;
            out.escaped_line(&format!("{} is valid: {}", path.display(), check::summary(&config)))?;
        }
        Command::Replay(args) => {
            let config = load_config(args.config.as_deref(), &ListenOptions::default())?;
            replay::run(&args, config, &mut out)?;
        }
        Command::Client(command) => block_on(run_client(&remote, command, &mut out))?,
        Command::Completions { shell } => {
            // The generator panics if its output is closed, so it writes to a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Args::command(), "tedd", &mut script);
            out.writer().write_all(&script)?;
        }
        Command::Manual { folder } => clap_mangen::generate_to(Args::command(), folder)?,
    }
    Ok(out.flush()?)
}

async fn run_client(
    remote: &Remote,
    command: ClientCommand,
    out: &mut Output,
) -> anyhow::Result<()> {
    match &command {
        ClientCommand::Path(args) => args.check()?,
        ClientCommand::Snapshot(args) => args.format.check_output()?,
        _ => {}
    }
    let dispatch = async |client: &mut _| match command {
        ClientCommand::Status { json } => {
            status::run(client, remote.servers.len() > 1, json, out).await
        }
        ClientCommand::Nodes(args) => nodes::list(client, args, out).await,
        ClientCommand::Node { name, json } => nodes::show(client, &name, json, out).await,
        ClientCommand::Links(args) => links::list(client, args, out).await,
        ClientCommand::Link { link, json } => link::show(client, link, json, out).await,
        ClientCommand::Path(args) => path::run(client, *args, out).await,
        ClientCommand::Watch(args) => watch::run(client, args, out).await,
        ClientCommand::Snapshot(args) => snapshot::run(client, args, out).await,
        ClientCommand::Lsps(args) => lsps::list(client, args, out).await,
        ClientCommand::Lsp(command) => lsps::run(client, command, out).await,
        ClientCommand::History(args) => history::run(client, args, out).await,
        ClientCommand::Diff(args) => diff::run(client, args, out).await,
        ClientCommand::Override(command) => overrides::run(client, command, out).await,
    };
    remote.with_client(dispatch).await
}

/// Loads the settings, applies `--grpc-listen` and `--http-listen`, and logs any warnings.
fn load_config(path: Option<&Path>, listen: &ListenOptions) -> Result<Config, config::Error> {
    let mut config = Config::load(path)?;
    for (listener, flag, section) in [
        (&mut config.grpc, listen.grpc_listen, "grpc"),
        (&mut config.http, listen.http_listen, "http"),
    ] {
        if let Some(address) = flag {
            listener.set_address(address, &format!("--{section}-listen"))?;
        }
    }
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(config)
}

fn block_on(future: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(future);
    runtime.shutdown_background();
    result
}
