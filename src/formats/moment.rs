//! Times of day as people write them.

use std::time::{Duration, SystemTime};

use toml::value::Offset;

/// `15m ago`, `now`, or an [`exact`] time. The `ago` may be left out.
pub fn before_now(text: &str) -> Result<SystemTime, String> {
    past(text, SystemTime::now())
}

fn past(text: &str, now: SystemTime) -> Result<SystemTime, String> {
    let text = text.trim();
    let span = match text.strip_suffix("ago").unwrap_or(text).trim_end() {
        "now" => Ok(Duration::ZERO),
        span => humantime::parse_duration(span),
    };
    match span {
        Ok(span) => Ok(now.checked_sub(span).unwrap_or(SystemTime::UNIX_EPOCH)),
        Err(_) => exact(text).map_err(|expected| format!("{expected}, or one like \"15m ago\"")),
    }
}

/// RFC 3339, such as `2030-01-31T06:00:00+01:00`. It must say what time zone it is in.
pub fn exact(text: &str) -> Result<SystemTime, String> {
    let read = || {
        // `date` writes a comma before fractions, and a zone without its colon.
        let mut text = text.replace(',', ".");
        if text
            .rfind(['+', '-'])
            .is_some_and(|sign| sign > 10 && text[sign..].len() == 5 && text.is_ascii())
        {
            text.insert(text.len() - 2, ':');
        }
        let mut time: toml::value::Datetime = text.parse().ok()?;
        let east = match time.offset.replace(Offset::Z)? {
            Offset::Z => 0,
            Offset::Custom { minutes } => minutes,
        };
        time.time.as_mut()?.second.get_or_insert(0);
        let local = humantime::parse_rfc3339(&time.to_string()).ok()?;
        let span = Duration::from_secs(60 * u64::from(east.unsigned_abs()));
        if east > 0 { local.checked_sub(span) } else { local.checked_add(span) }
    };
    read().ok_or_else(|| "expected a time with its zone, such as 2030-01-31T06:00:00Z".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_exact_or_counts_back_from_now() {
        let now = exact("2030-01-31T06:00:00Z").unwrap();
        let back =
            |text| past(text, now).map(|time| now.duration_since(time).unwrap().as_secs_f64());
        for (text, seconds) in [
            ("now", 0.0),
            ("15m ago", 900.0),
            (" 15m", 900.0),
            ("1h 30min ago", 5400.0),
            ("2 days ago", 172_800.0),
            ("2030-01-31T06:59:59.5+01:00", 0.5),
            ("2030-01-31 05:00Z", 3600.0),
            ("2030-01-31T00:59:59,5-0500", 0.5),
        ] {
            assert_eq!(back(text), Ok(seconds), "{text}");
        }
        for text in ["", "ago", "15 ago", "03:12", "2030-01-31T03:12:00", "2030-01-31", "-5m"] {
            assert!(back(text).unwrap_err().contains("with its zone"), "{text}");
        }
    }
}
