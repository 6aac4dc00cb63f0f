//! Which of a link's application-specific values (ASLA) count for whom (RFC 9479 section 4.2,
//! RFC 9492 section 5, RFC 9294 section 4, RFC 9350 section 12).

use std::sync::Arc;

use super::{Application, DampingGroup, Field, Link, LinkAttributes, LrbuInputs, Traffic};

/// Two encodings of one attribute, so they must come from the same set (RFC 7308 section 2.3.1).
const COLORS: [Field; 2] = [Field::AdminGroup, Field::ExtendedAdminGroups];

impl Field {
    /// Whether an operator assigns the value to applications. The others describe the link itself.
    pub fn is_administrative(self) -> bool {
        matches!(self, Self::TeMetric | Self::AdminGroup | Self::ExtendedAdminGroups | Self::Srlgs)
    }

    /// The applications whose sets may fill the classic attribute, the preferred one first. The classic
    /// attributes are those of RSVP-TE (RFC 9294 section 3).
    fn fallback_applications(self) -> &'static [Application] {
        use Application::{All, FlexAlgo, Lfa, RsvpTe, SrPolicy};
        match self.is_administrative() {
            true => &[All, RsvpTe],
            false => &[All, RsvpTe, SrPolicy, FlexAlgo, Lfa],
        }
    }
}

impl Link {
    /// Fills missing classic values from the sets, as some routers send delay only there.
    pub fn fill_from_asla(&mut self) {
        if !self.sets().is_empty() {
            Field::ALL.iter().for_each(|&field| self.fill_field(field));
        }
    }

    /// The link as one application sees it. Its sets come first, and classic values fill the gaps.
    pub fn for_application(&self, application: Application) -> Self {
        let classic = &self.attributes;
        let scope = self.attribute_scope(application);
        let own = |field| self.sets_for(scope).find(|set| set.is_advertised(field));
        let has_own_colors = COLORS.into_iter().any(|field| own(field).is_some());
        let mut attributes = LinkAttributes::default();
        for &field in Field::ALL {
            let is_replaced = has_own_colors && COLORS.contains(&field);
            let classic_applies = !is_replaced && self.classic_applies(field, application);
            let overlaid = classic.is_overlaid(field).then_some(classic);
            if let Some(origin) = overlaid.or(own(field)).or(classic_applies.then_some(classic)) {
                attributes.copy_field(origin, field);
            }
        }
        if !classic.is_overlaid(Field::Srlgs) {
            let srlgs = self.srlgs_for(application).or_else(|| self.srlgs_for(Application::All));
            attributes.srlgs = srlgs.or(attributes.srlgs.take());
        }
        let traffic = self.sets_for(scope).find_map(Traffic::from_attributes).or(self.traffic());
        Self { attributes, lrbu_inputs: LrbuInputs::Separate(traffic.into()), ..self.clone() }
    }

    /// The values of each set that names the application.
    pub fn sets_for(&self, application: Application) -> impl Iterator<Item = &LinkAttributes> {
        let sets = self.sets().iter().filter(move |set| set.scope.covers(application));
        sets.map(|set| &set.attributes)
    }

    /// The set from which `field` is filled if the link has no classic value for it.
    pub(super) fn asla_fallback(&self, field: Field) -> Option<(Application, &LinkAttributes)> {
        let alone = [field];
        let related: &[Field] = if COLORS.contains(&field) { &COLORS } else { &alone };
        let values = &self.attributes;
        let is_classic = |&other: &Field| {
            other != field
                && values.has(other)
                && !values.borrowed.contains(other)
                && !values.is_overlaid(other)
        };
        if related.iter().any(is_classic) {
            return None;
        }
        let has_related = |set: &LinkAttributes| related.iter().any(|&field| set.has(field));
        let mut applications = field.fallback_applications().iter().copied();
        let application = applications.find(|&known| self.sets_for(known).any(has_related))?;
        Some((application, self.sets_for(application).find(|set| set.has(field))?))
    }

