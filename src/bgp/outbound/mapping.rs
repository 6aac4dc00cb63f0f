//! Puts what tedd knows into the two values that every PCE reads: the TE metric and the unreserved
//! bandwidth.

use serde::Deserialize;

use crate::model::{Bandwidth, Delay, Link, LinkAttributes, SetScope};

/// The TE metric of a drained link: the highest that IS-IS can carry (RFC 5305 section 3.7). A PCE
/// can add up 128 of these in a signed 32-bit number, in which OSPF's highest would be -1.
const DRAINED_METRIC: u32 = 0xff_ffff;
/// The TE metric of a link without a delay: a second, which is more than a satellite takes. A path
/// of 16 such links is still cheaper than a drained one.
const UNKNOWN_DELAY_METRIC: u32 = 1_000_000;
const NO_BANDWIDTH: Bandwidth = Bandwidth::from_bps(0);

/// How a consumer wants links described.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mapping {
    pub te_metric: TeMetric,
    pub unreserved: Unreserved,
    pub drained: Drained,
}

/// What is sent as the TE metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TeMetric {
    #[default]
    Advertised,
    /// The average delay in microseconds.
    Delay,
    /// The minimum delay in microseconds.
    MinDelay,
}

/// What is sent as the unreserved bandwidth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unreserved {
    #[default]
    Advertised,
    /// At most the maximum bandwidth less the utilized one.
    Measured,
}

/// What becomes of a drained link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Drained {
    /// It has the highest TE metric, and no unreserved bandwidth.
    #[default]
    MaxTeMetric,
    Withdraw,
}

impl Mapping {
    /// Maps `values`, which are the top-level ones of `link` or those of its set for `scope`.
    /// `is_from_pseudonode` marks a link out of a LAN, whose cost is on the links into it.
    pub(super) fn apply(
        self,
        values: &mut LinkAttributes,
        scope: Option<SetScope>,
        link: &Link,
        is_from_pseudonode: bool,
    ) {
        let is_member = matches!(scope, Some(SetScope::BundleMember(_)));
        // A PCE may read nothing but its application's set, so each of those gets a TE metric.
        if !is_member || values.te_metric.is_some() {
            if self.te_metric != TeMetric::Advertised {
                let missing = if is_from_pseudonode { 0 } else { UNKNOWN_DELAY_METRIC };
                let delay = self.te_metric.delay([values, &link.attributes]);
                // A metric of 0 would make detours free, and some PCEs take it for none.
                let metric = delay.map(|delay| delay.0.clamp(1, DRAINED_METRIC - 1));
                values.te_metric = Some(metric.unwrap_or(missing));
            }
            if link.drained {
                values.te_metric = values.te_metric.max(Some(DRAINED_METRIC));
            }
        }
        // The unreserved bandwidth is not specific to an application (RFC 9294 section 4).
        if scope.is_none() || values.unreserved.is_some() {
            if link.drained {
                values.unreserved = Some([NO_BANDWIDTH; 8]);
            } else if self.unreserved == Unreserved::Measured {
                let headroom = headroom(if is_member { values } else { &link.attributes });
                if let Some(cap) = headroom.or((!is_from_pseudonode).then_some(NO_BANDWIDTH)) {
                    let advertised = values.max_reservable.map(|reservable| [reservable; 8]);
                    let advertised = values.unreserved.or(advertised).unwrap_or([cap; 8]);
                    values.unreserved = Some(advertised.map(|unreserved| unreserved.min(cap)));
                }
            }
        }
    }
}

impl TeMetric {
    /// The setting's value.
    pub fn name(self) -> &'static str {
        match self {
            Self::Advertised => "advertised",
            Self::Delay => "delay",
            Self::MinDelay => "min-delay",
        }
    }

    /// The first delay of this kind among `candidates`, or else a delay that it cannot exceed.
    fn delay(self, candidates: [&LinkAttributes; 2]) -> Option<Delay> {
        let average = candidates.iter().find_map(|values| Some(values.delay?.value));
        let range = candidates.iter().find_map(|values| Some(values.delay_range?.value));
        match self {
            Self::Advertised => None,
            // Some routers send a maximum below the minimum.
            Self::Delay => average.or(range.map(|[min, max]| min.max(max))),
            Self::MinDelay => range.map(|[min, _]| min).or(average),
        }
    }
}

impl Unreserved {
    /// The setting's value.
    pub fn name(self) -> &'static str {
        match self {
            Self::Advertised => "advertised",
            Self::Measured => "measured",
        }
    }
}

impl Drained {
    /// The setting's value.
    pub fn name(self) -> &'static str {
        match self {
            Self::MaxTeMetric => "max-te-metric",
            Self::Withdraw => "withdraw",
        }
    }
}

/// The bandwidth that is measured to be free. The available bandwidth is a measurement of that too
/// (RFC 7471 section 4.6).
fn headroom(values: &LinkAttributes) -> Option<Bandwidth> {
    match values.max_bandwidth.zip(values.utilized) {
        Some((max, utilized)) => Some(max.checked_sub(utilized).unwrap_or(NO_BANDWIDTH)),
        None => values.available,
    }
}
