//! Packs link-state NLRI and their attributes into UPDATE messages (RFC 4271 section 4.3, RFC 4760,
//! RFC 6793, RFC 9552 section 5.5).

use std::net::{IpAddr, Ipv4Addr};

use super::{
    Family, HEADER_LENGTH, MARKER, MAX_LENGTH, Type,
    update::{
        AS_PATH, AS4_PATH, EXTENDED_COMMUNITIES, EXTENDED_LENGTH, LINK_STATE, MP_REACH_NLRI,
        MP_UNREACH_NLRI, ROUTE_ORIGIN,
    },
};
use crate::wire::tlv::octets;

// Path attribute types.
const ORIGIN: u8 = 1;
const LOCAL_PREF: u8 = 5;
const COMMUNITIES: u8 = 8;

// Path attribute flags.
const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;

const ORIGIN_IGP: u8 = 0;
/// The type and the count of an AS_SEQUENCE with one AS.
const ONE_AS: [u8; 2] = [2, 1];
const AS_TRANS: u16 = 23456;
const USUAL_LOCAL_PREF: u32 = 100;
/// The well-known community of RFC 1997.
const NO_ADVERTISE: u32 = 0xffff_ff02;

/// The bytes that an announcement leaves free, as a reflector discards an attribute that no longer
/// fits (RFC 9552 section 5.3). An ORIGINATOR_ID, 8 cluster ids and an IPv6 next hop take 54.
const REFLECTOR_ROOM: usize = 64;
/// The header, and the lengths of the withdrawn routes and of the path attributes.
const EMPTY_UPDATE_LENGTH: usize = HEADER_LENGTH + 4;

/// What a session's announcements say besides the link state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathAttributes {
    pub local_asn: u32,
    /// Whether the receiver is in another AS.
    pub external: bool,
    /// Whether the receiver takes four-byte AS numbers.
    pub four_byte_as: bool,
    pub next_hop: IpAddr,
    pub no_advertise: bool,
    /// The router id to send as a Route Origin community, by which tedd knows the routes again.
    pub route_origin: Option<Ipv4Addr>,
}

impl PathAttributes {
    /// Those of an internal speaker at an address for documentation.
    pub const INTERNAL: Self = Self {
        local_asn: 0,
        external: false,
        four_byte_as: true,
        next_hop: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)),
        no_advertise: false,
        route_origin: None,
    };
}

/// An object that fits in no UPDATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its UPDATE would have {length} bytes, and the limit is {limit}")]
pub struct TooLarge {
    pub length: usize,
    pub limit: usize,
}

/// Makes the UPDATEs of one session. Withdrawals that follow each other share an UPDATE, and so do
/// announcements with equal attributes, if their NLRI have one type and length.
#[derive(Clone, Debug)]
pub struct Packer {
    template: Template,
    /// The longest UPDATE, which only a single object may need.
    limit: usize,
    /// The NLRI of the unfinished UPDATE.
    nlri: Vec<u8>,
    attribute: Vec<u8>,
    is_withdrawal: bool,
}

impl Packer {
    /// `max_length` is the longest message that the receiver takes.
    pub fn new(path: PathAttributes, max_length: usize) -> Self {
        Self {
            template: Template::new(path),
            limit: max_length.saturating_sub(REFLECTOR_ROOM),
            nlri: Vec::new(),
            attribute: Vec::new(),
            is_withdrawal: false,
        }
    }

    /// Whether [`Self::announce`] takes the object.
    pub fn check(&self, nlri: &[u8], attribute: &[u8]) -> Result<(), TooLarge> {
        let length = self.template.length(nlri.len(), attribute.len());
        if length <= self.limit { Ok(()) } else { Err(TooLarge { length, limit: self.limit }) }
    }

    /// Announces an object, and appends the UPDATE before it to `out` if that is finished.
    pub fn announce(
        &mut self,
        nlri: &[u8],
        attribute: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), TooLarge> {
        self.check(nlri, attribute)?;
        self.add(false, nlri, attribute, out);
        Ok(())
    }

