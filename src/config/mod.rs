//! The settings file: read strictly, with every error naming its key and line.

mod bgp;
mod bmp;
mod consumer;
mod credentials;
mod damping;
mod deserializer;
mod document;
mod error;
mod igp;
mod key;
mod listener;
mod nats;
mod netlink;
mod overrides;
mod paths;
mod pcep;
mod router;
mod state;
#[cfg(test)]
mod tests;
mod tls;
mod token;
pub mod values;

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde::Deserialize;

pub use self::{
    credentials::Credentials,
    error::Error,
    listener::Listener,
    netlink::{Agent, netlink_rules},
};
use self::{
    document::Document,
    error::{Cause, Result},
    values::Timespan,
};
use crate::{
    collect,
    formats::text::{self, Decoded},
    model::Overlay,
    server::{self, peer_descriptions::Descriptions, quota::Limits},
    store, ted,
};

/// The largest settings file. A thousand peers take a tenth of this.
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub struct Config {
    pub grpc: Listener,
    pub http: Listener,
    /// How many links get Prometheus series; `None` if they are switched off.
    pub max_link_metrics: Option<usize>,
    pub bgp: crate::bgp::Settings,
    pub bmp: Option<collect::bmp::Settings>,
    pub igp: Vec<collect::igp::Settings>,
    pub netlink: Vec<collect::netlink::Rule>,
    pub agent: Agent,
    /// The overrides, each with its expiry time.
    pub overrides: Vec<(Overlay, Option<SystemTime>)>,
    pub is_writable: bool,
    pub limits: Limits,
    pub paths: server::paths::Settings,
    pub pcep: Option<crate::pce::Settings>,
    pub nats: Option<crate::nats::Settings>,
    pub router_locations: Vec<server::map::RouterLocation>,
    pub state: Option<store::Settings>,
    pub capture: collect::capture::Settings,
    pub ted: ted::Settings,
    pub descriptions: Descriptions,
    /// Settings that are valid, but probably not intended.
    pub warnings: Vec<String>,
}

impl Config {
    /// Reads and validates the settings. Without a file, every setting has its default.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Self::parse("", Path::new("")) };
        let Decoded { text, warning } =
            read_text(path, MAX_FILE_BYTES).map_err(|cause| cause.of("the settings file"))?;
        let mut config = Self::parse(&text, path)?;
        config.warnings.extend(warning.map(|warning| format!("{}: {warning}", path.display())));
        Ok(config)
    }

    fn parse(text: &str, path: &Path) -> Result<Self> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let document = Document::new(text, path);
        document.deserialize::<Sections>()?.validate(folder).map_err(|error| document.locate(error))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Sections {
    sync_wait: Option<Timespan>,
    state_dir: Option<PathBuf>,
    history: Option<state::History>,
    grpc: listener::Grpc,
    http: listener::Http,
    limits: listener::LimitsSection,
    paths: paths::Section,
    pcep: Option<pcep::Section>,
    nats: Option<nats::Section>,
    bgp: bgp::Section,
    bmp: Option<bmp::Section>,
    isis: Vec<igp::Isis>,
    ospf: Vec<igp::Ospf>,
    netlink: Vec<netlink::Section>,
    agent: netlink::AgentSection,
    auth: token::Section,
    #[serde(rename = "override")]
    overrides: Vec<overrides::Section>,
    damping: damping::Section,
    router: Vec<router::Section>,
    network: router::NetworkSection,
}

impl Sections {
    fn validate(self, folder: &Path) -> Result<Config> {
        let mut warnings = Vec::new();
        let tokens = self.auth.validate(folder, &mut warnings)?;
        let max_links = self.http.max_link_metrics.map_or(50_000, |count| count.0);
        let max_link_metrics = self.http.link_metrics.unwrap_or(true).then_some(max_links);
        let grpc = self.grpc.validate(&tokens, folder, &mut warnings)?;
        let http = self.http.validate(&tokens, folder, &mut warnings)?;
        if grpc.address == http.address && grpc.address.port() != 0 {
            let cause =
                Cause::Duplicate { first: "grpc.listen".into(), rule: "each needs its own port" };
            return Err(cause.of("http.listen"));
        }
        let (routers, router_locations) = router::validate(self.router, self.network)?;
        let mut descriptions = Descriptions { bgp: self.bgp.descriptions(), pcep: Vec::new() };
        let (bgp, mut capture) = self.bgp.validate(folder, &mut warnings)?;
        let bmp = self.bmp.map(|bmp| bmp.validate(bgp.producer_id())).transpose()?;
        capture.bmp_default_asn = bmp.as_ref().and_then(|bmp| bmp.policy.default_asn);
        let igp = igp::validate(&self.isis, &self.ospf, capture.asn, folder)?;
        let (isis, ospf) = igp.split_at(self.isis.len());
        capture.isis = isis.first().map(|circuit| circuit.domain);
        capture.ospf = ospf.first().map(|circuit| circuit.domain);
        let ted = ted::Settings {
            damping: self.damping.validate(&mut warnings)?,
            sync_wait: self.sync_wait.map_or(ted::Settings::default().sync_wait, |time| time.0),
            routers,
            own_nodes: igp.iter().flat_map(collect::igp::Settings::own_nodes).collect(),
        };
        Ok(Config {
            router_locations,
            netlink: netlink::validate(self.netlink)?,
            agent: self.agent.validate(folder)?,
            overrides: overrides::validate(self.overrides, &mut warnings)?,
            is_writable: !tokens.write.is_empty(),
            limits: self.limits.validate(),
            paths: self.paths.validate()?,
            pcep: self
                .pcep
                .map(|pcep| pcep.validate(folder, &mut descriptions.pcep, &mut warnings))
                .transpose()?,
            nats: self.nats.map(|section| section.validate(folder, &mut warnings)).transpose()?,
            state: state::validate(self.state_dir, self.history, folder)?,
            grpc,
            http,
            max_link_metrics,
            bgp,
            bmp,
            igp,
            capture,
            ted,
            descriptions,
            warnings,
        })
    }
}

/// Reads a text file of at most `limit` bytes, in any encoding.
fn read_text(path: &Path, limit: u64) -> Result<Decoded, Cause> {
    let read = || {
        if path.is_dir() || path.as_os_str().is_empty() {
            return Err(io::Error::other("expected the name of a file"));
        }
        let mut bytes = Vec::new();
        if File::open(path)?.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
            return Err(io::Error::other(format!("the file is larger than {limit} bytes")));
        }
        text::decode(bytes, None).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
    };
    read().map_err(|source| Cause::Unreadable { path: path.into(), source })
}
