//! Notes, which say why a value is missing or suspect, and which of them are harmless.
//!
//! A link's notes are derived from the values that they concern, so they are damped along with them.

use super::{
    Bandwidth, Delay, Deviations, Field, Link, LinkAttributes, LrbuInputs, MissingReason, Node,
    Prefix, Srv6Sid, Traffic, deviation,
};

// These three notes are read back from files and from other daemons' feeds, so their text is fixed.
const LRBU_FROM_LOWER_SOURCE: &str =
    "LRBU uses the bandwidths of a lower source that has all three";
const LRBU_INCOMPLETE: &str =
    "no LRBU: it needs utilized, residual and available bandwidth from one source";
const ESTIMATED: &str = "delay estimated from the distance between the two nodes";
/// A phrase from each note that follows from the values alone, by which an import recognises it.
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
/// Stands between the names of an attribute and of the application that it is taken from.
const BORROWED: &str = " taken from the attributes for ";
/// How harmless notes start. Networks without RSVP-TE have no LRBU on any link, and many routers
/// measure no delay variation.
const HARMLESS: [&str; 5] = [
    deviation::NOTE_PREFIX,
    "no LRBU:",
    "no delay variation: the router sent 0",
    LRBU_FROM_LOWER_SOURCE,
    ESTIMATED,
];

/// Whether `note` describes something that is normal in a healthy network, where it may be on every
/// object. This goes by the text, which is all that files and other daemons pass on.
pub fn is_harmless_note(note: &str) -> bool {
    HARMLESS.iter().any(|start| note.starts_with(start)) || note.contains(BORROWED)
}

/// The notes that are stored with an object of any kind.
pub fn stored_notes(reason: Option<&MissingReason>, deviations: Deviations) -> Vec<String> {
    let mut notes = reason.map(MissingReason::notes).unwrap_or_default();
    notes.extend(deviations.notes());
    notes
}

/// An object that can report deviations.
pub trait HasDeviations {
    fn deviations_mut(&mut self) -> &mut Deviations;
}

impl HasDeviations for Node {
    fn deviations_mut(&mut self) -> &mut Deviations {
        &mut self.deviations
    }
}

impl HasDeviations for Link {
    fn deviations_mut(&mut self) -> &mut Deviations {
        &mut self.details_mut().deviations
    }
}

impl HasDeviations for Prefix {
    fn deviations_mut(&mut self) -> &mut Deviations {
        &mut self.deviations
    }
}

impl HasDeviations for Srv6Sid {
    fn deviations_mut(&mut self) -> &mut Deviations {
        &mut self.deviations
    }
}