    /// Withdraws an object, unless its NLRI is too large to have been announced.
    pub fn withdraw(&mut self, nlri: &[u8], out: &mut Vec<u8>) {
        if self.check(nlri, &[]).is_ok() {
            self.add(true, nlri, &[], out);
        }
    }

    /// Appends the unfinished UPDATE to `out`, if there is one.
    pub fn flush(&mut self, out: &mut Vec<u8>) {
        if self.nlri.is_empty() {
            return;
        }
        match self.is_withdrawal {
            true => write_withdrawal(&self.nlri, out),
            false => self.template.write(&self.nlri, &self.attribute, out),
        }
        self.nlri.clear();
    }

    fn add(&mut self, is_withdrawal: bool, nlri: &[u8], attribute: &[u8], out: &mut Vec<u8>) {
        // A shared UPDATE is never an extended message, which a reflector may be unable to pass on.
        let shared_limit = self.limit.min(MAX_LENGTH - REFLECTOR_ROOM);
        // GoBGP 3.10 skips a whole UPDATE for one NLRI that it cannot read, such as a default route
        // or an SRv6 SID. NLRI with equal headers have the same form, so they are read alike.
        let header = nlri.get(..4).unwrap_or(nlri);
        let can_share = is_withdrawal == self.is_withdrawal
            && self.nlri.starts_with(header)
            && attribute == self.attribute
            && self.template.length(self.nlri.len() + nlri.len(), attribute.len()) <= shared_limit;
        if !can_share {
            self.flush(out);
            self.is_withdrawal = is_withdrawal;
            self.attribute.clear();
            self.attribute.extend_from_slice(attribute);
        }
        self.nlri.extend_from_slice(nlri);
    }
}

/// The parts that all announcements of a session share.
#[derive(Clone, Debug)]
struct Template {
    /// The start of MP_REACH_NLRI, up to the NLRI.
    reach_head: Vec<u8>,
    /// The path attributes between MP_REACH_NLRI and the BGP-LS attribute.
    others: Vec<u8>,
}

impl Template {
    fn new(path: PathAttributes) -> Self {
        let next_hop = octets(path.next_hop.to_canonical());
        let reach_head =
            [&Family::LINK_STATE.bytes()[..], &[next_hop.len() as u8], &next_hop, &[0]].concat();
        let long_asn = path.local_asn.to_be_bytes();
        let short_asn = u16::try_from(path.local_asn).ok();
        let as_path: &[&[u8]] = match (path.external, path.four_byte_as) {
            (false, _) => &[],
            (true, true) => &[&ONE_AS, &long_asn],
            (true, false) => &[&ONE_AS, &short_asn.unwrap_or(AS_TRANS).to_be_bytes()],
        };
        let mut others = Vec::new();
        let out = &mut others;
        write_attribute(TRANSITIVE, ORIGIN, &[&[ORIGIN_IGP]], out);
        write_attribute(TRANSITIVE, AS_PATH, as_path, out);
        if !path.external {
            write_attribute(TRANSITIVE, LOCAL_PREF, &[&USUAL_LOCAL_PREF.to_be_bytes()], out);
        }
        if path.no_advertise {
            write_attribute(
                OPTIONAL | TRANSITIVE,
                COMMUNITIES,
                &[&NO_ADVERTISE.to_be_bytes()],
                out,
            );
        }
        if let Some(router_id) = path.route_origin {
            let community: &[&[u8]] = &[&ROUTE_ORIGIN, &router_id.octets(), &[0, 0]];
            write_attribute(OPTIONAL | TRANSITIVE, EXTENDED_COMMUNITIES, community, out);
        }
        if path.external && !path.four_byte_as && short_asn.is_none() {
            write_attribute(OPTIONAL | TRANSITIVE, AS4_PATH, &[&ONE_AS, &long_asn], out);
        }
        Self { reach_head, others }
    }

