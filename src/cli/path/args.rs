//! The flags of `tedd path`, and the requests that they make.

use crate::{
    api::{self, Application, Objective, words},
    cli::args::Protocols,
    config::{self, values},
    formats::quantity::{Dimension, Notation},
};

/// The last admin group that a mask of 1,024 words holds.
const LAST_GROUP: i64 = 32 * 1024 - 1;

#[derive(clap::Args)]
pub struct Args {
    /// The first router: a host name, router id, interface address or node id
    pub from: String,
    /// The last router; with several, a tree to all of them
    #[arg(required = true)]
    pub to: Vec<String>,
    /// Go on, and print a new path when this one breaks or a better one appears
    #[arg(long)]
    pub watch: bool,
    /// With --watch: how much better another path must be, in percent [default: 10]
    #[arg(long, value_name = "PERCENT", value_parser = values::percent, requires = "watch")]
    margin: Option<f64>,
    /// With --watch: how much better it must be in the objective's own unit, such as 2ms
    #[arg(long, value_name = "VALUE", requires = "watch")]
    min_gain: Option<String>,
    /// Add a column with each link's id
    #[arg(long)]
    pub ids: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub wishes: Wishes,
}

/// What a path is chosen by, and must keep to.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Wishes {
    /// What to make best: igp (the default), te, hops, delay, min-delay, delay-variation, loss, mup, mrup,
    /// reservation-use, min-load or max-residual; further ones break ties
    #[arg(long, value_name = "NAME", value_parser = words::objective, value_delimiter = ',')]
    pub objective: Vec<Objective>,
    /// Pass this router; may be repeated, in order
    #[arg(long, value_name = "NAME")]
    via: Vec<String>,
    /// Search for at most this long, such as 200ms
    #[arg(long, value_name = "TIME", value_parser = whole_micros)]
    time_limit: Option<u32>,
    #[command(flatten)]
    bounds: Bounds,
    #[command(flatten)]
    links: Links,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Bounds on the whole path")]
struct Bounds {
    /// The most delay, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = whole_micros)]
    max_delay: Option<u32>,
    /// The most that minimum delays may add up to
    #[arg(long, value_name = "TIME", value_parser = whole_micros)]
    max_min_delay: Option<u32>,
    /// The most delay variation, such as 200us
    #[arg(long, value_name = "TIME", value_parser = whole_micros)]
    max_delay_variation: Option<u32>,
    /// The most loss from end to end
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_loss: Option<f64>,
    /// The most hops
    #[arg(long, value_name = "N")]
    max_hops: Option<u32>,
    /// The most that TE metrics may add up to
    #[arg(long, value_name = "N")]
    max_te: Option<u32>,
    /// The most that IGP metrics may add up to
    #[arg(long, value_name = "N")]
    max_igp: Option<u32>,
}

#[derive(clap::Args)]
#[group(id = "each_link")]
#[command(next_help_heading = "Constraints on each link")]
struct Links {
    /// The highest LBU
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_lbu: Option<f64>,
    /// The highest LRBU
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_lrbu: Option<f64>,
    /// The highest use of what is reserved
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_reservation_use: Option<f64>,
    /// What must be free to reserve, such as 2G
    #[arg(long, value_name = "RATE", value_parser = |text: &str| Dimension::Rate.read(text, None, Notation::TYPED))]
    bandwidth: Option<f64>,
    /// The priority at which it must be free, from 0 to 7 [default: 7]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=7))]
    priority: Option<u32>,
    /// Admin groups of which a link may have none, by their numbers from 0, such as 1,4
    #[arg(long, value_name = "GROUPS", value_parser = group(), value_delimiter = ',')]
    exclude_any: Vec<u32>,
    /// Admin groups of which a link must have one
    #[arg(long, value_name = "GROUPS", value_parser = group(), value_delimiter = ',')]
    include_any: Vec<u32>,
    /// Admin groups of which a link must have all
    #[arg(long, value_name = "GROUPS", value_parser = group(), value_delimiter = ',')]
    include_all: Vec<u32>,
    /// Avoid this router; may be repeated
    #[arg(long, value_name = "NAME")]
    exclude_node: Vec<String>,
    /// Avoid this link, by its id or an address; may be repeated
    #[arg(long, value_name = "LINK")]
    exclude_link: Vec<String>,
    /// Avoid these SRLGs
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    exclude_srlg: Vec<u32>,
    /// Avoid links whose delay or loss the router marks as anomalous
    #[arg(long)]
    avoid_anomalous: bool,
    /// Use this topology
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u32).range(..4096), default_value = "0")]
    topology: u32,
    /// Use the values for rsvp-te, sr-policy, lfa, flex-algo or all
    #[arg(long, value_name = "NAME", value_parser = words::application)]
    application: Option<Application>,
    /// Use only links of this protocol, such as isis or ospf
    #[arg(long, value_parser = words::protocols, value_delimiter = ',')]
    protocol: Vec<Protocols>,
    /// Count a missing value as 0, rather than leave its link out
    #[arg(long)]
    missing_as_zero: bool,
    /// Take the IGP metric where a link has no TE metric
    #[arg(long)]
    te_from_igp: bool,
}