impl Link {
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.details.as_ref().map_or_else(Vec::new, |details| {
            stored_notes(details.missing_reason.as_ref(), details.deviations)
        });
        self.note_origins(&mut notes);
        note_limits(&self.attributes, &mut notes);
        self.note_utilization(&mut notes);
        notes
    }

    /// Keeps a file's notes, except those that follow from the values, which may have been edited.
    pub fn import_notes(&mut self, mut notes: Vec<String>) {
        let deviations = Deviations::take_from(&mut notes);
        if !deviations.is_empty() {
            self.details_mut().deviations = deviations;
        }
        self.import_borrowed(&mut notes);
        let is_estimated = notes.iter().any(|note| note == ESTIMATED);
        let has_delay = self.attributes.delay.is_some();
        self.attributes.estimated.set(Field::Delay, is_estimated && has_delay);
        // Without its inputs, an LRBU from mixed sources cannot be computed.
        let is_mixed =
            |note: &String| [LRBU_FROM_LOWER_SOURCE, LRBU_INCOMPLETE].contains(&note.as_str());
        if self.lrbu_inputs == LrbuInputs::FromAttributes
            && self.traffic().is_some()
            && notes.iter().any(is_mixed)
        {
            self.lrbu_inputs = LrbuInputs::Separate(None.into());
        }
        let derived = || DERIVED.iter().chain([&ESTIMATED, &SATURATED]);
        let mut origins = Vec::new();
        self.note_origins(&mut origins);
        // Only the subject before a colon is compared, as other versions word the cause differently.
        let is_origin =
            |note: &str| origins.iter().any(|own| own.split(':').next() == note.split(':').next());
        notes.retain(|note| !is_origin(note) && !derived().any(|phrase| note.contains(phrase)));
        if !notes.is_empty() {
            self.details_mut().missing_reason = Some(MissingReason::Imported(notes.into()));
        }
    }

    /// Marks the values that `notes` say are taken from a set, if they still are. A format without sets
    /// keeps those notes as they are.
    fn import_borrowed(&mut self, notes: &mut Vec<String>) {
        if self.sets().is_empty() {
            return;
        }
        notes.retain(|note| {
            let Some((label, _)) = note.split_once(BORROWED) else { return true };
            let Some(&field) = Field::ALL.iter().find(|field| field.label() == label) else {
                return true;
            };
            if self.is_copy_of_set(field) {
                self.attributes.borrowed.set(field, true);
            }
            false
        });
        self.refill_administrative();
    }

    fn note_origins(&self, notes: &mut Vec<String>) {
        let attributes = &self.attributes;
        notes.extend(attributes.unusable.iter().map(|field| match field {
            Field::DelayVariation => {
                "no delay variation: the router sent 0, which means not measured".into()
            }
            _ => format!("no {}: the router sent NaN, or a value out of range", field.label()),
        }));
        notes.extend(attributes.borrowed.iter().map(|field| {
            let set = self.asla_fallback(field).map_or("an application", |(set, _)| set.label());
            format!("{}{BORROWED}{set} (ASLA)", field.label())
        }));
        let outdated = attributes.outdated.iter();
        notes.extend(outdated.map(|field| format!("{} taken from a stale source", field.label())));
        let overridden = attributes.overridden.iter();
        notes.extend(overridden.map(|field| format!("{} set by an override", field.label())));
        notes.extend(attributes.estimated.iter().map(|_| ESTIMATED.to_owned()));
    }

    fn note_utilization(&self, notes: &mut Vec<String>) {
        let values = &self.attributes;
        let mut check_divisor = |figure: &str, field: Field, value: Option<Bandwidth>| match value {
            None => notes.push(format!("no {figure}: the {} is missing", field.label())),
            Some(rate) if rate.bps() == 0 => {
                notes.push(format!("no {figure}: the {} is 0", field.label()));
            }
            Some(_) => {}
        };
        if values.utilized.is_some() {
            check_divisor("LBU", Field::MaxBandwidth, values.max_bandwidth);
        }
        let traffic = self.traffic();
        if traffic.is_some() {
            check_divisor("LRBU", Field::MaxReservable, values.max_reservable);
        }
        match traffic {
            Some(traffic) => self.note_traffic(traffic, notes),
            None if [values.utilized, values.residual, values.available] == [None; 3] => {}
            None => notes.push(LRBU_INCOMPLETE.into()),
        }
        let shares = self.utilization();
        let figures = [
            ("LBU", shares.lbu),
            ("LRBU", shares.lrbu),
            ("reservation use", shares.reservation_use),
        ];
        for (figure, _) in figures.iter().filter(|(_, share)| share.is_some_and(|s| s.0 > 100.0)) {
            notes.push(format!("{figure} is over 100 %"));
        }
    }

    fn note_traffic(&self, traffic: Traffic, notes: &mut Vec<String>) {
        if self.lrbu_inputs != LrbuInputs::FromAttributes {
            notes.push(LRBU_FROM_LOWER_SOURCE.into());
        }
        if traffic.reserved().is_none() {
            let cause = "utilized - (residual - available) bandwidth is negative";
            notes.push(format!("reserved traffic counts as 0: {cause}"));
        }
        if self.attributes.max_bandwidth.is_some_and(|max| traffic.residual > max) {
            notes.push(
                "no reservation use: the residual bandwidth exceeds the maximum bandwidth".into(),
            );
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{AttributeSet, Deviation, Flagged, SetScope};

    #[test]
    fn a_deviation_stands_beside_a_real_note_and_is_read_back_once() {
        let mut link = Link::default();
        link.details_mut().missing_reason = Some(MissingReason::TlvSkipped("too short".into()));
        link.deviations_mut().insert(Deviation::DescriptorOrder);
        let notes = link.notes();
        assert_eq!(Vec::from_iter(notes.iter().map(|note| is_harmless_note(note))), [false, true]);

        let mut copy = Link::default();
        copy.import_notes(notes.clone());
        copy.deviations_mut().insert(Deviation::DescriptorOrder);
        assert_eq!(copy.notes(), notes);
    }

    #[test]
    fn a_deviation_that_only_a_later_version_knows_is_kept_and_harmless() {
        let note = "read anyway: something new";
        let mut link = Link::default();
        link.import_notes(vec![note.into()]);
        assert_eq!(link.notes(), [note]);
        assert!(is_harmless_note(note));
    }

    #[test]
    fn the_notes_of_a_healthy_segment_routing_link_are_harmless() {
        let mut set = AttributeSet::new(SetScope::AllApplications);
        set.attributes.delay = Some(Flagged { value: Delay(100), anomalous: false });
        set.attributes.unusable.set(Field::DelayVariation, true);
        let mut link = Link::default();
        link.details_mut().sets.push(set);
        link.attributes.max_bandwidth = Some(Bandwidth::from_bps(1000));
        link.attributes.utilized = Some(Bandwidth::from_bps(500));
        link.fill_from_asla();
        assert_eq!(link.notes().len(), 3);
        assert!(link.notes().iter().all(|note| is_harmless_note(note)));

        link.attributes.utilized = Some(Bandwidth::from_bps(1500));
        let mut notes = link.notes();
        notes.retain(|note| !is_harmless_note(note));
        assert_eq!(notes, ["LBU is over 100 %"]);
    }

    #[test]
    fn a_note_that_another_version_words_differently_is_not_repeated() {
        let mut link = Link::default();
        link.attributes.unusable.set(Field::DelayVariation, true);
        link.import_notes(vec!["no delay variation: the router sent 0, not measured".into()]);
        assert_eq!(
            link.notes(),
            ["no delay variation: the router sent 0, which means not measured"]
        );
    }
}
