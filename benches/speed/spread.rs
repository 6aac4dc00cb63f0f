//! The samples of one figure.

use std::fmt;

/// It is shown as its median and range, with the precision asked for.
pub struct Spread(Vec<f64>);

impl Spread {
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }

    pub fn median(&self) -> f64 {
        self.percentile(50)
    }

    pub fn percentile(&self, percent: usize) -> f64 {
        self.0[(self.0.len() * percent / 100).min(self.0.len() - 1)]
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, [least, median, most]) =
            (f.precision().unwrap_or(0), [0, 50, 100].map(|percent| self.percentile(percent)));
        write!(f, "{median:.digits$} ({least:.digits$} to {most:.digits$})")
    }
}