    /// Whether the classic value of `field` is that of one of the sets.
    pub(super) fn is_copy_of_set(&self, field: Field) -> bool {
        let is_same = |set: &LinkAttributes| set.has_same_value(&self.attributes, field);
        self.attributes.has(field) && self.sets().iter().any(|set| is_same(&set.attributes))
    }

    /// Takes administrative values from the sets anew, as files and feeds of earlier releases hold
    /// copies from the sets of any application.
    pub(super) fn refill_administrative(&mut self) {
        let borrowed = self.attributes.borrowed.iter().filter(|field| field.is_administrative());
        for field in borrowed {
            let fallback = self.asla_fallback(field).map(|(_, set)| set);
            let is_right = fallback.is_some_and(|set| set.has_same_value(&self.attributes, field));
            if !is_right && self.is_copy_of_set(field) {
                self.attributes.copy_field(&LinkAttributes::default(), field);
                self.fill_field(field);
            }
        }
    }

    fn fill_field(&mut self, field: Field) {
        if self.attributes.has(field) {
            return;
        }
        if let Some(set) = self.asla_fallback(field).map(|(_, set)| set.clone()) {
            self.attributes.copy_field(&set, field);
            self.attributes.borrowed.set(field, true);
            return;
        }
        let applications = field.fallback_applications().iter();
        let is_unusable = |set: &LinkAttributes| set.unusable.contains(field);
        if applications.flat_map(|&application| self.sets_for(application)).any(is_unusable) {
            self.attributes.unusable.set(field, true);
        }
    }

    /// Whose sets give the application its values other than SRLGs: its own, or else those for all.
    /// IS-IS advertises SRLGs apart from the rest, so a set with only SRLGs does not count here.
    fn attribute_scope(&self, application: Application) -> Application {
        let has_only_srlgs =
            |set: &LinkAttributes| set.advertised_fields().iter().eq([Field::Srlgs]);
        match self.sets_for(application).all(has_only_srlgs) {
            true => Application::All,
            false => application,
        }
    }

    /// The SRLGs of all sets that name the application.
    fn srlgs_for(&self, application: Application) -> Option<Arc<Vec<u32>>> {
        let mut lists = self.sets_for(application).filter_map(|set| set.srlgs.as_ref());
        let mut all = Arc::clone(lists.next()?);
        let more = Vec::from_iter(lists.flat_map(|list| list.iter().copied()));
        if !more.is_empty() {
            let all = Arc::make_mut(&mut all);
            all.extend(more);
            all.sort_unstable();
            all.dedup();
        }
        Some(all)
    }

