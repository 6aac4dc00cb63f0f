//! Says in words why a link's value is missing or suspect.
//!
//! Notes are worked out from the values that they concern, so they are damped along with them.

use super::{Bandwidth, Basis, Delay, Field, Gap, Link, LinkAttributes, Traffic};

const APART: &str = "LRBU uses the bandwidths of a lower source that has all three";
const INCOMPLETE: &str =
    "no LRBU: it needs utilized, residual and available bandwidth from one source";
const ESTIMATED: &str = "delay estimated from the distance between the two nodes";
/// Some words of each note that follows from the values alone.
const DERIVED: [&str; 7] = [
    "no LBU:",
    "no LRBU:",
    "LRBU uses",
    "reserved traffic counts",
    "no reservation use:",
    "is over 100 %",
    "below the minimum delay",
];
const SATURATED: &str = "is the most that can be advertised, and may be greater";

impl Link {
    pub fn notes(&self) -> Vec<String> {
        let gap = self.details.as_ref().and_then(|details| details.gap.as_ref());
        let mut notes: Vec<String> = gap.map(Gap::notes).unwrap_or_default();
        self.note_origins(&mut notes);
        note_limits(&self.attributes, &mut notes);
        self.note_utilization(&mut notes);
        notes
    }

    /// Keeps a file's notes, but for those that follow from the values, which may have been edited.
    pub fn adopt_notes(&mut self, mut notes: Vec<String>) {
        let is_estimated = notes.iter().any(|note| note == ESTIMATED);
        self.attributes
            .estimated
            .set(Field::Delay, is_estimated && self.attributes.delay.is_some());
        // Without its inputs, an LRBU from mixed sources must not be worked out.
        let is_mixed = |note: &String| [APART, INCOMPLETE].contains(&note.as_str());
        if self.basis == Basis::Own && self.traffic().is_some() && notes.iter().any(is_mixed) {
            self.basis = Basis::Apart(None.into());
        }
        let derived = || DERIVED.iter().chain([&ESTIMATED, &SATURATED]);
        let mut marked = Vec::new();
        self.note_origins(&mut marked);
        notes.retain(|note| !marked.contains(note) && !derived().any(|words| note.contains(words)));
        if !notes.is_empty() {
            self.details_mut().gap = Some(Gap::Noted(notes.into()));
        }
    }

    fn note_origins(&self, notes: &mut Vec<String>) {
        let attributes = &self.attributes;
        notes.extend(attributes.unusable.iter().map(|field| match field {
            Field::DelayVariation => "no delay variation: the router sent 0, not measured".into(),
            _ => format!(
                "no {}: the router sent NaN, a negative or a boundless value",
                field.words()
            ),
        }));
        notes.extend(attributes.borrowed.iter().map(|field| {
            let set = self.lender(field).map_or("an application", |(set, _)| set.words());
            format!("{} taken from the attributes for {set} (ASLA)", field.words())
        }));
        let outdated = attributes.outdated.iter();
        notes.extend(outdated.map(|field| format!("{} taken from a stale source", field.words())));
        let overridden = attributes.overridden.iter();
        notes.extend(overridden.map(|field| format!("{} set by an override", field.words())));
        notes.extend(attributes.estimated.iter().map(|_| ESTIMATED.to_owned()));
    }

    fn note_utilization(&self, notes: &mut Vec<String>) {
        let a = &self.attributes;
        let mut divisor = |figure: &str, field: Field, value: Option<Bandwidth>| match value {
            None => notes.push(format!("no {figure}: the {} is missing", field.words())),
            Some(rate) if rate.bps() == 0 => {
                notes.push(format!("no {figure}: the {} is 0", field.words()));
            }
            Some(_) => {}
        };
        if a.utilized.is_some() {
            divisor("LBU", Field::MaxBandwidth, a.max_bandwidth);
        }
        let traffic = self.traffic();
        if traffic.is_some() {
            divisor("LRBU", Field::MaxReservable, a.max_reservable);
        }
        match traffic {
            Some(traffic) => self.note_traffic(traffic, notes),
            None if [a.utilized, a.residual, a.available] == [None; 3] => {}
            None => notes.push(INCOMPLETE.into()),
        }
        let shares = self.utilization();
        let named = [
            ("LBU", shares.lbu),
            ("LRBU", shares.lrbu),
            ("reservation use", shares.reservation_use),
        ];
        for (figure, _) in named.iter().filter(|(_, share)| share.is_some_and(|s| s.0 > 100.0)) {
            notes.push(format!("{figure} is over 100 %"));
        }
    }

    fn note_traffic(&self, traffic: Traffic, notes: &mut Vec<String>) {
        if self.basis != Basis::Own {
            notes.push(APART.into());
        }
        if traffic.reserved().is_none() {
            notes.push(
                "reserved traffic counts as 0: utilized - (residual - available) is negative"
                    .into(),
            );
        }
        if self.attributes.max_bandwidth.is_some_and(|max| traffic.residual > max) {
            notes.push("no reservation use: the residual bandwidth exceeds the maximum".into());
        }
    }
}

fn note_limits(attributes: &LinkAttributes, notes: &mut Vec<String>) {
    let range = attributes.delay_range.map(|range| range.value);
    if range.is_some_and(|[min, max]| max < min) {
        notes.push("the maximum delay is below the minimum delay".into());
    }
    let saturated = [
        ("delay", attributes.delay.is_some_and(|delay| delay.value == Delay::SATURATED)),
        ("minimum delay", range.is_some_and(|[min, _]| min == Delay::SATURATED)),
        ("maximum delay", range.is_some_and(|[_, max]| max == Delay::SATURATED)),
        ("delay variation", attributes.delay_variation == Some(Delay::SATURATED)),
        ("loss", attributes.loss.is_some_and(|loss| loss.value.is_saturated())),
    ];
    for (name, _) in saturated.iter().filter(|(_, saturated)| *saturated) {
        notes.push(format!("the {name} {SATURATED}"));
    }
}
