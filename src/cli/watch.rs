//! `tedd watch`: a line for each object, and then for each change. It outlasts a restart of the
//! daemon, and its lines always add up to the TED.

use std::{
    collections::{BTreeMap, HashMap},
    io,
    os::fd::AsFd,
    time::Duration,
};

use tokio::{io::Interest, net::unix::pipe};

use super::{
    link, links,
    names::{self, Names},
    nodes,
    output::{Output, flags},
};
use crate::{
    api::{self, Client, ErrorKind, Reason, change::Object, watch_response::Event},
    formats::units,
    model::{Kind, LinkKey, text::Printable},
};

const RETRY: Duration = Duration::from_secs(1);
/// The values that a line shows of a link that has no earlier line.
const MAIN_VALUES: [&str; 4] = ["delay", "loss", "LBU", "LRBU"];

pub async fn run(
    mut client: Client,
    filter: api::Filter,
    json: bool,
    out: &mut Output,
) -> anyhow::Result<()> {
    // The filter may hide the nodes that give links their names.
    let nodes = if json { Vec::new() } else { names::all_nodes(&mut client).await? };
    let prose = (!json).then(|| Prose {
        nodes: nodes.into_iter().map(|node| (node.id.clone(), node)).collect(),
        ..Prose::default()
    });
    let mut watcher = Watcher {
        out,
        prose,
        cursor: None,
        known: BTreeMap::new(),
        heading: None,
        connected: true,
    };
    let follow = async {
        loop {
            let Err(error) = watcher.follow(&mut client, &filter).await;
            if error
                .downcast_ref::<api::Error>()
                .is_none_or(|error| error.kind() != ErrorKind::Unavailable)
            {
                return Err(error);
            }
            if std::mem::take(&mut watcher.connected) {
                tracing::warn!("{}; trying again every second", Printable(&error.to_string()));
            }
            tokio::time::sleep(RETRY).await;
        }
    };
    tokio::select! {
        result = follow => result,
        () = reader_gone() => Ok(()),
    }
}

/// Ends when standard output is a pipe that nobody reads any more, though nothing is being written.
async fn reader_gone() {
    match io::stdout().as_fd().try_clone_to_owned().and_then(pipe::Sender::from_owned_fd_unchecked)
    {
        Ok(stdout) if stdout.ready(Interest::ERROR).await.is_ok() => {}
        _ => std::future::pending().await,
    }
}

struct Watcher<'a> {
    out: &'a mut Output,
    prose: Option<Prose>,
    cursor: Option<api::Cursor>,
    /// What has been printed as existing, and whether the present snapshot has confirmed it.
    known: BTreeMap<(Kind, String), bool>,
    /// The time and version of the snapshot that is arriving.
    heading: Option<api::Change>,
    connected: bool,
}

impl Watcher<'_> {
    async fn follow(
        &mut self,
        client: &mut Client,
        filter: &api::Filter,
    ) -> anyhow::Result<std::convert::Infallible> {
        let mut watch = client.watch(filter.clone(), self.cursor).await?;
        if !std::mem::replace(&mut self.connected, true) {
            tracing::info!("connected again");
        }
        self.heading = None;
        loop {
            match watch.next().await?.event {
                Some(Event::Reset(reset)) => {
                    tracing::warn!("starting anew: {}", Printable(&reset.cause));
                    (self.cursor, self.heading) = (None, None);
                }
                Some(Event::Snapshot(chunk)) => self.chunk(chunk)?,
                Some(Event::Synced(mark)) => {
                    self.remove_unconfirmed()?;
                    self.cursor = mark.cursor;
                }
                Some(Event::Changes(set)) => {
                    set.changes.into_iter().try_for_each(|change| self.print(change))?;
                    // A part of a set cannot be resumed from.
                    self.cursor = set.cursor;
                }
                None => {}
            }
            self.out.flush()?;
        }
    }

    fn chunk(&mut self, chunk: api::Snapshot) -> io::Result<()> {
        let heading = api::Change {
            time: chunk.time,
            version: chunk.version,
            reason: Reason::Snapshot.into(),
            ..Default::default()
        };
        if self.heading.replace(heading.clone()).is_none() {
            self.known.values_mut().for_each(|confirmed| *confirmed = false);
        }
        let nodes = chunk.nodes.into_iter().map(Object::Node);
        let links = chunk.links.into_iter().map(|link| Object::Link(link.into()));
        let (prefixes, sids) = (
            chunk.prefixes.into_iter().map(Object::Prefix),
            chunk.srv6_sids.into_iter().map(Object::Srv6Sid),
        );
        let mut objects = nodes.chain(links).chain(prefixes).chain(sids);
        objects.try_for_each(|object| {
            self.print(api::Change { object: Some(object), ..heading.clone() })
        })
    }

    fn remove_unconfirmed(&mut self) -> io::Result<()> {
        let Some(heading) = self.heading.take() else { return Ok(()) };
        let gone: Vec<_> = self.known.extract_if(.., |_, confirmed| !*confirmed).collect();
        gone.into_iter().try_for_each(|((kind, id), _)| {
            let object = match kind {
                Kind::Node => Object::RemovedNode(id),
                Kind::Link => Object::RemovedLink(id),
                Kind::Prefix => Object::RemovedPrefix(id),
                Kind::Sid => Object::RemovedSrv6Sid(id),
            };
            self.print(api::Change {
                reason: Reason::Removed.into(),
                object: Some(object),
                ..heading.clone()
            })
        })
    }

    fn print(&mut self, change: api::Change) -> io::Result<()> {
        let Some(object) = &change.object else { return Ok(()) };
        let (kind, id, exists) = match object {
            Object::Node(node) => (Kind::Node, &node.id, true),
            Object::Link(link) => (Kind::Link, &link.id, true),
            Object::Prefix(prefix) => (Kind::Prefix, &prefix.id, true),
            Object::Srv6Sid(sid) => (Kind::Sid, &sid.id, true),
            Object::RemovedNode(id) => (Kind::Node, id, false),
            Object::RemovedLink(id) => (Kind::Link, id, false),
            Object::RemovedPrefix(id) => (Kind::Prefix, id, false),
            Object::RemovedSrv6Sid(id) => (Kind::Sid, id, false),
        };
        let key = (kind, id.clone());
        if exists {
            self.known.insert(key, true)
        } else {
            self.known.remove(&key)
        };
        let Some(prose) = &mut self.prose else { return self.out.json(&change) };
        let line = format!(
            "{}  {:<11} {}",
            units::time(change.time),
            link::reason(change.reason()),
            prose.describe(object)
        );
        self.out.text(line.trim_end())
    }
}

