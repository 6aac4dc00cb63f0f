//! Joins the links of a Router-LSA with the TE and Extended Link LSAs that describe them.

use std::net::{IpAddr, Ipv4Addr};

use foldhash::{HashMap, HashMapExt, HashSet};
use smallvec::SmallVec;

use super::{
    Version,
    codes::{
        link_type::{POINT_TO_POINT, TRANSIT},
        te_link::IPV4_REMOTE_ASBR,
    },
    prefix::Prefixes,
    te::{self, TeLink},
};
use crate::{
    model::{AdvertisedLink, Deviation, HasDeviations, IgpId, Link, MissingReason, NodeKey},
    wire::{
        Reader,
        sid::correct_adjacency_sids,
        tlv::{Tlv, TlvError, skipped_note},
    },
};

const NO_ROUTER_LSA: &str = "no IGP metric: the router's Router-LSA has not been received";
const NO_NETWORK_LSA: &str =
    "the LAN's designated router is not known: its Network-LSA has not been received";
const NO_REMOTE_ASBR: TlvError =
    TlvError::Missing { name: "an inter-AS link's remote ASBR", kind: IPV4_REMOTE_ASBR };

/// One link of a Router-LSA, in either version.
#[derive(Clone, Copy)]
pub struct Interface {
    pub kind: u8,
    pub metric: u16,
    /// Version 2's Link ID; in version 3, the neighbour's or designated router's id.
    pub id: u32,
    /// Version 2's Link Data; in version 3, the router's own interface id.
    pub data: u32,
    /// In version 3, the neighbour's or designated router's interface id.
    pub remote_interface: Option<u32>,
    /// Whether `data` is an interface's number. It is an address otherwise.
    pub data_is_number: bool,
}

impl Interface {
    /// Adds the links after the first four bytes of a Router-LSA's body.
    pub fn read_all(version: Version, links: &[u8], into: &mut Vec<Self>) -> Result<(), TlvError> {
        let mut reader = Reader(links);
        while !reader.is_empty() {
            let link = Self::read(version, &mut reader);
            into.push(link.ok_or(TlvError::Truncated("last link of the Router-LSA"))?);
        }
        Ok(())
    }

    fn read(version: Version, reader: &mut Reader<'_>) -> Option<Self> {
        if version == Version::V3 {
            let [kind, _] = reader.array()?;
            return Some(Self {
                kind,
                metric: reader.u16()?,
                data: reader.u32()?,
                remote_interface: Some(reader.u32()?),
                id: reader.u32()?,
                data_is_number: true,
            });
        }
        let id = reader.u32()?;
        let data = reader.u32()?;
        let [kind, tos_count] = reader.array()?;
        let metric = reader.u16()?;
        reader.skip(4 * usize::from(tos_count))?;
        Some(Self::v2(kind, metric, id, data))
    }

    /// A version 2 link. If it is unnumbered, `data` is an interface index, not an address.
    fn v2(kind: u8, metric: u16, id: u32, data: u32) -> Self {
        Self { kind, metric, id, data, remote_interface: None, data_is_number: data >> 24 == 0 }
    }

    fn local_end(&self) -> End {
        match self.data_is_number {
            true => End::Number(self.data),
            false => End::Address(Ipv4Addr::from(self.data).into()),
        }
    }

    /// The fields by which an Extended Link TLV refers to this link.
    fn extended_link_key(&self) -> (Option<u32>, u32) {
        ((self.kind == POINT_TO_POINT).then_some(self.id), self.data)
    }

    /// The reliable way to find this link's TE link. On a LAN it leaves out the Link ID, as FRR
    /// goes on naming a former designated router.
    fn near_key(&self) -> NearKey {
        ((self.kind == POINT_TO_POINT).then_some(self.id.into()), self.local_end())
    }

