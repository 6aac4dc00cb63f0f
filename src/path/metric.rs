//! What a path is measured by (RFC 8233 sections 3.1 to 3.3, RFC 5541 section 4), and each value
//! as a whole number that searches can add and compare exactly.

use crate::model::{Bandwidth, Delay, Link};

/// Loss composes by multiplying, so its logarithm adds up. This many units are 1 of it.
const LOSS_SCALE: f64 = (1u64 << 48) as f64;
/// Losses that differ by less are equal: 10^-10 percentage points, which covers the rounding of
/// 500 links.
const LOSS_TOLERANCE: u64 = 256;
/// Stands for the logarithm of a loss of 100 %. No lesser loss of one link reaches a third of it.
const TOTAL_LOSS: u64 = 64 << 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Igp,
    Te,
    Hops,
    Delay,
    MinDelay,
    DelayVariation,
    Loss,
    Lbu,
    Lrbu,
    ReservationUse,
    Load,
    Residual,
    /// What can be reserved at the request's priority.
    Bandwidth,
}

impl Metric {
    pub const ALL: [Self; 13] = [
        Self::Igp,
        Self::Te,
        Self::Hops,
        Self::Delay,
        Self::MinDelay,
        Self::DelayVariation,
        Self::Loss,
        Self::Lbu,
        Self::Lrbu,
        Self::ReservationUse,
        Self::Load,
        Self::Residual,
        Self::Bandwidth,
    ];

    /// Otherwise a path has the value of its worst link.
    pub fn adds_up(self) -> bool {
        self <= Self::Loss
    }

    pub fn is_better_higher(self) -> bool {
        self >= Self::Residual
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Igp => "IGP metric",
            Self::Te => "TE metric",
            Self::Hops => "hop count",
            Self::Delay => "delay",
            Self::MinDelay => "minimum delay",
            Self::DelayVariation => "delay variation",
            Self::Loss => "loss",
            Self::Lbu => "LBU",
            Self::Lrbu => "LRBU",
            Self::ReservationUse => "reservation use",
            Self::Load => "load",
            Self::Residual => "residual bandwidth",
            Self::Bandwidth => "bandwidth",
        }
    }

    /// In microseconds, percent or bits per second.
    pub fn of(self, link: &Link, priority: u8) -> Option<f64> {
        let values = &link.attributes;
        let unreserved = |priority: u8| values.unreserved?.get(usize::from(priority)).copied();

        let micros = |delay: Delay| f64::from(delay.0);
        Some(match self {
            Self::Igp => values.igp_metric?.into(),
            Self::Te => values.te_metric?.into(),
            Self::Hops => 1.0,
            Self::Delay => micros(values.delay?.value),
            Self::MinDelay => micros(values.delay_range?.value[0]),
            Self::DelayVariation => micros(values.delay_variation?),
            Self::Loss => values.loss?.value.percent().0,
            Self::Lbu => link.utilization().lbu?.0,
            Self::Lrbu => link.utilization().lrbu?.0,
            Self::ReservationUse => link.utilization().reservation_use?.0,
            Self::Load => {
                // Each of the two is what reservations leave of a different whole.
                let reservable = values.max_reservable?;
                let by_residual = || values.max_bandwidth.zip(values.residual);
                let (whole, left) =
                    unreserved(7).map(|left| (reservable, left)).or_else(by_residual)?;
                whole.checked_sub(left).unwrap_or(Bandwidth::from_bps(0)).percent_of(reservable)?.0
            }
            Self::Residual => values.residual.or(unreserved(7))?.bps_f64(),
            Self::Bandwidth => unreserved(priority).or(values.residual)?.bps_f64(),
        })
    }

    /// The value of a path with one more link.
    pub fn compose(self, path: f64, link: f64) -> f64 {
        match self {
            Self::Loss => path + link - path * link / 100.0,
            _ if self.adds_up() => path + link,
            _ => self.worse(path, link),
        }
    }

    pub fn worse(self, one: f64, other: f64) -> f64 {
        if self.is_better_higher() { one.min(other) } else { one.max(other) }
    }

    /// Less is always better, and 0 changes no path's.
    pub(super) fn cost(self, value: f64) -> u64 {
        match self {
            Self::Loss if value >= 100.0 => TOTAL_LOSS,
            Self::Loss => (-(-value / 100.0).ln_1p() * LOSS_SCALE).round() as u64,
            _ if self.adds_up() => value as u64,
            _ => {
                // The bits of a float, in the order of the numbers. Adding 0 makes -0 into 0.
                let bits = (if self.is_better_higher() { -value } else { value } + 0.0).to_bits();
                if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
            }
        }
    }

    /// The greatest cost that is as good as `cost`.
    pub(super) fn limit(self, cost: u64) -> u64 {
        match self {
            Self::Loss if cost >= TOTAL_LOSS => u64::MAX,
            Self::Loss => cost + LOSS_TOLERANCE,
            _ => cost,
        }
    }

    pub(super) fn join(self, path: u64, link: u64) -> u64 {
        if self.adds_up() { path.saturating_add(link) } else { path.max(link) }
    }
}
