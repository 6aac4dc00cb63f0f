//! Which router speaks for each version 2 LAN. A Router-LSA gives only that router's address, and a
//! pseudonode's id needs its router id too, which only the Network-LSA gives.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use super::database::Area;

/// An area, and the designated router's address.
type LanKey = (Area, Ipv4Addr);

#[derive(Default)]
pub struct Lans {
    lans: BTreeMap<LanKey, Lan>,
    joined: BTreeMap<(Ipv4Addr, Area), Vec<Ipv4Addr>>,
}

/// It outlives its Network-LSA while routers name it, so that their links keep their ids.
#[derive(Default)]
struct Lan {
    designated: Option<Ipv4Addr>,
    is_advertised: bool,
    routers: BTreeSet<Ipv4Addr>,
}

impl Lans {
    pub fn designated(&self, key: LanKey) -> Option<Ipv4Addr> {
        self.lans.get(&key)?.designated
    }

    /// `router` has sent the Network-LSA. Gives the routers whose links get another name by that.
    pub fn designate(&mut self, key: LanKey, router: Ipv4Addr) -> Vec<Ipv4Addr> {
        let lan = self.lans.entry(key).or_default();
        lan.is_advertised = true;
        let is_new = lan.designated.replace(router) != Some(router);
        lan.routers.iter().copied().filter(|_| is_new).collect()
    }

    /// The Network-LSA of `router` is gone.
    pub fn release(&mut self, key: LanKey, router: Ipv4Addr) {
        self.edit(key, |lan| lan.is_advertised &= lan.designated != Some(router));
    }

    /// Sets the LANs that a router's links name.
    pub fn join(&mut self, router: Ipv4Addr, area: Area, addresses: Vec<Ipv4Addr>) {
        for &address in &addresses {
            self.lans.entry((area, address)).or_default().routers.insert(router);
        }
        let named: BTreeSet<Ipv4Addr> = addresses.iter().copied().collect();
        for address in self
            .joined
            .remove(&(router, area))
            .into_iter()
            .flatten()
            .filter(|old| !named.contains(old))
        {
            self.edit((area, address), |lan| _ = lan.routers.remove(&router));
        }
        self.joined.extend((!addresses.is_empty()).then_some(((router, area), addresses)));
    }

    fn edit(&mut self, key: LanKey, edit: impl FnOnce(&mut Lan)) {
        let Some(lan) = self.lans.get_mut(&key) else { return };
        edit(lan);
        if !lan.is_advertised && lan.routers.is_empty() {
            self.lans.remove(&key);
        }
    }
}