    /// The length of the UPDATE for NLRI and an attribute of these lengths.
    fn length(&self, nlri: usize, attribute: usize) -> usize {
        let with_header = |length: usize| length + if length > u8::MAX.into() { 4 } else { 3 };
        let link_state = if attribute == 0 { 0 } else { with_header(attribute) };
        EMPTY_UPDATE_LENGTH
            + with_header(self.reach_head.len() + nlri)
            + self.others.len()
            + link_state
    }

    fn write(&self, nlri: &[u8], attribute: &[u8], out: &mut Vec<u8>) {
        write_update(out, |out| {
            // RFC 7606 section 5.1: the attribute with the NLRI comes first.
            write_attribute(OPTIONAL, MP_REACH_NLRI, &[&self.reach_head, nlri], out);
            out.extend_from_slice(&self.others);
            if !attribute.is_empty() {
                write_attribute(OPTIONAL, LINK_STATE, &[attribute], out);
            }
        });
    }
}

/// One UPDATE of any length, as the simulated routers of the demo and the tests send it.
pub fn announcement(nlri: &[u8], attribute: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    Template::new(PathAttributes::INTERNAL).write(nlri, attribute, &mut out);
    out
}

pub fn withdrawal(nlri: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    write_withdrawal(nlri, &mut out);
    out
}

/// The End-of-RIB marker (RFC 4724 section 2).
pub fn end_of_rib() -> Vec<u8> {
    withdrawal(&[])
}

fn write_withdrawal(nlri: &[u8], out: &mut Vec<u8>) {
    let family = Family::LINK_STATE.bytes();
    write_update(out, |out| write_attribute(OPTIONAL, MP_UNREACH_NLRI, &[&family, nlri], out));
}

fn write_update(out: &mut Vec<u8>, write_attributes: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&MARKER);
    out.extend_from_slice(&[0, 0, Type::Update as u8, 0, 0, 0, 0]);
    write_attributes(out);
    let message = &mut out[start..];
    let length = message.len();
    let attributes_length = length - EMPTY_UPDATE_LENGTH;
    message[MARKER.len()..][..2].copy_from_slice(&(length as u16).to_be_bytes());
    message[HEADER_LENGTH + 2..][..2].copy_from_slice(&(attributes_length as u16).to_be_bytes());
}