    fn far_key(&self) -> FarKey {
        match self.remote_interface {
            None if self.kind == TRANSIT => (None, Some(self.id)),
            interface => (Some(self.id.into()), interface),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum End {
    Address(IpAddr),
    Number(u32),
}

/// A link's neighbour, unless it is a LAN, and its local end.
type NearKey = (Option<Ipv4Addr>, End);
/// The router and interface at a link's far end.
type FarKey = (Option<Ipv4Addr>, Option<u32>);

/// A key under which TE links are indexed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum MatchKey {
    Near(NearKey),
    Far(FarKey),
}

/// The parts of a router's links, from its Router-LSA, TE LSAs and Extended Link LSAs.
pub struct Links<'a> {
    pub local: NodeKey,
    /// `None` until a Router-LSA is known.
    pub interfaces: Option<Vec<Interface>>,
    pub te: Vec<TeLink>,
    pub extended: Vec<Tlv<'a>>,
}

impl<'a> Links<'a> {
    /// Builds the links. `designated` maps a designated router's address to its router id. The
    /// error says why an inter-AS link was skipped.
    pub fn join(
        mut self,
        prefixes: &Prefixes,
        designated: &mut dyn FnMut(Ipv4Addr) -> Option<Ipv4Addr>,
    ) -> (Vec<AdvertisedLink>, Result<(), TlvError>) {
        let local = self.local;
        let mut links = Vec::with_capacity(self.te.len());
        let mut add = |remote: NodeKey, mut link: Box<Link>, error: Option<_>, note: Option<_>| {
            let unknown = matches!(remote.igp_id, IgpId::OspfPseudonode(Ipv4Addr::UNSPECIFIED, _));
            let note = note.or(unknown.then_some(NO_NETWORK_LSA)).map(MissingReason::Pending);
            if let Some(reason) = skipped_note(error.map_or(Ok(()), Err)).or(note) {
                link.details_mut().missing_reason = Some(reason);
            }
            link.ends.normalize();
            link.fill_from_asla();
            correct_adjacency_sids(&mut link, local.protocol);
            links.push(AdvertisedLink { remote, topology: 0, link: *link });
        };
        let mut remote = |is_lan: bool, router: Option<Ipv4Addr>, interface: Option<u32>| {
            let igp_id = match interface.map(Ipv4Addr::from).filter(|_| is_lan) {
                Some(lan) => {
                    let router = router.or_else(|| designated(lan));
                    IgpId::OspfPseudonode(router.unwrap_or(Ipv4Addr::UNSPECIFIED), lan)
                }
                None => IgpId::V4(router?),
            };
            Some(NodeKey { igp_id, ..local })
        };
        let inter_as: Vec<TeLink> = self.te.extract_if(.., |te| te.remote_asn.is_some()).collect();
        let mut result = Ok(());
        for mut te in inter_as {
            match te.remote_asn.zip(te.remote_asbr()) {
                Some((asn, igp_id)) => {
                    add(NodeKey { igp_id, asn, area: None, ..local }, te.link, te.error, None)
                }
                None => result = Err(NO_REMOTE_ASBR),
            }
        }
        let Some(mut interfaces) = self.interfaces.take() else {
            for TeLink { is_lan, router, interface, link, error, .. } in self.te {
                if let Some(remote) = remote(is_lan, router, interface) {
                    add(remote, link, error, Some(NO_ROUTER_LSA));
                }
            }
            return (links, result);
        };
        interfaces.retain(|interface| matches!(interface.kind, POINT_TO_POINT | TRANSIT));
        let mut extended = self.extended_by_key();
        let (paired, unpaired) = match_te_links(&mut interfaces, self.te);
        for (interface, te) in interfaces.iter().zip(paired) {
            let TeLink { mut link, mut error, .. } = te.unwrap_or_default();
            link.attributes.igp_metric = Some(interface.metric.into());
            match interface.local_end() {
                End::Address(address) => link.ends.local_addresses.insert(0, address),
                End::Number(number) => link.ends.local_id = link.ends.local_id.or(Some(number)),
            }
            if interface.kind == POINT_TO_POINT {
                link.ends.remote_id = link.ends.remote_id.or(interface.remote_interface);
            }
            for sub_tlvs in extended.remove(&interface.extended_link_key()).into_iter().flatten() {
                error = error.or(te::read_extended_link(&mut link, sub_tlvs).err());
            }
            let (router, number) = interface.far_key();
            if let Some(remote) = remote(interface.kind == TRANSIT, router, number) {
                add(remote, link, error, None);
            }
        }
        for TeLink { router, mut link, error, .. } in passive(unpaired, &interfaces, prefixes) {
            link.deviations_mut().insert(Deviation::PassiveInterface);
            if let Some(remote) = remote(false, router, None) {
                add(remote, link, error, None);
            }
        }
        (links, result)
    }

