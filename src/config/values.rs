//! Values with units, as settings and flags write them.

use std::{net::SocketAddr, time::Duration};

use serde::{Deserialize, Deserializer, de::Error};

/// A timer. Any longer than a year is a slip.
#[derive(Clone, Copy, Debug)]
pub struct Span(pub Duration);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const YEAR: Duration = Duration::from_secs(366 * 86_400);
        let text = String::deserialize(deserializer).ok();
        let span = text
            .and_then(|text| humantime::parse_duration(&text).ok())
            .filter(|span| *span <= YEAR);
        span.map(Self).ok_or_else(|| {
            D::Error::custom(
                r#"expected a time with its unit, such as "120s" or "15m", up to a year"#,
            )
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Address(pub SocketAddr);

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        address(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let example = r#"expected an IP address and a port, such as "127.0.0.1:9761" or "[::1]:9761""#;
    text.parse().map_err(|_| example.to_owned())
}

/// `50us`, `1.5ms` or `2s`, in microseconds.
pub fn micros(text: &str) -> Result<f64, String> {
    let units = [("us", 1.0), ("µs", 1.0), ("ms", 1e3), ("s", 1e6)];
    let read =
        |(unit, factor): &(&str, f64)| Some(amount(text.trim().strip_suffix(unit)?)? * factor);
    units
        .iter()
        .find_map(read)
        .ok_or_else(|| "expected a time with its unit, such as 50us or 1.5ms".to_owned())
}

/// `80` or `80%`.
pub fn percent(text: &str) -> Result<f64, String> {
    amount(text.trim().trim_end_matches('%'))
        .ok_or_else(|| "expected a percentage, such as 80 or 0.1%".to_owned())
}

fn amount(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}
