//! The Link TLV of TE LSAs (RFC 3630, 4203, 5329, 5392, 7308 and 7471), and the Extended Link TLV
//! (RFC 7684, 8379, 8476, 8665 and 9492).

use std::net::{IpAddr, Ipv4Addr};

use crate::{
    model::{AdjacencyKind, AdjacencySid, Field, IgpId, Link},
    wire::{
        Reader, te,
        tlv::{Malformed, Tlv, each, once, padded_tlvs, sid},
    },
};

const VALUES: [(u16, Field); 14] = [
    (5, Field::TeMetric),
    (6, Field::MaxBandwidth),
    (7, Field::MaxReservable),
    (8, Field::Unreserved),
    (9, Field::AdminGroup),
    (16, Field::Srlgs),
    (26, Field::ExtendedAdminGroups),
    (27, Field::Delay),
    (28, Field::DelayRange),
    (29, Field::DelayVariation),
    (30, Field::Loss),
    (31, Field::Residual),
    (32, Field::Available),
    (33, Field::Utilized),
];

const APPLICATION_VALUES: [(u16, Field); 12] = [
    (11, Field::Srlgs),
    (12, Field::Delay),
    (13, Field::DelayRange),
    (14, Field::DelayVariation),
    (15, Field::Loss),
    (16, Field::Residual),
    (17, Field::Available),
    (18, Field::Utilized),
    (19, Field::AdminGroup),
    (20, Field::ExtendedAdminGroups),
    (22, Field::TeMetric),
    (23, Field::MaxBandwidth),
];

/// What a Link TLV says.
pub struct TeLink {
    pub is_lan: bool,
    /// The neighbour's or designated router's id and interface, as far as they are given.
    pub router: Option<Ipv4Addr>,
    pub interface: Option<u32>,
    /// For a link that leaves the AS.
    pub remote_asn: Option<u32>,
    pub remote_border: Option<IgpId>,
    /// Boxed, as it is moved several times.
    pub link: Box<Link>,
    pub result: Result<(), Malformed>,
}

impl TeLink {
    pub fn decode(tlv: Tlv<'_>) -> Self {
        let (is_lan, router, interface, remote_asn, remote_border, link) = Default::default();
        let mut te =
            Self { is_lan, router, interface, remote_asn, remote_border, link, result: Ok(()) };
        let mut link_id = None;
        te.result = each(padded_tlvs(tlv.value), |tlv| te.read(tlv, &mut link_id));
        if te.interface.is_none() && te.is_lan {
            te.interface = link_id;
        } else if te.router.is_none() {
            te.router = link_id.map(Ipv4Addr::from);
        }
        te
    }

    fn read(&mut self, tlv: Tlv<'_>, link_id: &mut Option<u32>) -> Result<(), Malformed> {
        let ends = &mut self.link.ends;
        match tlv.kind {
            1 => self.is_lan = tlv.u8()? == 2,
            2 => once(link_id, tlv.u32()?),
            3 => ends.local_addresses.extend(tlv.list::<4>()?.map(IpAddr::from)),
            4 => ends.remote_addresses.extend(tlv.list::<4>()?.map(IpAddr::from)),
            19 => ends.local_addresses.extend(tlv.list::<16>()?.map(IpAddr::from)),
            20 => ends.remote_addresses.extend(tlv.list::<16>()?.map(IpAddr::from)),
            11 => te::link_ids(tlv, ends)?,
            14 => once(&mut self.link.details_mut().protection, tlv.exact::<4>()?[0]),
            18 => {
                let both = u64::from_be_bytes(tlv.exact()?);
                (self.interface, self.router) =
                    (Some((both >> 32) as u32), Some((both as u32).into()));
            }
            21 => once(&mut self.remote_asn, tlv.u32()?),
            22 => self.remote_border = Some(IgpId::V4(tlv.exact::<4>()?.into())),
            24 => once(&mut self.remote_border, IgpId::V6(tlv.exact::<16>()?.into())),
            _ if te::read(&VALUES, tlv, &mut self.link.attributes)? => {}
            _ => self.link.details_mut().unknown.push(tlv.raw()),
        }
        Ok(())
    }
}

/// Adds the sub-TLVs of an Extended Link TLV to its link.
pub fn extend(link: &mut Link, subs: &[u8]) -> Result<(), Malformed> {
    each(padded_tlvs(subs), |tlv| {
        match tlv.kind {
            2 | 3 => link.details_mut().adjacency_sids.push(adjacency_sid(tlv)?),
            6 => link.details_mut().msds.extend(tlv.msds()?),
            8 => link.ends.remote_addresses.push(tlv.ipv4()?),
            9 => te::link_ids(tlv, &mut link.ends)?,
            10 => application_set(tlv, link)?,
            23 => drop(te::read(&APPLICATION_VALUES, tlv, &mut link.attributes)?),
            _ => link.details_mut().unknown.push(tlv.raw()),
        }
        Ok(())
    })
}

fn adjacency_sid(tlv: Tlv<'_>) -> Result<AdjacencySid, Malformed> {
    let (length, expected) = if tlv.kind == 3 { (4, "11 or 12") } else { (0, "7 or 8") };
    let ([flags, _, _, weight], rest) = tlv.head(expected)?;
    let (neighbor, rest) = rest.split_at_checked(length).ok_or(tlv.bad_length(expected))?;
    let (neighbor, sid) = (IgpId::from_bytes(neighbor), sid(rest).ok_or(tlv.bad_length(expected))?);
    Ok(AdjacencySid { kind: AdjacencyKind::Igp, flags, weight, neighbor, sid })
}

fn application_set(tlv: Tlv<'_>, link: &mut Link) -> Result<(), Malformed> {
    const EXPECTED: &str = "4 and two masks of up to 8 bytes";
    let ([standard, user_defined, _, _], rest) = tlv.head(EXPECTED)?;
    let (mut reader, details) = (Reader(rest), link.details_mut());
    let scope = te::applications([standard, user_defined], &mut reader);
    let Some(set) = te::set(&mut details.sets, scope.ok_or(tlv.bad_length(EXPECTED))?) else {
        details.unknown.push(tlv.raw());
        return Ok(());
    };
    each(padded_tlvs(reader.0), |tlv| {
        let known = te::read(&APPLICATION_VALUES, tlv, &mut set.attributes)?;
        set.unknown.extend((!known).then(|| tlv.raw()));
        Ok(())
    })
}
