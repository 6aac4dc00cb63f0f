//! A link's attributes one by one, under the names that tables, settings and flags give them.

use super::{
    quantity::{Dimension, Notation},
    text::trim,
};
use crate::api::{Attribute, LinkAttributes};

/// Between a link's notes, where they share a cell.
pub const NOTE_SEPARATOR: &str = " | ";

pub struct Column {
    /// That of the proto's field.
    pub name: &'static str,
    /// Without a unit. The first is for settings and flags; tables may have the others.
    pub words: &'static [&'static str],
    pub attribute: Attribute,
    slot: fn(&mut LinkAttributes) -> Slot<'_>,
}

enum Slot<'a> {
    Count(&'a mut Option<u32>),
    Mask(&'a mut Option<u32>),
    Counts(&'a mut Vec<u32>),
    Masks(&'a mut Vec<u32>),
    Time(&'a mut Option<u32>),
    Rate(&'a mut Option<f64>),
    Rates(&'a mut Vec<f64>),
    Share(&'a mut Option<f64>),
    Flag(&'a mut bool),
}

/// A value on its way into a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Whole(Option<u64>),
    Real(Option<f64>),
    Flag(bool),
    Text(String),
}

macro_rules! columns {
    ($($field:ident: $slot:ident, $attribute:ident, $words:expr;)*) => {
        pub const COLUMNS: &[Column] = &[$(Column {
            name: stringify!($field),
            words: &$words,
            attribute: Attribute::$attribute,
            slot: |values| Slot::$slot(&mut values.$field),
        }),*];
    };
}

columns! {
    igp_metric: Count, IgpMetric, ["igp_metric", "igp", "metric", "cost", "igp cost"];
    te_metric: Count, TeMetric, ["te_metric", "te"];
    delay_us: Time, Delay, ["delay", "latency", "average delay", "avg delay"];
    min_delay_us: Time, MinMaxDelay, ["min_delay", "minimum delay"];
    max_delay_us: Time, MinMaxDelay, ["max_delay", "maximum delay"];
    delay_variation_us: Time, DelayVariation, ["delay_variation", "variation", "jitter"];
    loss_percent: Share, Loss, ["loss", "packet loss"];
    max_bandwidth_bps: Rate, MaxBandwidth, ["max_bandwidth", "maximum bandwidth", "bandwidth", "bw", "capacity", "speed", "link speed"];
    max_reservable_bandwidth_bps: Rate, MaxReservableBandwidth, ["max_reservable_bandwidth", "max reservable", "maximum reservable", "reservable"];
    utilized_bandwidth_bps: Rate, UtilizedBandwidth, ["utilized_bandwidth", "utilized", "utilised", "traffic"];
    residual_bandwidth_bps: Rate, ResidualBandwidth, ["residual_bandwidth", "residual"];
    available_bandwidth_bps: Rate, AvailableBandwidth, ["available_bandwidth", "available"];
    unreserved_bandwidth_bps: Rates, UnreservedBandwidth, ["unreserved_bandwidth", "unreserved"];
    admin_group: Mask, AdminGroup, ["admin_group"];
    extended_admin_groups: Masks, ExtendedAdminGroups, ["extended_admin_groups"];
    srlgs: Counts, Srlgs, ["srlgs", "srlg"];
    delay_anomalous: Flag, Delay, ["delay_anomalous"];
    min_max_delay_anomalous: Flag, MinMaxDelay, ["min_max_delay_anomalous"];
    loss_anomalous: Flag, Loss, ["loss_anomalous"];
}

impl Column {
    /// `None` for what has no unit.
    pub fn dimension(&self) -> Option<Dimension> {
        match (self.slot)(&mut LinkAttributes::default()) {
            Slot::Time(_) => Some(Dimension::Time),
            Slot::Rate(_) | Slot::Rates(_) => Some(Dimension::Rate),
            Slot::Share(_) => Some(Dimension::Share),
            _ => None,
        }
    }

    /// What it takes, in a word and by an example.
    pub fn form(&self) -> (&'static str, &'static str) {
        match (self.slot)(&mut LinkAttributes::default()) {
            Slot::Count(_) => ("NUMBER", "100"),
            Slot::Mask(_) => ("MASK", "0x3"),
            Slot::Counts(_) => ("LIST", "7,8"),
            Slot::Masks(_) => ("LIST", "0x3,0x10"),
            Slot::Time(_) => ("TIME", "2.5ms"),
            Slot::Rate(_) => ("RATE", "10G"),
            Slot::Rates(_) => ("RATES", "10G; one for all priorities, or eight"),
            Slot::Share(_) => ("PERCENT", "0.1"),
            Slot::Flag(_) => ("BOOL", "true"),
        }
    }

    pub fn is_list(&self) -> bool {
        matches!(
            (self.slot)(&mut LinkAttributes::default()),
            Slot::Counts(_) | Slot::Masks(_) | Slot::Rates(_)
        )
    }

    /// `factor` is for a number without a unit. The error says what was expected.
    pub fn read(
        &self,
        text: &str,
        factor: Option<f64>,
        notation: Notation,
        values: &mut LinkAttributes,
    ) -> Result<(), String> {
        let read = |dimension: Dimension, text: &str| dimension.read(text, factor, notation);
        let count = |text: &str| match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u32::from_str_radix(digits, 16)
                .map_err(|_| "expected up to eight hex digits after 0x".to_owned()),
            None => read(Dimension::Count, text).map(|number| number as u32),
        };
        let is_thousands = |item: &str| {
            item.len() == 3
                && item.starts_with('0')
                && item.bytes().all(|byte| byte.is_ascii_digit())
        };
        if self.is_list()
            && items(text).count() > 1
            && items(text).any(is_thousands)
            && text.contains(',')
        {
            return Err("expected a list whose numbers have no separators within them".to_owned());
        }
        match (self.slot)(values) {
            Slot::Count(slot) | Slot::Mask(slot) => *slot = Some(count(text)?),
            Slot::Counts(slot) | Slot::Masks(slot) => {
                *slot = items(text).map(count).collect::<Result<_, _>>()?
            }
            Slot::Time(slot) => *slot = Some(read(Dimension::Time, text)?.round() as u32),
            Slot::Rate(slot) => *slot = Some(read(Dimension::Rate, text)?),
            Slot::Rates(slot) => {
                let each = || {
                    items(text).map(|item| read(Dimension::Rate, item)).collect::<Result<_, _>>()
                };
                // Two items may be a number and its unit.
                let is_one = items(text)
                    .filter(|item| item.starts_with(|c: char| c.is_ascii_digit()))
                    .count()
                    == 1
                    || !text.contains(' ') && items(text).count() == 2;
                *slot = if is_one { vec![read(Dimension::Rate, text)?; 8] } else { each()? };
            }
            Slot::Share(slot) => *slot = Some(read(Dimension::Share, text)?),
            Slot::Flag(slot) => *slot = flag(text)?,
        }
        Ok(())
    }

    /// It leaves `values` as they are.
    pub fn cell(&self, values: &mut LinkAttributes) -> Cell {
        fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> Cell {
            Cell::Text(items.iter().map(show).collect::<Vec<_>>().join(" "))
        }
        let mask = |mask: &u32| format!("{mask:#010x}");
        match (self.slot)(values) {
            Slot::Count(number) | Slot::Time(number) => Cell::Whole(number.map(u64::from)),
            Slot::Mask(bits) => list(bits.as_slice(), mask),
            Slot::Counts(numbers) => list(numbers, u32::to_string),
            Slot::Masks(masks) => list(masks, mask),
            Slot::Rate(number) | Slot::Share(number) => Cell::Real(*number),
            Slot::Rates(rates) => list(rates, f64::to_string),
            Slot::Flag(is_set) => Cell::Flag(*is_set),
        }
    }
}

impl Cell {
    /// `None` if it is absent.
    pub fn text(self) -> Option<String> {
        match self {
            Self::Whole(number) => number.map(|number| number.to_string()),
            Self::Real(number) => number.map(|number| number.to_string()),
            Self::Flag(is_set) => Some(is_set.to_string()),
            Self::Text(text) => (!text.is_empty()).then_some(text),
        }
    }
}

pub fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(|c: char| c.is_whitespace() || ",;|".contains(c)).filter(|item| !item.is_empty())
}

/// Spreadsheets write these in their own language.
pub fn flag(text: &str) -> Result<bool, String> {
    match trim(text).to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "x" | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => {
            Ok(true)
        }
        "false" | "no" | "n" | "0" | "falsch" | "faux" | "falso" | "onwaar" => Ok(false),
        _ => Err("expected true or false".to_owned()),
    }
}
