//! The commands that ask a daemon, and how they reach it.

use super::{
    args::{Format, Query},
    diff, export, history, link, links, lsps,
    names::{self, Names},
    nodes,
    output::Output,
    overrides, path, status, watch,
};
use crate::{
    api::{self, Client, ErrorKind},
    config::{self, Credentials},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching a daemon")]
pub struct Remote {
    /// The daemon to ask; with several, the first that works [default: http://127.0.0.1:50061]
    #[arg(
        long = "server",
        global = true,
        env = "TEDD_SERVER",
        hide_env_values = true,
        value_delimiter = ',',
        value_name = "URL"
    )]
    pub servers: Vec<String>,
    #[command(flatten)]
    pub credentials: Credentials,
}

impl Remote {
    pub async fn ask(self, query: Query, out: &mut Output) -> anyhow::Result<()> {
        if let Query::Path(args) = &query {
            args.check()?;
        }
        let servers = if self.servers.is_empty() {
            api::DEFAULT_SERVER.to_owned()
        } else {
            self.servers.join(",")
        };
        let connector = self.credentials.read().map_err(config::Error)?;
        let endpoints =
            connector.endpoints(&servers).map_err(|error| config::Error(error.to_string()))?;
        let is_plain = endpoints.iter().any(|(url, _)| url.starts_with("http:"));
        let result = match connector.connect(&servers).await {
            Ok(client) => ask(client, endpoints.len(), query, out).await,
            Err(error) => Err(error.into()),
        };
        result.map_err(|error| {
            match error.downcast_ref().and_then(|error| self.advice(error, is_plain)) {
                Some(advice) => anyhow::anyhow!("{error}; {advice}"),
                None => error,
            }
        })
    }

    fn advice(&self, error: &api::Error, is_plain: bool) -> Option<&'static str> {
        let says = |words| error.to_string().contains(words);
        match error.kind() {
            ErrorKind::Denied if says("client certificate") => {
                Some("--cert-file and --key-file give one")
            }
            ErrorKind::Denied if self.credentials.token_file.is_none() => {
                Some("--token-file or TEDD_TOKEN_FILE names a file with the token")
            }
            ErrorKind::Unavailable if says("UnknownIssuer") => {
                Some("--ca-file or TEDD_CA_FILE names the authority")
            }
            ErrorKind::Unavailable if says("certificate") || says("TLS") => None,
            ErrorKind::Unavailable if says("cannot reach") || says("refused") => {
                Some("is `tedd serve` running there? --server or TEDD_SERVER names another")
            }
            ErrorKind::Unavailable if says("no connection") && is_plain => {
                Some("if the daemon has TLS, its address begins with https://")
            }
            // In TLS 1.3 the refusal comes after the handshake, and a broken pipe may hide it.
            ErrorKind::Unavailable
                if says("no connection") && self.credentials.cert_file.is_some() =>
            {
                Some("the daemon's log says if it has refused the certificate")
            }
            _ => None,
        }
    }
}

async fn ask(
    mut client: Client,
    servers: usize,
    query: Query,
    out: &mut Output,
) -> anyhow::Result<()> {
    match query {
        Query::Status { json } => {
            let answer = client.status().await?;
            if servers > 1 {
                tracing::info!("this is the status of {}", client.server());
            }
            if json { out.json(&answer)? } else { status::print(&answer, out)? }
        }
        Query::Nodes { filter, ids, json } => {
            nodes::list(&mut client, filter, ids, json, out).await?
        }
        Query::Node { name, json } => nodes::show(&mut client, &name, json, out).await?,
        Query::Links(options) => links::list(&mut client, options, out).await?,
        Query::Link { link, to, json } => {
            link::show(&mut client, &link, to.as_deref(), json, out).await?
        }
        Query::Path(args) => path::run(&mut client, *args, out).await?,
        Query::Watch { filter, kinds, json } => {
            let filter = filter.resolve(&mut client, &kinds.kind).await?;
            watch::run(client, filter, json, out).await?;
        }
        Query::Snapshot { filter, kinds, view, at, format, .. } => {
            let snapshot = match at {
                Some(_) if view == api::View::Observed => {
                    return Err(
                        config::Error("only the announced view has a history".to_owned()).into()
                    );
                }
                Some(time) => client.snapshot_at(time, filter.unresolved(&kinds.kind)).await?,
                None => {
                    let filter = filter.resolve(&mut client, &kinds.kind).await?;
                    client.snapshot(view, filter).await?
                }
            };
            // A filter may leave out the nodes that links lead to.
            let nodes = if format == Format::Json {
                Vec::new()
            } else {
                names::nodes_at(&mut client, at).await?
            };
            export::print(&snapshot, &Names::new(&nodes), format, out)?;
        }
        Query::Lsps(args) => lsps::list(&mut client, args, out).await?,
        Query::Lsp(command) => lsps::run(&mut client, command, out).await?,
        Query::History(args) => history::run(&mut client, args, out).await?,
        Query::Diff(args) => diff::run(&mut client, args, out).await?,
        Query::Override(command) => overrides::run(&mut client, command, out).await?,
    }
    Ok(())
}
