//! The flags of `tedd path`, and the requests that they become.

use clap::builder::TypedValueParser;

use crate::{
    api::{self, Application, Objective, enum_names},
    cli::{
        filter::{Protocols, parse_name},
        usage::UsageError,
    },
    config::values,
    formats::quantity::{Dimension, Notation},
};

/// The last admin group that a mask of 1,024 words holds.
const LAST_GROUP: u32 = 32 * 1024 - 1;

#[derive(clap::Args)]
pub struct Args {
    /// The source: a host name, router id, interface address or node id
    #[arg(value_parser = parse_name)]
    pub from: String,
    /// The destination; with several, a tree to all of them is computed
    #[arg(required = true, value_parser = parse_name)]
    pub to: Vec<String>,
    /// Keep running, and print a new path when this one breaks or a better one appears
    #[arg(long)]
    pub watch: bool,
    /// With --watch: the least improvement that is worth a new path, in percent [default: 10]
    #[arg(long, value_name = "PERCENT", value_parser = values::percent, requires = "watch")]
    margin: Option<f64>,
    /// With --watch: the least improvement in the objective's own unit, such as 2ms
    #[arg(long, value_name = "VALUE", requires = "watch")]
    min_gain: Option<String>,
    /// Add a column with each link's id
    #[arg(long)]
    pub ids: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub options: PathOptions,
}

/// The objectives and constraints of a path, for `tedd path` and `tedd lsp create`.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct PathOptions {
    /// What to optimize: igp (the default), te, hops, delay, min-delay, delay-variation, loss, mup (lowest LBU),
    /// mrup (lowest LRBU), reservation-use, min-load (least reserved) or max-residual; further objectives break ties
    #[arg(long, value_name = "NAME", value_parser = enum_names::objective, value_delimiter = ',')]
    pub objective: Vec<Objective>,
    /// Go through this router; may be repeated, in path order
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    via: Vec<String>,
    /// Search for at most this long, such as 200ms
    #[arg(long, value_name = "TIME", value_parser = whole_micros())]
    time_limit: Option<u32>,
    #[command(flatten)]
    bounds: Bounds,
    #[command(flatten)]
    links: LinkConstraints,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Bounds on the whole path")]
struct Bounds {
    /// Maximum total delay, such as 5ms
    #[arg(long, value_name = "TIME", value_parser = whole_micros())]
    max_delay: Option<u32>,
    /// Maximum sum of the links' minimum delays
    #[arg(long, value_name = "TIME", value_parser = whole_micros())]
    max_min_delay: Option<u32>,
    /// Maximum total delay variation, such as 200us
    #[arg(long, value_name = "TIME", value_parser = whole_micros())]
    max_delay_variation: Option<u32>,
    /// Maximum end-to-end loss
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_loss: Option<f64>,
    /// Maximum number of hops
    #[arg(long, value_name = "N")]
    max_hops: Option<u32>,
    /// Maximum total TE metric
    #[arg(long, value_name = "N")]
    max_te: Option<u32>,
    /// Maximum total IGP metric
    #[arg(long, value_name = "N")]
    max_igp: Option<u32>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Constraints on each link")]
struct LinkConstraints {
    /// Maximum LBU: utilized over maximum bandwidth
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_lbu: Option<f64>,
    /// Maximum LRBU: RSVP-TE traffic over maximum reservable bandwidth
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_lrbu: Option<f64>,
    /// Maximum reservation use: RSVP-TE traffic over reserved bandwidth
    #[arg(long, value_name = "PERCENT", value_parser = values::percent)]
    max_reservation_use: Option<f64>,
    /// The bandwidth that must be free to reserve, such as 2G
    #[arg(long, value_name = "RATE", value_parser = |text: &str| Dimension::Rate.parse(text, None, Notation::USER_INPUT))]
    bandwidth: Option<f64>,
    /// The setup priority for --bandwidth, from 0 to 7 [default: 7]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=7))]
    priority: Option<u32>,
    /// Avoid links in any of these admin groups: group numbers from 0, such as 1,4, not a mask
    #[arg(long, value_name = "GROUPS", value_parser = group_number, value_delimiter = ',')]
    exclude_any: Vec<u32>,
    /// Use only links in at least one of these admin groups
    #[arg(long, value_name = "GROUPS", value_parser = group_number, value_delimiter = ',')]
    include_any: Vec<u32>,
    /// Use only links in all of these admin groups
    #[arg(long, value_name = "GROUPS", value_parser = group_number, value_delimiter = ',')]
    include_all: Vec<u32>,
    /// Avoid this router; may be repeated
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    exclude_node: Vec<String>,
    /// Avoid this link, by its id or an address; may be repeated
    #[arg(long, value_name = "LINK", value_parser = parse_name)]
    exclude_link: Vec<String>,
    /// Avoid links in these SRLGs
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    exclude_srlg: Vec<u32>,
    /// Avoid links whose delay or loss the router marks as anomalous
    #[arg(long)]
    avoid_anomalous: bool,
    /// Use this multi-topology id
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u32).range(..4096), default_value = "0")]
    topology: u32,
    /// Use the application-specific values (ASLA) for rsvp-te, sr-policy, lfa, flex-algo or all
    #[arg(long, value_name = "NAME", value_parser = enum_names::application)]
    application: Option<Application>,
    /// Use only links of this protocol, such as isis or ospf
    #[arg(long, value_parser = enum_names::protocols, value_delimiter = ',')]
    protocol: Vec<Protocols>,
    /// Count a missing value as 0, instead of excluding the link
    #[arg(long)]
    missing_as_zero: bool,
    /// Use the IGP metric where a link has no TE metric
    #[arg(long)]
    te_from_igp: bool,
}

