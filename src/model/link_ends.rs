//! The interfaces at a link's two ends, and how the ends of two links compare.

use std::net::IpAddr;

use smallvec::SmallVec;

use super::{FillMissing, LocalEnd};

/// How many addresses of one end are compared with another link's. An interface has a few, and the
/// comparison is quadratic.
const MAX_COMPARED: usize = 16;

/// A link's addresses and link ids.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkEnds {
    pub local_addresses: SmallVec<[IpAddr; 1]>,
    pub remote_addresses: SmallVec<[IpAddr; 1]>,
    pub local_id: Option<u32>,
    pub remote_id: Option<u32>,
}

impl LinkEnds {
    pub fn local_end(&self) -> LocalEnd {
        match (self.local_addresses.first(), self.local_id) {
            (Some(&address), _) => LocalEnd::Address(address),
            (None, Some(id)) => LocalEnd::LinkId(id),
            (None, None) => LocalEnd::Unidentified,
        }
    }

    /// Orders an IGP's addresses as BGP-LS does, and drops unspecified and link-local ones.
    pub fn normalize(&mut self) {
        let identifies_interface = |address: &mut IpAddr| {
            family(address) != Family::LinkLocal && !address.is_unspecified()
        };
        for addresses in [&mut self.local_addresses, &mut self.remote_addresses] {
            addresses.retain(identifies_interface);
            addresses.sort_unstable();
            addresses.dedup();
            addresses.shrink_to_fit();
        }
    }

    /// Whether `reverse`, a link the other way between the same nodes, can be this link's reverse:
    /// some interface agrees, or none can be compared.
    pub fn matches_reverse(&self, reverse: &Self) -> bool {
        self.reverse_fit(reverse) != ReverseFit::Contradicts
    }

    /// Whether one of `rivals`, the links parallel to `reverse`, fits better as this link's reverse.
    pub fn has_better_reverse<'a>(
        &self,
        reverse: &Self,
        mut rivals: impl Iterator<Item = &'a Self>,
    ) -> bool {
        let fit = self.reverse_fit(reverse);
        fit != ReverseFit::Agrees && rivals.any(|rival| self.reverse_fit(rival) > fit)
    }

    fn reverse_fit(&self, reverse: &Self) -> ReverseFit {
        let ids = |ours: Option<u32>, theirs: Option<u32>| Some(ours? == theirs?);
        let comparisons = [
            share_address(&self.remote_addresses, &reverse.local_addresses),
            share_address(&self.local_addresses, &reverse.remote_addresses),
            ids(self.remote_id, reverse.local_id),
            ids(self.local_id, reverse.remote_id),
        ];
        match [true, false].map(|result| comparisons.contains(&Some(result))) {
            [true, false] => ReverseFit::Agrees,
            [true, true] => ReverseFit::PartlyAgrees,
            [false, false] => ReverseFit::Unknown,
            [false, true] => ReverseFit::Contradicts,
        }
    }

    /// Whether two descriptions of a link from one node to another have an address or a link id in
    /// common.
    pub fn shares_identifier(&self, other: &Self) -> bool {
        let share = |ours, theirs| share_address(ours, theirs) == Some(true);
        self.local_id.is_some() && self.local_id == other.local_id
            || self.remote_id.is_some() && self.remote_id == other.remote_id
            || share(&self.local_addresses, &other.local_addresses)
            || share(&self.remote_addresses, &other.remote_addresses)
    }

    /// Whether these are the ends of a peer-node link that none of the `parallels` ties to one
    /// interface. Its SID may then use any peer-adjacency link to that peer (RFC 9087 section 3.3).
    pub fn is_multihop_peering<'a>(&self, mut parallels: impl Iterator<Item = &'a Self>) -> bool {
        self.local_id.is_none()
            && !parallels.any(|other| other.local_id.is_some() && self.shares_identifier(other))
    }

    /// Whether the two differ in a link id, or in all their addresses of one family at one end.
    pub fn contradicts(&self, other: &Self) -> bool {
        let ids_differ =
            |ours: Option<u32>, theirs: Option<u32>| ours.zip(theirs).is_some_and(|(a, b)| a != b);
        ids_differ(self.local_id, other.local_id)
            || ids_differ(self.remote_id, other.remote_id)
            || addresses_differ(&self.local_addresses, &other.local_addresses)
            || addresses_differ(&self.remote_addresses, &other.remote_addresses)
    }

    /// Whether two links of one router leave by the same interface, or `None` if unknown. Each
    /// protocol may number the interfaces in its own way.
    pub fn shares_interface(&self, other: &Self, same_protocol: bool) -> Option<bool> {
        let ids = self.local_id.zip(other.local_id).map(|(ours, theirs)| ours == theirs);
        match (share_address(&self.local_addresses, &other.local_addresses), ids) {
            (_, Some(false)) if same_protocol => Some(false),
            (None, Some(true)) => Some(true),
            (addresses, _) => addresses,
        }
    }
}

