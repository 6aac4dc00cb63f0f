//! Joins the links of a Router-LSA with the TE and Extended Link LSAs that describe them.

use std::net::{IpAddr, Ipv4Addr};

use foldhash::{HashMap, HashMapExt};
use smallvec::SmallVec;

use super::{
    Version,
    te::{self, TeLink},
};
use crate::{
    model::{Adjacent, Gap, IgpId, Link, NodeKey},
    wire::{
        Reader,
        tlv::{Malformed, Tlv, gap},
    },
};

pub const POINT_TO_POINT: u8 = 1;
pub const TRANSIT: u8 = 2;
pub const STUB: u8 = 3;
pub const VIRTUAL: u8 = 4;

const NO_ROUTER_LSA: &str = "no IGP metric: the router's Router-LSA has not been heard";
const NO_NETWORK_LSA: &str =
    "the LAN's designated router is not known: its Network-LSA has not been heard";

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
    pub fn read_all(version: Version, links: &[u8], into: &mut Vec<Self>) -> Result<(), Malformed> {
        let mut reader = Reader(links);
        while !reader.is_empty() {
            let link = Self::read(version, &mut reader);
            into.push(link.ok_or(Malformed::Missing("room for the last link of its Router-LSA"))?);
        }
        Ok(())
    }

    fn read(version: Version, reader: &mut Reader<'_>) -> Option<Self> {
        if version == Version::V3 {
            let ([kind, _], metric, data) = (reader.array()?, reader.u16()?, reader.u32()?);
            return Some(Self {
                kind,
                metric,
                data,
                remote_interface: Some(reader.u32()?),
                id: reader.u32()?,
                data_is_number: true,
            });
        }
        let (id, data, [kind, more], metric) =
            (reader.u32()?, reader.u32()?, reader.array()?, reader.u16()?);
        reader.take(4 * usize::from(more))?;
        Some(Self::v2(kind, metric, id, data))
    }

    /// An unnumbered link has its interface's number in the place of its address.
    fn v2(kind: u8, metric: u16, id: u32, data: u32) -> Self {
        Self { kind, metric, id, data, remote_interface: None, data_is_number: data >> 24 == 0 }
    }

    fn local_end(&self) -> End {
        match self.data_is_number {
            true => End::Number(self.data),
            false => End::Address(Ipv4Addr::from(self.data).into()),
        }
    }

    /// What an Extended Link TLV repeats of it.
    fn extended_name(&self) -> (Option<u32>, u32) {
        ((self.kind == POINT_TO_POINT).then_some(self.id), self.data)
    }

    /// The names by which a TE link may mean this one, the surest first. On a LAN the link id is
    /// not among the sure ones, as FRR goes on naming a former designated router.
    fn names(&self) -> [Name; 2] {
        let neighbor = (self.kind == POINT_TO_POINT).then_some(self.id.into());
        let far = (Some(self.id.into()), self.remote_interface);
        let far = if self.kind == TRANSIT && far.1.is_none() { (None, Some(self.id)) } else { far };
        [Name::Near(neighbor, self.local_end()), Name::Far(far.0, far.1)]
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum End {
    Address(IpAddr),
    Number(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    /// The neighbour, unless it is a LAN, and the local end.
    Near(Option<Ipv4Addr>, End),
    /// The far end's router and interface.
    Far(Option<Ipv4Addr>, Option<u32>),
}

/// What a router's LSAs say of its links.
pub struct Links<'a> {
    pub local: NodeKey,
    /// `None` until a Router-LSA is known.
    pub interfaces: Option<Vec<Interface>>,
    pub te: Vec<TeLink>,
    pub extended: Vec<Tlv<'a>>,
}

impl<'a> Links<'a> {
    /// `designated` gives the router id behind a designated router's address.
    pub fn join(
        mut self,
        designated: &mut dyn FnMut(Ipv4Addr) -> Option<Ipv4Addr>,
    ) -> Vec<Adjacent> {
        let (local, mut links) = (self.local, Vec::with_capacity(self.te.len()));
        let mut add = |remote: NodeKey, mut link: Box<Link>, result, note: Option<&'static str>| {
            let unknown = matches!(remote.igp_id, IgpId::V4Lan(Ipv4Addr::UNSPECIFIED, _));
            let note = note.or(unknown.then_some(NO_NETWORK_LSA)).map(Gap::Awaited);
            if let Some(gap) = gap(result).or(note) {
                link.details_mut().gap = Some(gap);
            }
            link.ends.put_in_order();
            link.borrow_from_applications();
            links.push(Adjacent { remote, topology: 0, link: *link });
        };
        let mut remote = |is_lan: bool, router: Option<Ipv4Addr>, interface: Option<u32>| {
            let igp_id = match interface.map(Ipv4Addr::from).filter(|_| is_lan) {
                Some(lan) => IgpId::V4Lan(
                    router.or_else(|| designated(lan)).unwrap_or(Ipv4Addr::UNSPECIFIED),
                    lan,
                ),
                None => IgpId::V4(router?),
            };
            Some(NodeKey { igp_id, ..local })
        };
        let foreign: Vec<TeLink> = self.te.extract_if(.., |te| te.remote_asn.is_some()).collect();
        for TeLink { remote_asn, remote_border, link, result, .. } in foreign {
            if let Some((asn, igp_id)) = remote_asn.zip(remote_border) {
                add(NodeKey { igp_id, asn, area: None, ..local }, link, result, None);
            }
        }
        let Some(mut interfaces) = self.interfaces.take() else {
            for TeLink { is_lan, router, interface, link, result, .. } in self.te {
                if let Some(remote) = remote(is_lan, router, interface) {
                    add(remote, link, result, Some(NO_ROUTER_LSA));
                }
            }
            return links;
        };
        interfaces.retain(|interface| matches!(interface.kind, POINT_TO_POINT | TRANSIT));
        let mut extended = self.extended_by_name();
        let paired = pair(&mut interfaces, self.te);
        for (interface, te) in interfaces.iter().zip(paired) {
            let (mut link, mut result) =
                te.map_or((Box::default(), Ok(())), |te| (te.link, te.result));
            let [_, far] = interface.names();
            link.attributes.igp_metric = Some(interface.metric.into());
            match interface.local_end() {
                End::Address(address) => link.ends.local_addresses.insert(0, address),
                End::Number(number) => link.ends.local_id = link.ends.local_id.or(Some(number)),
            }
            if interface.kind == POINT_TO_POINT {
                link.ends.remote_id = link.ends.remote_id.or(interface.remote_interface);
            }
            let name = interface.extended_name();
            for subs in extended.remove(&name).into_iter().flatten() {
                result = result.and(te::extend(&mut link, subs));
            }
            let Name::Far(router, number) = far else { continue };
            if let Some(remote) = remote(interface.kind == TRANSIT, router, number) {
                add(remote, link, result, None);
            }
        }
        links
    }

    fn extended_by_name(&self) -> HashMap<(Option<u32>, u32), Vec<&'a [u8]>> {
        let mut found = HashMap::<_, Vec<_>>::default();
        for tlv in &self.extended {
            let mut reader = Reader(tlv.value);
            if let (Some([kind, ..]), Some(id), Some(data)) =
                (reader.array::<4>(), reader.u32(), reader.u32())
            {
                found
                    .entry(Interface::v2(kind, 0, id, data).extended_name())
                    .or_default()
                    .push(reader.0);
            }
        }
        found
    }
}

