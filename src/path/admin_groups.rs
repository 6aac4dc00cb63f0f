//! Matches masks of admin groups, with 32 groups a word, against links.

use crate::model::LinkAttributes;

/// The mask without its trailing words of 0.
pub fn trim_mask(mask: &[u32]) -> &[u32] {
    &mask[..mask.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1)]
}

/// The admin groups of `mask` that the link has too, for as many words as it has. The first word
/// is the classic admin group, if there is one (RFC 7308 section 2.3.1).
pub fn common_groups(mask: &[u32], link: &LinkAttributes) -> impl Iterator<Item = u32> {
    let mut extended = link.extended_admin_groups.iter().flat_map(|words| words.iter().copied());
    let first = link.admin_group.or(extended.next());
    first.into_iter().chain(extended).zip(mask).map(|(own, word)| own & word)
}