/// How well a link the other way fits as a link's reverse, the worst first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum ReverseFit {
    Contradicts,
    /// Nothing can be compared, as between a numbered and an unnumbered link.
    Unknown,
    /// As between parallel links that borrow one address, and differ in their link ids.
    PartlyAgrees,
    Agrees,
}

/// Whether two lists have an address in common. `None` if they have no address family in common.
fn share_address(ours: &[IpAddr], theirs: &[IpAddr]) -> Option<bool> {
    let [ours, theirs] = [ours, theirs].map(compared);
    let comparable = |v4| [ours, theirs].iter().all(|l| l.iter().any(|a| a.is_ipv4() == v4));
    (comparable(true) || comparable(false)).then(|| ours.iter().any(|a| theirs.contains(a)))
}

fn compared(addresses: &[IpAddr]) -> &[IpAddr] {
    addresses.get(..MAX_COMPARED).unwrap_or(addresses)
}

fn addresses_differ(ours: &[IpAddr], theirs: &[IpAddr]) -> bool {
    let [ours, theirs] = [ours, theirs].map(compared);
    FAMILIES.into_iter().any(|wanted| {
        let mut own = ours.iter().filter(|address| family(address) == wanted).peekable();
        own.peek().is_some() && has_family(theirs, wanted) && own.all(|a| !theirs.contains(a))
    })
}

/// Adds the addresses of the families that `ours` lacks.
fn fill_families(ours: &mut SmallVec<[IpAddr; 1]>, theirs: &[IpAddr]) {
    for wanted in FAMILIES {
        if has_family(theirs, wanted) && !has_family(ours, wanted) {
            ours.extend(theirs.iter().copied().filter(|address| family(address) == wanted));
            ours.sort_by_key(IpAddr::is_ipv6);
        }
    }
}

/// The kinds of addresses that can be compared with each other.
#[derive(Clone, Copy, PartialEq)]
enum Family {
    Ipv4,
    Ipv6,
    LinkLocal,
}

const FAMILIES: [Family; 3] = [Family::Ipv4, Family::Ipv6, Family::LinkLocal];

fn family(address: &IpAddr) -> Family {
    match address {
        IpAddr::V4(_) => Family::Ipv4,
        IpAddr::V6(address) if address.is_unicast_link_local() => Family::LinkLocal,
        IpAddr::V6(_) => Family::Ipv6,
    }
}

fn has_family(addresses: &[IpAddr], wanted: Family) -> bool {
    addresses.iter().any(|address| family(address) == wanted)
}

impl From<LocalEnd> for LinkEnds {
    fn from(end: LocalEnd) -> Self {
        match end {
            LocalEnd::Unidentified => Self::default(),
            LocalEnd::Address(address) => {
                Self { local_addresses: [address].into(), ..Self::default() }
            }
            LocalEnd::LinkId(id) => Self { local_id: Some(id), ..Self::default() },
        }
    }
}

impl FillMissing for LinkEnds {
    fn fill_missing(&mut self, lower: &Self) {
        fill_families(&mut self.local_addresses, &lower.local_addresses);
        fill_families(&mut self.remote_addresses, &lower.remote_addresses);
        self.local_id.fill_missing(&lower.local_id);
        self.remote_id.fill_missing(&lower.remote_id);
    }
}
