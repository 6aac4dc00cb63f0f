//! Each link attribute as a column: its names in tables, settings and flags, and its text form.

use super::{
    ValueError,
    quantity::{Dimension, Notation},
    text::trim,
};
use crate::api::{Attribute, LinkAttributes};

/// Separates a link's notes in one cell.
pub const NOTE_SEPARATOR: &str = " | ";

pub struct Column {
    /// The name of the proto field, which includes the unit.
    pub name: &'static str,
    /// Names without a unit. Settings and flags use the first; table headings may use any.
    pub names: &'static [&'static str],
    pub attribute: Attribute,
    slot: fn(&mut LinkAttributes) -> Slot<'_>,
}

/// A mutable reference to the field that holds a column's value.
enum Slot<'a> {
    Count(&'a mut Option<u32>),
    Mask(&'a mut Option<u32>),
    Counts(&'a mut Vec<u32>),
    Masks(&'a mut Vec<u32>),
    Time(&'a mut Option<u32>),
    Rate(&'a mut Option<f64>),
    Rates(&'a mut Vec<f64>),
    Percent(&'a mut Option<f64>),
    Flag(&'a mut bool),
}

/// A value to write to a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Integer(Option<u64>),
    Float(Option<f64>),
    Flag(bool),
    Text(String),
}

macro_rules! columns {
    ($($field:ident: $slot:ident, $attribute:ident, $names:expr;)*) => {
        pub const COLUMNS: &[Column] = &[$(Column {
            name: stringify!($field),
            names: &$names,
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
    loss_percent: Percent, Loss, ["loss", "packet loss"];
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
    /// The dimension of the column's values, or `None` if they have no unit.
    pub fn dimension(&self) -> Option<Dimension> {
        match (self.slot)(&mut LinkAttributes::default()) {
            Slot::Time(_) => Some(Dimension::Time),
            Slot::Rate(_) | Slot::Rates(_) => Some(Dimension::Rate),
            Slot::Percent(_) => Some(Dimension::Percent),
            _ => None,
        }
    }

    /// The placeholder and an example for the help of the column's flag.
    pub fn help(&self) -> (&'static str, &'static str) {
        match (self.slot)(&mut LinkAttributes::default()) {
            Slot::Count(_) => ("NUMBER", "100"),
            Slot::Mask(_) => ("MASK", "0x3"),
            Slot::Counts(_) => ("LIST", "7,8"),
            Slot::Masks(_) => ("LIST", "0x3,0x10"),
            Slot::Time(_) => ("TIME", "2.5ms"),
            Slot::Rate(_) => ("RATE", "10G"),
            Slot::Rates(_) => ("RATES", "10G; one for all priorities, or eight"),
            Slot::Percent(_) => ("PERCENT", "0.1"),
            Slot::Flag(_) => ("BOOL", "true"),
        }
    }

    pub fn is_list(&self) -> bool {
        let mut values = LinkAttributes::default();
        matches!((self.slot)(&mut values), Slot::Counts(_) | Slot::Masks(_) | Slot::Rates(_))
    }

    /// Parses `text` into the column's field of `values`. `factor` applies if the text has no unit.
    pub fn parse_into(
        &self,
        text: &str,
        factor: Option<f64>,
        notation: Notation,
        values: &mut LinkAttributes,
    ) -> Result<(), ValueError> {
        let parse = |dimension: Dimension, text: &str| dimension.parse(text, factor, notation);
        let count = |text: &str| match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u32::from_str_radix(digits, 16)
                .map_err(|_| ValueError::Expected("up to eight hex digits after 0x")),
            None => parse(Dimension::Count, text).map(|number| number as u32),
        };
        let mask = |text: &str| {
            let expected = "a 32-bit mask; for groups 1 and 4, write 0x12";
            count(text).map_err(|_| ValueError::Expected(expected))
        };
        let is_thousands = |item: &str| {
            item.len() == 3
                && item.starts_with('0')
                && item.bytes().all(|byte| byte.is_ascii_digit())
        };
        let items = || list_items(text);
        let is_comma_list = self.is_list() && text.contains(',') && items().count() > 1;
        if is_comma_list && items().any(is_thousands) {
            let expected = "a list whose numbers have no separators within them";
            return Err(ValueError::Expected(expected));
        }
        match (self.slot)(values) {
            Slot::Count(slot) => *slot = Some(count(text)?),
            Slot::Mask(slot) => *slot = Some(mask(text)?),
            Slot::Masks(slot) => *slot = items().map(mask).collect::<Result<_, _>>()?,
            Slot::Counts(slot) => *slot = items().map(count).collect::<Result<_, _>>()?,
            Slot::Time(slot) => *slot = Some(parse(Dimension::Time, text)?.round() as u32),
            Slot::Rate(slot) => *slot = Some(parse(Dimension::Rate, text)?),
            Slot::Rates(slot) => {
                let rate = |text| parse(Dimension::Rate, text);
                let numbers = items().filter(|item| item.starts_with(|c: char| c.is_ascii_digit()));
                // Two items may be a number and its unit.
                let is_single_rate =
                    numbers.count() == 1 || !text.contains(' ') && items().count() == 2;
                *slot = match is_single_rate {
                    true => vec![rate(text)?; 8],
                    false => items().map(rate).collect::<Result<_, _>>()?,
                };
            }
            Slot::Percent(slot) => *slot = Some(parse(Dimension::Percent, text)?),
            Slot::Flag(slot) => *slot = parse_bool(text)?,
        }
        Ok(())
    }

    /// The column's value in `values`, which are not changed.
    pub fn cell(&self, values: &mut LinkAttributes) -> Cell {
        fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> Cell {
            Cell::Text(items.iter().map(show).collect::<Vec<_>>().join(" "))
        }
        let mask = |mask: &u32| format!("{mask:#010x}");
        match (self.slot)(values) {
            Slot::Count(number) | Slot::Time(number) => Cell::Integer(number.map(u64::from)),
            Slot::Mask(bits) => list(bits.as_slice(), mask),
            Slot::Counts(numbers) => list(numbers, u32::to_string),
            Slot::Masks(masks) => list(masks, mask),
            Slot::Rate(number) | Slot::Percent(number) => Cell::Float(*number),
            Slot::Rates(rates) => list(rates, f64::to_string),
            Slot::Flag(is_set) => Cell::Flag(*is_set),
        }
    }
}

impl Cell {
    /// The cell's text, or `None` if the value is absent.
    pub fn text(self) -> Option<String> {
        match self {
            Self::Integer(number) => number.map(|number| number.to_string()),
            Self::Float(number) => number.map(|number| number.to_string()),
            Self::Flag(is_set) => Some(is_set.to_string()),
            Self::Text(text) => (!text.is_empty()).then_some(text),
        }
    }
}

/// Splits a list at spaces, commas, semicolons and bars.
pub fn list_items(list: &str) -> impl Iterator<Item = &str> {
    list.split(|c: char| c.is_whitespace() || ",;|".contains(c)).filter(|item| !item.is_empty())
}

/// Parses a boolean, also in the languages that spreadsheets write it in.
pub fn parse_bool(text: &str) -> Result<bool, ValueError> {
    match trim(text).to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "x" | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => {
            Ok(true)
        }
        "false" | "no" | "n" | "0" | "falsch" | "faux" | "falso" | "onwaar" => Ok(false),
        _ => Err(ValueError::Expected("true or false")),
    }
}