/// For each interface, its TE link.
fn pair(interfaces: &mut [Interface], te: Vec<TeLink>) -> Vec<Option<TeLink>> {
    let mut by_name = HashMap::<Name, SmallVec<[usize; 2]>>::with_capacity(2 * te.len());
    for (place, te) in te.iter().enumerate().rev() {
        let (ends, neighbor) = (&te.link.ends, te.router.filter(|_| !te.is_lan));
        let ends = ends
            .local_addresses
            .iter()
            .map(|&a| End::Address(a))
            .chain(ends.local_id.map(End::Number));
        let near = ends.map(|end| Name::Near(neighbor, end));
        near.chain([Name::Far(te.router, te.interface)])
            .for_each(|name| by_name.entry(name).or_default().push(place));
    }
    // Only a TE link tells a high interface number from an address.
    for interface in interfaces.iter_mut() {
        let is_named = |interface: &Interface| by_name.contains_key(&interface.names()[0]);
        interface.data_is_number |=
            !is_named(interface) && is_named(&Interface { data_is_number: true, ..*interface });
    }
    let mut te: Vec<Option<TeLink>> = te.into_iter().map(Some).collect();
    let mut take_near = |interface: &Interface| {
        let places = by_name.get_mut(&interface.names()[0])?;
        std::iter::from_fn(|| places.pop()).find_map(|place| te[place].take())
    };
    let mut paired: Vec<Option<TeLink>> = interfaces.iter().map(&mut take_near).collect();

    // The far end alone decides only where it is the one way to name the link, and names no other.
    let mut unpaired = HashMap::<Name, usize>::default();
    for (interface, _) in interfaces.iter().zip(&paired).filter(|(_, te)| te.is_none()) {
        *unpaired.entry(interface.names()[1]).or_default() += 1;
    }
    for (interface, slot) in interfaces.iter().zip(&mut paired).filter(|(_, te)| te.is_none()) {
        let far = interface.names()[1];
        let comparable = |te: &TeLink| match interface.local_end() {
            End::Address(_) => te.link.ends.local_addresses.iter().any(IpAddr::is_ipv4),
            End::Number(_) => te.link.ends.local_id.is_some(),
        };
        let places = by_name.get(&far).filter(|_| unpaired[&far] == 1).into_iter().flatten();
        let mut free =
            places.filter(|&&place| te[place].as_ref().is_some_and(|te| !comparable(te)));
        if let (Some(&place), None) = (free.next(), free.next()) {
            *slot = te[place].take();
        }
    }
    paired
}