    /// Whether the classic value of `field` fills a gap in the application's sets. Flex-Algo takes
    /// none that a set could give.
    fn classic_applies(&self, field: Field, application: Application) -> bool {
        let is_borrowed = self.attributes.borrowed.contains(field);
        match field {
            Field::IgpMetric | Field::MaxBandwidth => true,
            _ if application == Application::FlexAlgo => {
                let is_bandwidth = DampingGroup::Bandwidth.fields().contains(&field);
                !is_borrowed && (is_bandwidth || field == Field::MaxReservable)
            }
            _ => !(is_borrowed && field.is_administrative()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{AttributeSet, Delay, Flagged, SetScope};

    const RSVP_TE: u64 = 1 << 63;
    const SR_POLICY: u64 = 1 << 62;
    const FLEX_ALGO: u64 = 1 << 60;
    const ALL: u64 = 0;

    fn link(classic: LinkAttributes, sets: &[(u64, LinkAttributes)]) -> Link {
        let mut link = Link { attributes: classic, ..Link::default() };
        for (standard, attributes) in sets.iter().cloned() {
            let scope = match standard {
                ALL => SetScope::AllApplications,
                _ => SetScope::Applications { standard, user_defined: 0 },
            };
            link.details_mut().sets.push(AttributeSet { attributes, ..AttributeSet::new(scope) });
        }
        link.fill_from_asla();
        link
    }

    fn none() -> LinkAttributes {
        LinkAttributes::default()
    }

    fn srlgs(list: &[u32]) -> LinkAttributes {
        LinkAttributes { srlgs: Some(list.to_vec().into()), ..none() }
    }

    fn te_metric(metric: u32) -> LinkAttributes {
        LinkAttributes { te_metric: Some(metric), ..none() }
    }

    fn everything() -> LinkAttributes {
        LinkAttributes {
            te_metric: Some(5),
            extended_admin_groups: Some(vec![8].into()),
            delay: Some(Flagged { value: Delay(100), anomalous: false }),
            ..srlgs(&[77])
        }
    }

    fn fields(values: &LinkAttributes) -> Vec<Field> {
        values.present_fields().iter().collect()
    }

    #[test]
    fn only_measured_values_count_beyond_the_applications_of_their_set() {
        let link = link(none(), &[(SR_POLICY, everything())]);
        let seen_by = |application| fields(&link.for_application(application).attributes);
        assert_eq!(fields(&link.attributes), [Field::Delay]);
        assert_eq!(seen_by(Application::RsvpTe), [Field::Delay]);
        assert_eq!(seen_by(Application::SrPolicy), fields(&everything()));
        assert_eq!(seen_by(Application::FlexAlgo), []);
    }

    #[test]
    fn the_set_of_rsvp_te_gives_classic_values_that_other_applications_do_not_take() {
        let link = link(none(), &[(RSVP_TE, everything())]);
        assert_eq!(fields(&link.attributes), fields(&everything()));
        assert_eq!(fields(&link.for_application(Application::SrPolicy).attributes), [Field::Delay]);
    }

    #[test]
    fn a_classic_admin_group_does_not_hide_the_colors_of_a_set() {
        let classic = LinkAttributes { admin_group: Some(0), ..none() };
        let link = link(classic, &[(ALL, everything())]);
        assert_eq!(link.attributes.extended_admin_groups, None);
        let seen = link.for_application(Application::SrPolicy).attributes;
        assert_eq!((seen.admin_group, seen.extended_admin_groups), (None, Some(vec![8].into())));
    }

    #[test]
    fn srlgs_and_other_values_fall_back_on_the_set_for_all_separately() {
        let seen = |own, all| {
            let link = link(none(), &[(SR_POLICY, own), (ALL, all)]);
            let values = link.for_application(Application::SrPolicy).attributes;
            (values.te_metric, values.srlgs, values.extended_admin_groups.is_some())
        };
        assert_eq!(seen(te_metric(9), everything()), (Some(9), Some(vec![77].into()), false));
        assert_eq!(seen(srlgs(&[1]), everything()), (Some(5), Some(vec![1].into()), true));
    }

    #[test]
    fn an_application_has_the_srlgs_of_all_its_sets() {
        let sets = [(SR_POLICY, srlgs(&[2, 1])), (SR_POLICY | FLEX_ALGO, srlgs(&[2, 3]))];
        let link = link(srlgs(&[9]), &sets);
        let seen_by = |application| link.for_application(application).attributes.srlgs.unwrap();
        assert_eq!(*seen_by(Application::SrPolicy), [1, 2, 3]);
        assert_eq!(*seen_by(Application::FlexAlgo), [2, 3]);
        assert_eq!(*seen_by(Application::RsvpTe), [9]);
    }

    #[test]
    fn an_import_drops_copies_of_another_applications_values_unless_they_were_edited() {
        let notes = ["TE metric", "extended admin group", "SRLG list", "delay"]
            .map(|name| format!("{name} taken from the attributes for Flex-Algo (ASLA)"));
        let classic = LinkAttributes { te_metric: Some(6), ..everything() };
        let mut link = link(classic, &[(FLEX_ALGO, everything())]);
        link.import_notes(notes.to_vec());
        assert_eq!(fields(&link.attributes), [Field::TeMetric, Field::Delay]);
        assert_eq!(link.notes(), notes[3..]);
    }

    #[test]
    fn an_exported_link_is_read_back_with_the_same_origins() {
        let original = link(none(), &[(RSVP_TE, everything())]);
        let mut copy = link(everything(), &[(RSVP_TE, everything())]);
        copy.import_notes(original.notes());
        assert_eq!(copy, original);
    }
}
