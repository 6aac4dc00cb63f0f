//! Tells the TE link of a passive interface from one whose adjacency has gone down. Both have only a
//! stub network in the Router-LSA, but the far end of the second is, or was, a router of the area.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use super::Area;
use crate::model::{AdvertisedLink, Deviation, IgpId};

#[derive(Default)]
pub struct PassiveLinks {
    /// The far ends of each router's TE links without an adjacency, and whether each has been a router
    /// of the area while the link was so.
    far_ends: BTreeMap<(Ipv4Addr, Area), BTreeMap<Ipv4Addr, bool>>,
    /// The far end, area and router of each link that counts as passive.
    passive: BTreeSet<(Ipv4Addr, Area, Ipv4Addr)>,
}

impl PassiveLinks {
    /// Removes those of a router's `links` that only look passive.
    pub fn remove_down_links(
        &mut self,
        router: Ipv4Addr,
        area: Area,
        links: &mut Vec<AdvertisedLink>,
        known_routers: &BTreeSet<(Ipv4Addr, Area)>,
    ) {
        let before = self.far_ends.remove(&(router, area)).unwrap_or_default();
        for &far_end in before.keys() {
            self.passive.remove(&(far_end, area, router));
        }
        links.retain(|link| {
            let Some(far_end) = passive_far_end(link) else { return true };
            let is_router =
                known_routers.contains(&(far_end, area)) || before.get(&far_end) == Some(&true);
            self.far_ends.entry((router, area)).or_default().insert(far_end, is_router);
            self.passive.extend((!is_router).then_some((far_end, area, router)));
            !is_router
        });
    }

    /// The routers that have a passive link to `far_end`.
    pub fn routers_facing(&self, far_end: Ipv4Addr, area: Area) -> impl Iterator<Item = Ipv4Addr> {
        let all = (far_end, area, Ipv4Addr::UNSPECIFIED)..=(far_end, area, Ipv4Addr::BROADCAST);
        self.passive.range(all).map(|&(_, _, router)| router)
    }
}

fn passive_far_end(AdvertisedLink { remote, link, .. }: &AdvertisedLink) -> Option<Ipv4Addr> {
    let IgpId::V4(far_end) = remote.igp_id else { return None };
    link.details.as_ref()?.deviations.contains(Deviation::PassiveInterface).then_some(far_end)
}