fn group() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(..=LAST_GROUP)
}

/// No link's delay has a fraction, so the same ones pass.
fn whole_micros(text: &str) -> Result<u32, String> {
    values::micros(text).map(|micros| micros as u32)
}

impl Args {
    pub fn path(&self) -> api::ComputePathRequest {
        self.wishes.path(&self.from, &self.to[0])
    }

    pub fn tree(&self) -> api::ComputeTreeRequest {
        let api::ComputePathRequest { from, objectives, constraints, time_limit_ms, .. } =
            self.path();
        api::ComputeTreeRequest {
            from,
            to: self.to.clone(),
            objectives,
            constraints,
            time_limit_ms,
        }
    }

    pub fn watch(&self) -> Result<api::WatchPathRequest, config::Error> {
        let dimension = match self.wishes.objective.first().unwrap_or(&Objective::Igp) {
            Objective::Igp | Objective::Te | Objective::Hops => Dimension::Count,
            Objective::Delay | Objective::MinDelay | Objective::DelayVariation => Dimension::Time,
            Objective::MaxResidual => Dimension::Rate,
            _ => Dimension::Share,
        };
        let margin = self
            .min_gain
            .as_ref()
            .map(|text| dimension.read(text, None, Notation::TYPED))
            .transpose();
        Ok(api::WatchPathRequest {
            request: Some(self.path()),
            margin_percent: self.margin,
            margin: margin.map_err(|cause| config::Error(format!("--min-gain: {cause}")))?,
            ..Default::default()
        })
    }

    pub fn check(&self) -> Result<(), config::Error> {
        let flag = [(self.watch, "--watch"), (!self.wishes.via.is_empty(), "--via")]
            .into_iter()
            .find(|(given, _)| *given);
        match flag.filter(|_| self.to.len() > 1) {
            Some((_, flag)) => {
                Err(config::Error(format!("{flag} is for one destination, not for a tree")))
            }
            None => self.watch().map(drop),
        }
    }
}

impl Wishes {
    pub fn path(&self, from: &str, to: &str) -> api::ComputePathRequest {
        api::ComputePathRequest {
            from: from.to_owned(),
            to: to.to_owned(),
            via: self.via.clone(),
            objectives: self.objective.iter().map(|&objective| objective.into()).collect(),
            constraints: Some(self.constraints()),
            time_limit_ms: self.time_limit.map_or(0, |micros| micros.div_ceil(1000).max(1)),
        }
    }

    pub fn constraints(&self) -> api::Constraints {
        let Self { bounds, links, .. } = self;
        api::Constraints {
            max_igp_metric: bounds.max_igp,
            max_te_metric: bounds.max_te,
            max_hops: bounds.max_hops,
            max_delay_us: bounds.max_delay,
            max_min_delay_us: bounds.max_min_delay,
            max_delay_variation_us: bounds.max_delay_variation,
            max_loss_percent: bounds.max_loss,
            max_lbu_percent: links.max_lbu,
            max_lrbu_percent: links.max_lrbu,
            max_reservation_use_percent: links.max_reservation_use,
            bandwidth_bps: links.bandwidth.map_or(0.0, f64::round),
            priority: links.priority,
            exclude_any: mask(&links.exclude_any),
            include_any: mask(&links.include_any),
            include_all: mask(&links.include_all),
            exclude_nodes: links.exclude_node.clone(),
            exclude_links: links.exclude_link.clone(),
            exclude_srlgs: links.exclude_srlg.clone(),
            avoid_anomalous: links.avoid_anomalous,
            topology_id: links.topology,
            application: links.application.unwrap_or_default().into(),
            protocols: links.protocol.iter().flatten().map(|&protocol| protocol.into()).collect(),
            missing_as_zero: links.missing_as_zero,
            te_from_igp: links.te_from_igp,
        }
    }
}

fn mask(groups: &[u32]) -> Vec<u32> {
    let mut words = vec![0; groups.iter().max().map_or(0, |last| *last as usize / 32 + 1)];
    groups.iter().for_each(|&group| words[group as usize / 32] |= 1 << (group % 32));
    words
}
