//! Collates the two kinds of application-specific attributes of IS-IS (RFC 9294 section 4, 2C).
//!
//! IS-IS advertises SRLGs apart from the other values, and an application that has only one kind of
//! its own takes the other from the set for all. In BGP-LS, any set of its own would hide that set.

use std::borrow::Cow;

use crate::model::{AttributeSet, Field, Link, SetScope};

/// The link with a copy, for each application, of what that takes from the set for all.
pub fn collated(link: &Link) -> Cow<'_, Link> {
    let mut result = Cow::Borrowed(link);
    let Some(for_all) = link.sets().iter().find(|set| set.scope == SetScope::AllApplications)
    else {
        return result;
    };
    let with_srlgs = applications_with(link, |field| field == Field::Srlgs);
    let with_others = applications_with(link, |field| field != Field::Srlgs);
    for field in for_all.attributes.advertised_fields().iter() {
        let lacking = match field {
            Field::Srlgs => with_others & !with_srlgs,
            _ => with_srlgs & !with_others,
        };
        if lacking == 0 {
            continue;
        }
        let scope = SetScope::Applications {
            standard: (lacking >> 64) as u64,
            user_defined: lacking as u64,
        };
        let sets = &mut result.to_mut().details_mut().sets;
        if sets.iter().all(|set| set.scope != scope) {
            sets.push(AttributeSet::new(scope));
        }
        for set in sets.iter_mut().filter(|set| set.scope == scope) {
            set.attributes.copy_field(&for_all.attributes, field);
        }
    }
    result
}

/// The standard and then the user-defined bits of the applications that have such a field.
fn applications_with(link: &Link, is_wanted: fn(Field) -> bool) -> u128 {
    let has_field = |set: &&AttributeSet| set.attributes.advertised_fields().iter().any(is_wanted);
    link.sets().iter().filter(has_field).fold(0, |all, set| match set.scope {
        SetScope::Applications { standard, user_defined } => {
            all | u128::from(standard) << 64 | u128::from(user_defined)
        }
        _ => all,
    })
}