    fn extended_by_key(&self) -> HashMap<(Option<u32>, u32), Vec<&'a [u8]>> {
        let mut found = HashMap::<_, Vec<_>>::default();
        for tlv in &self.extended {
            let mut reader = Reader(tlv.value);
            let mut header = || Some((reader.array::<4>()?[0], reader.u32()?, reader.u32()?));
            if let Some((kind, id, data)) = header() {
                let key = Interface::v2(kind, 0, id, data).extended_link_key();
                found.entry(key).or_default().push(reader.0);
            }
        }
        found
    }
}

/// Those of the TE links without an adjacency that may be on a passive interface: the router has the
/// subnet of their address, and no adjacency from that address. FRR's never are. It makes a TE LSA only
/// for an adjacency, and leaves it behind when that goes down.
fn passive(
    mut unpaired: Vec<TeLink>,
    interfaces: &[Interface],
    prefixes: &Prefixes,
) -> Vec<TeLink> {
    unpaired.retain(|te| !te.is_lan && !te.is_beside_router_address);
    if !unpaired.is_empty() {
        let in_use = HashSet::from_iter(interfaces.iter().map(Interface::local_end));
        unpaired.retain(|te| {
            let addresses = || te.link.ends.local_addresses.iter().copied();
            addresses().all(|address| !in_use.contains(&End::Address(address)))
                && addresses().any(|address| prefixes.has_subnet_of(address))
        });
    }
    unpaired
}

/// Returns the TE link of each interface, if it has one, and the TE links that are left.
fn match_te_links(
    interfaces: &mut [Interface],
    te: Vec<TeLink>,
) -> (Vec<Option<TeLink>>, Vec<TeLink>) {
    let mut by_key = HashMap::<MatchKey, SmallVec<[usize; 2]>>::with_capacity(2 * te.len());
    for (index, te) in te.iter().enumerate().rev() {
        let neighbor = te.router.filter(|_| !te.is_lan);
        let addresses = te.link.ends.local_addresses.iter().copied().map(End::Address);
        let ends = addresses.chain(te.link.ends.local_id.map(End::Number));
        let near = ends.map(|end| MatchKey::Near((neighbor, end)));
        for key in near.chain([MatchKey::Far((te.router, te.interface))]) {
            by_key.entry(key).or_default().push(index);
        }
    }
    // Only a TE link tells a high interface number from an address.
    for interface in interfaces.iter_mut() {
        let has_te_link =
            |interface: &Interface| by_key.contains_key(&MatchKey::Near(interface.near_key()));
        interface.data_is_number |= !has_te_link(interface)
            && has_te_link(&Interface { data_is_number: true, ..*interface });
    }
    let mut te: Vec<Option<TeLink>> = te.into_iter().map(Some).collect();
    let mut take_near = |interface: &Interface| {
        let indexes = by_key.get_mut(&MatchKey::Near(interface.near_key()))?;
        std::iter::from_fn(|| indexes.pop()).find_map(|index| te[index].take())
    };
    let mut paired: Vec<Option<TeLink>> = interfaces.iter().map(&mut take_near).collect();

    // Fall back on the far end only if one interface and one TE link have it, and that TE link has
    // no local end to compare.
    let mut unpaired = HashMap::<FarKey, usize>::default();
    for (interface, _) in interfaces.iter().zip(&paired).filter(|(_, te)| te.is_none()) {
        *unpaired.entry(interface.far_key()).or_default() += 1;
    }
    for (interface, slot) in interfaces.iter().zip(&mut paired).filter(|(_, te)| te.is_none()) {
        let far = interface.far_key();
        let has_local_end = |te: &TeLink| match interface.local_end() {
            End::Address(_) => te.link.ends.local_addresses.iter().any(IpAddr::is_ipv4),
            End::Number(_) => te.link.ends.local_id.is_some(),
        };
        let is_free = |index: &&usize| te[**index].as_ref().is_some_and(|te| !has_local_end(te));
        let indexes = by_key.get(&MatchKey::Far(far)).filter(|_| unpaired[&far] == 1);
        let mut free = indexes.into_iter().flatten().filter(is_free);
        if let (Some(&index), None) = (free.next(), free.next()) {
            *slot = te[index].take();
        }
    }
    (paired, te.into_iter().flatten().collect())
}