/// Appends a path attribute whose value is `parts`, joined.
fn write_attribute(flags: u8, kind: u8, parts: &[&[u8]], out: &mut Vec<u8>) {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    match (length as u16).to_be_bytes() {
        [0, low] => out.extend_from_slice(&[flags, kind, low]),
        [high, low] => out.extend_from_slice(&[flags | EXTENDED_LENGTH, kind, high, low]),
    }
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{
        bgp::{MAX_EXTENDED_LENGTH, Message, Update},
        testing::hex,
    };

    fn packed(path: PathAttributes) -> Vec<u8> {
        let mut packer = Packer::new(path, MAX_LENGTH);
        let mut out = Vec::new();
        packer.announce(&hex("aaaa"), &hex("bb"), &mut out).unwrap();
        packer.flush(&mut out);
        assert_eq!(packer.template.length(2, 1), out.len());
        out.split_off(MARKER.len())
    }

    /// Each UPDATE's length, and its withdrawn NLRI, announced NLRI and attribute.
    fn unpacked(mut bytes: &[u8]) -> Vec<(usize, [Vec<u8>; 3])> {
        let mut updates = Vec::new();
        while !bytes.is_empty() {
            let message = Message::first(bytes, MAX_EXTENDED_LENGTH).unwrap().unwrap();
            let update = Update::decode(message.body).unwrap();
            let parts = [update.withdrawn, update.announced, update.attribute];
            updates.push((message.length(), parts.map(|part| part.unwrap_or_default().to_vec())));
            bytes = &bytes[message.length()..];
        }
        updates
    }

    #[test]
    fn an_internal_update_has_the_nlri_first_an_empty_path_and_a_preference() {
        let next_hop = "::ffff:10.0.0.1".parse().unwrap();
        let path = PathAttributes { next_hop, no_advertise: true, ..PathAttributes::INTERNAL };
        let expected = "003e 02 0000 0027 800e0b 400447 04 0a000001 00 aaaa \
                        40010100 400200 40050400000064 c00804ffffff02 801d01bb";
        assert_eq!(packed(path), hex(expected));
    }

    #[test]
    fn an_external_update_has_the_local_as_in_the_width_that_the_receiver_takes() {
        for (local_asn, four_byte_as, expected) in [
            (65000, true, "400206 0201 0000fde8"),
            (65000, false, "400204 0201 fde8"),
            (65536, true, "400206 0201 00010000"),
            (65536, false, "400204 0201 5ba0 c01106 0201 00010000"),
        ] {
            let next_hop = "2001:db8::1".parse().unwrap();
            let path = PathAttributes {
                local_asn,
                external: true,
                four_byte_as,
                next_hop,
                no_advertise: false,
                route_origin: None,
            };
            let reach = "800e17 400447 10 20010db8000000000000000000000001 00 aaaa";
            assert_eq!(packed(path)[7..], hex(&format!("{reach} 40010100 {expected} 801d01bb")));
        }
    }

    #[test]
    fn neighbours_of_one_form_share_an_update_and_the_order_is_kept() {
        let nlri = |numbers: &[u8]| Vec::from_iter(numbers.iter().flat_map(|&n| [0, 3, 0, 1, n]));
        let shorter = hex("0003 0000");
        let mut packer = Packer::new(PathAttributes::INTERNAL, MAX_LENGTH);
        let out = &mut Vec::new();
        for withdrawn in [nlri(&[1]), nlri(&[2]), shorter.clone()] {
            packer.withdraw(&withdrawn, out);
        }
        for (number, attribute) in [(3, &[][..]), (4, &[9]), (5, &[9]), (6, &[8])] {
            packer.announce(&nlri(&[number]), attribute, out).unwrap();
        }
        packer.withdraw(&nlri(&[6]), out);
        packer.flush(out);
        packer.flush(out);
        let expected = [
            [nlri(&[1, 2]), vec![], vec![]],
            [shorter, vec![], vec![]],
            [vec![], nlri(&[3]), vec![]],
            [vec![], nlri(&[4, 5]), vec![9]],
            [vec![], nlri(&[6]), vec![8]],
            [nlri(&[6]), vec![], vec![]],
        ];
        assert_eq!(Vec::from_iter(unpacked(out).into_iter().map(|(_, parts)| parts)), expected);
    }

    #[test]
    fn a_shared_update_leaves_a_reflector_room_within_4096_bytes() {
        for max_length in [MAX_LENGTH, MAX_EXTENDED_LENGTH] {
            let mut packer = Packer::new(PathAttributes::INTERNAL, max_length);
            let out = &mut Vec::new();
            (0..10_000).for_each(|_| packer.announce(&[7], &[9; 300], out).unwrap());
            (0..10_000).for_each(|_| packer.withdraw(&[7], out));
            packer.flush(out);
            let updates = unpacked(out);
            assert_eq!(updates.iter().map(|(length, _)| *length).max(), Some(4032));
            let count =
                |part: usize| updates.iter().map(|(_, parts)| parts[part].len()).sum::<usize>();
            assert_eq!([count(0), count(1)], [10_000; 2]);
        }
    }

    #[test]
    fn an_object_is_refused_from_the_first_byte_past_the_limit() {
        for (max_length, limit) in [(MAX_LENGTH, 4032), (MAX_EXTENDED_LENGTH, 65471)] {
            let mut packer = Packer::new(PathAttributes::INTERNAL, max_length);
            let out = &mut Vec::new();
            let room = limit - announcement(&[7], &[0; 1000]).len() + 1000;
            let refused = packer.announce(&[7], &vec![0; room + 1], out);
            assert_eq!(refused, Err(TooLarge { length: limit + 1, limit }));
            packer.announce(&[7], &vec![0; room], out).unwrap();
            packer.withdraw(&vec![7; limit], out);
            packer.flush(out);
            assert_eq!(out.len(), limit);
            assert_eq!(unpacked(out).len(), 1);
        }
    }
}
