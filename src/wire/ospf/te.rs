//! The Link TLV of TE LSAs (RFC 3630, 4203, 5329, 5392, 7308 and 7471), and the Extended Link TLV
//! (RFC 7684, 8379, 8476, 8665 and 9492).

use std::net::{IpAddr, Ipv4Addr};

use super::codes::{extended_link, link_type::TRANSIT, te_link::*};
use crate::{
    model::{AdjacencySid, Deviation, Field, HasDeviations, IgpId, Link},
    wire::{
        te,
        tlv::{self, Tlv, TlvError, padded_tlvs, read_each, set_once},
    },
};

/// The field of the model that each sub-TLV of the Link TLV fills.
const TE_ATTRIBUTES: [(u16, Field); 14] = [
    (TE_METRIC, Field::TeMetric),
    (MAX_BANDWIDTH, Field::MaxBandwidth),
    (MAX_RESERVABLE_BANDWIDTH, Field::MaxReservable),
    (UNRESERVED_BANDWIDTH, Field::Unreserved),
    (ADMIN_GROUP, Field::AdminGroup),
    (SRLG, Field::Srlgs),
    (EXTENDED_ADMIN_GROUP, Field::ExtendedAdminGroups),
    (LINK_DELAY, Field::Delay),
    (MIN_MAX_LINK_DELAY, Field::DelayRange),
    (DELAY_VARIATION, Field::DelayVariation),
    (LINK_LOSS, Field::Loss),
    (RESIDUAL_BANDWIDTH, Field::Residual),
    (AVAILABLE_BANDWIDTH, Field::Available),
    (UTILIZED_BANDWIDTH, Field::Utilized),
];

/// The field of the model that each sub-TLV of ASLA fills.
const ASLA_ATTRIBUTES: [(u16, Field); 12] = [
    (extended_link::SRLG, Field::Srlgs),
    (extended_link::LINK_DELAY, Field::Delay),
    (extended_link::MIN_MAX_LINK_DELAY, Field::DelayRange),
    (extended_link::DELAY_VARIATION, Field::DelayVariation),
    (extended_link::LINK_LOSS, Field::Loss),
    (extended_link::RESIDUAL_BANDWIDTH, Field::Residual),
    (extended_link::AVAILABLE_BANDWIDTH, Field::Available),
    (extended_link::UTILIZED_BANDWIDTH, Field::Utilized),
    (extended_link::ADMIN_GROUP, Field::AdminGroup),
    (extended_link::EXTENDED_ADMIN_GROUP, Field::ExtendedAdminGroups),
    (extended_link::TE_METRIC, Field::TeMetric),
    (extended_link::MAX_BANDWIDTH, Field::MaxBandwidth),
];

/// A decoded Link TLV.
#[derive(Default)]
pub struct TeLink {
    pub is_lan: bool,
    /// The neighbour's or designated router's id and interface, as far as they are given.
    pub router: Option<Ipv4Addr>,
    pub interface: Option<u32>,
    /// The remote AS of an inter-AS link.
    pub remote_asn: Option<u32>,
    /// Whether the link's LSA also has the Router Address TLV, as those of FRR have.
    pub is_beside_router_address: bool,
    /// Boxed, as it is moved several times.
    pub link: Box<Link>,
    /// Why the first sub-TLV that was skipped is malformed.
    pub error: Option<TlvError>,
}

impl TeLink {
    pub fn decode(tlv: Tlv<'_>) -> Self {
        let mut te = Self::default();
        let mut link_id = None;
        te.error = read_each(padded_tlvs(tlv.value), |tlv| te.read(tlv, &mut link_id)).err();
        if te.interface.is_none() && te.is_lan {
            te.interface = link_id;
        } else if te.router.is_none() {
            te.router = link_id.map(Ipv4Addr::from);
        }
        te
    }

    /// The remote ASBR of an inter-AS link, by its IPv4 id if it has one. Without any id, its address
    /// on the link stands for it.
    pub fn remote_asbr(&mut self) -> Option<IgpId> {
        let ids = self.link.details.iter().flat_map(|details| &details.remote_router_ids);
        let link_id = self.router.map(IpAddr::V4).filter(|id| !id.is_unspecified());
        let id = ids.min().copied().or(link_id);
        if id.is_none() {
            self.link.deviations_mut().insert(Deviation::NoRemoteAsbrId);
        }
        self.link.ends.normalize();
        Some(match id.or(self.link.ends.remote_addresses.first().copied())? {
            IpAddr::V4(id) => IgpId::V4(id),
            IpAddr::V6(id) => IgpId::V6(id),
        })
    }