/// Puts changes into words.
#[derive(Default)]
struct Prose {
    nodes: HashMap<String, api::Node>,
    /// Rebuilt when next needed after a node has changed.
    names: Option<Names>,
    values: HashMap<String, Vec<link::Row>>,
}

impl Prose {
    fn describe(&mut self, object: &Object) -> String {
        match object {
            Object::Node(node) => {
                let same = |old: api::Node| {
                    (old.name, old.router_ids) == (node.name.clone(), node.router_ids.clone())
                };
                if !self.nodes.insert(node.id.clone(), node.clone()).is_some_and(same) {
                    self.names = None;
                }
                format!("node {}  {}", self.node_alone(&node.id), nodes::node_flags(node))
            }
            Object::Link(link) => {
                let end = links::local_end(link).map(|end| format!(" ({end})")).unwrap_or_default();
                format!(
                    "link {}{end}  {}  {}",
                    self.names().link(link),
                    self.news(link),
                    links::link_flags(link)
                )
            }
            Object::Prefix(prefix) => {
                format!(
                    "prefix {} at {}  {}",
                    prefix.prefix,
                    self.names().node(&prefix.node),
                    flags([(prefix.stale, "stale")])
                )
            }
            Object::Srv6Sid(sid) => format!(
                "SID {} at {}  {}",
                sid.sid,
                self.names().node(&sid.node),
                flags([(sid.stale, "stale")])
            ),
            Object::RemovedNode(id) => format!("node {}", self.node_alone(id)),
            Object::RemovedLink(id) => {
                self.values.remove(id);
                let ends = id.parse::<LinkKey>().map(|key| {
                    [key.local, key.remote].map(|node| self.names().node(&node.to_string()))
                });
                format!("link {}  {id}", ends.unwrap_or_default().join(" -> "))
            }
            Object::RemovedPrefix(id) => format!("prefix {id}"),
            Object::RemovedSrv6Sid(id) => format!("SID {id}"),
        }
    }

    /// The values that differ from the link's last line.
    fn news(&mut self, link: &api::Link) -> String {
        let rows = link::rows(link);
        let parts: Vec<String> = match self.values.insert(link.id.clone(), rows.clone()) {
            Some(earlier) => {
                let changed = earlier.into_iter().zip(rows).filter(|(old, new)| old != new);
                changed
                    .map(|((name, _, old), (.., new))| {
                        format!(
                            "{name} {} -> {}",
                            old.as_deref().unwrap_or("-"),
                            new.as_deref().unwrap_or("-")
                        )
                    })
                    .collect()
            }
            None => {
                let main = rows.into_iter().filter(|(name, ..)| MAIN_VALUES.contains(name));
                main.filter_map(|(name, _, value)| Some(format!("{name} {}", value?))).collect()
            }
        };
        parts.join(", ")
    }

    /// Names a node without a look at all the others, which a burst of nodes would make slow.
    fn node_alone(&self, id: &str) -> String {
        format!("{}  {id}", Names::new(self.nodes.get(id)).node(id))
    }

    fn names(&mut self) -> &Names {
        self.names.get_or_insert_with(|| Names::new(self.nodes.values()))
    }
}