fn group_number(text: &str) -> Result<u32, UsageError> {
    let group = text.trim().parse().ok().filter(|group| *group <= LAST_GROUP);
    group.ok_or(UsageError::AdminGroup { last: LAST_GROUP })
}

/// Parses a time, rounded down to microseconds. Link delays are whole microseconds, so a bound
/// admits the same paths after rounding.
fn whole_micros() -> impl TypedValueParser<Value = u32> {
    values::micros.map(|micros| micros as u32)
}

impl Args {
    pub fn path_request(&self) -> api::ComputePathRequest {
        self.options.request(&self.from, &self.to[0])
    }

    pub fn tree_request(&self) -> api::ComputeTreeRequest {
        let api::ComputePathRequest { from, objectives, constraints, time_limit_ms, .. } =
            self.path_request();
        let to = self.to.clone();
        api::ComputeTreeRequest { from, to, objectives, constraints, time_limit_ms }
    }

    pub fn watch_request(&self) -> Result<api::WatchPathRequest, UsageError> {
        let dimension = match self.options.objective.first().unwrap_or(&Objective::Igp) {
            Objective::Igp | Objective::Te | Objective::Hops => Dimension::Count,
            Objective::Delay | Objective::MinDelay | Objective::DelayVariation => Dimension::Time,
            Objective::MaxResidual => Dimension::Rate,
            _ => Dimension::Percent,
        };
        let margin =
            self.min_gain.as_ref().map(|text| dimension.parse(text, None, Notation::USER_INPUT));
        Ok(api::WatchPathRequest {
            request: Some(self.path_request()),
            margin_percent: self.margin,
            margin: margin.transpose().map_err(|cause| UsageError::MinGain(cause.into()))?,
            ..Default::default()
        })
    }

    /// Finds the mistakes that clap cannot, before a daemon is called.
    pub fn check(&self) -> Result<(), UsageError> {
        let is_tree = self.to.len() > 1;
        if is_tree && self.watch {
            Err(UsageError::NotForTree { flag: "--watch" })
        } else if is_tree && !self.options.via.is_empty() {
            Err(UsageError::NotForTree { flag: "--via" })
        } else {
            self.watch_request().map(drop)
        }
    }
}

impl PathOptions {
    pub fn request(&self, from: &str, to: &str) -> api::ComputePathRequest {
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

/// The extended admin group mask (RFC 7308) that has these groups.
fn mask(groups: &[u32]) -> Vec<u32> {
    let mut words = vec![0; groups.iter().max().map_or(0, |last| *last as usize / 32 + 1)];
    groups.iter().for_each(|&group| words[group as usize / 32] |= 1 << (group % 32));
    words
}