    fn add_remote_asbr_id(&mut self, id: IpAddr) {
        let ids = &mut self.link.details_mut().remote_router_ids;
        if !id.is_unspecified() && ids.iter().all(|known| known.is_ipv4() != id.is_ipv4()) {
            ids.push(id);
        }
    }

    fn read(&mut self, tlv: Tlv<'_>, link_id: &mut Option<u32>) -> Result<(), TlvError> {
        let ends = &mut self.link.ends;
        match tlv.kind {
            LINK_TYPE => self.is_lan = tlv.u8()? == TRANSIT,
            LINK_ID => set_once(link_id, tlv.u32()?),
            LOCAL_IPV4_ADDRESS => ends.local_addresses.extend(tlv.list::<4>()?.map(IpAddr::from)),
            REMOTE_IPV4_ADDRESS => ends.remote_addresses.extend(tlv.list::<4>()?.map(IpAddr::from)),
            LOCAL_IPV6_ADDRESS => ends.local_addresses.extend(tlv.list::<16>()?.map(IpAddr::from)),
            REMOTE_IPV6_ADDRESS => {
                ends.remote_addresses.extend(tlv.list::<16>()?.map(IpAddr::from))
            }
            LINK_IDENTIFIERS => te::read_link_ids(tlv, ends)?,
            LINK_PROTECTION_TYPE => {
                set_once(&mut self.link.details_mut().protection, tlv.exact::<4>()?[0])
            }
            NEIGHBOR_ID => {
                let [interface @ .., a, b, c, d] = tlv.exact::<8>()?;
                self.interface = Some(u32::from_be_bytes(interface));
                self.router = Some([a, b, c, d].into());
            }
            REMOTE_AS => set_once(&mut self.remote_asn, tlv.u32()?),
            IPV4_REMOTE_ASBR => self.add_remote_asbr_id(tlv.ipv4()?),
            IPV6_REMOTE_ASBR => self.add_remote_asbr_id(tlv.ipv6()?),
            MISNUMBERED_IPV6_REMOTE_ASBR if tlv.value.len() == 16 => {
                self.add_remote_asbr_id(tlv.ipv6()?)
            }
            _ if te::read_attribute(&TE_ATTRIBUTES, tlv, &mut self.link.attributes)? => {}
            _ => self.link.details_mut().unknown.push(tlv.raw()),
        }
        Ok(())
    }
}

/// Adds the sub-TLVs of an Extended Link TLV to its link.
pub fn read_extended_link(link: &mut Link, sub_tlvs: &[u8]) -> Result<(), TlvError> {
    read_each(padded_tlvs(sub_tlvs), |tlv| {
        match tlv.kind {
            extended_link::ADJACENCY_SID | extended_link::LAN_ADJACENCY_SID => {
                link.details_mut().adjacency_sids.push(adjacency_sid(tlv)?)
            }
            extended_link::LINK_MSD => link.details_mut().msds.extend(tlv.msds()?),
            extended_link::REMOTE_IPV4_ADDRESS => link.ends.remote_addresses.push(tlv.ipv4()?),
            extended_link::LINK_IDENTIFIERS => te::read_link_ids(tlv, &mut link.ends)?,
            extended_link::ASLA => read_asla(tlv, link)?,
            extended_link::MAX_BANDWIDTH => {
                te::read_attribute(&ASLA_ATTRIBUTES, tlv, &mut link.attributes)?;
            }
            _ => link.details_mut().unknown.push(tlv.raw()),
        }
        Ok(())
    })
}

fn adjacency_sid(tlv: Tlv<'_>) -> Result<AdjacencySid, TlvError> {
    let is_lan = tlv.kind == extended_link::LAN_ADJACENCY_SID;
    let (neighbor_length, expected) = if is_lan { (4, "11 or 12") } else { (0, "7 or 8") };
    let ([flags, _, _, weight], rest) = tlv.split_head(expected)?;
    tlv::adjacency_sid(flags, weight, neighbor_length, rest).ok_or(tlv.bad_length(expected))
}

fn read_asla(tlv: Tlv<'_>, link: &mut Link) -> Result<(), TlvError> {
    let (scope, sub_tlvs) = te::split_asla(tlv)?;
    let details = link.details_mut();
    let Some(set) = te::attribute_set(&mut details.sets, scope) else {
        details.unknown.push(tlv.raw());
        return Ok(());
    };
    read_each(padded_tlvs(sub_tlvs), |tlv| {
        let known = te::read_attribute(&ASLA_ATTRIBUTES, tlv, &mut set.attributes)?;
        set.unknown.extend((!known).then(|| tlv.raw()));
        Ok(())
    })
}
