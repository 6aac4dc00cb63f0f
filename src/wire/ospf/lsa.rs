//! LSA headers, which of two is newer (RFC 2328 section 13.1), and the Router-LSA of a leaf.

use std::{cmp::Ordering, fmt, net::Ipv4Addr, time::Duration};

use super::{BadPacket, Version};
use crate::wire::{Reader, checksum, tlv::padded_tlvs};

/// In seconds. An LSA of this age is flushed.
pub const MAX_AGE: u16 = 3600;
const MAX_AGE_DIFFERENCE: u16 = 900;
/// RFC 1793 section 2.2.
const DO_NOT_AGE: u16 = 0x8000;
const HEADER_LENGTH: usize = 20;
/// The cost of a link that is used last of all (RFC 6987).
const MAX_METRIC: [u8; 2] = [0xff; 2];

/// What names an LSA within its scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LsaKey {
    pub router: Ipv4Addr,
    pub kind: u16,
    pub id: u32,
}

/// What an LSA is for, in either version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Router,
    Network,
    /// A prefix from another area or from outside, with its route type in BGP-LS.
    Route(u8),
    Te,
    InterAs,
    Information,
    ExtendedPrefix,
    ExtendedLink,
    /// Version 3's prefixes of a router or network.
    Prefixes,
    Other,
}

impl LsaKey {
    /// That of a version 2 Router-LSA.
    pub fn of_router(router: Ipv4Addr) -> Self {
        Self { router, kind: 1, id: router.into() }
    }

    pub fn role(&self, version: Version) -> Role {
        match (version, self.kind, self.id >> 24) {
            (Version::V2, 1, _) | (Version::V3, 0x2001, _) => Role::Router,
            (Version::V2, 2, _) | (Version::V3, 0x2002, _) => Role::Network,
            (Version::V2, 3, _) | (Version::V3, 0x2003, _) => Role::Route(2),
            (Version::V2, 5, _) | (Version::V3, 0x4005, _) => Role::Route(3),
            (Version::V2, 7, _) | (Version::V3, 0x2007, _) => Role::Route(5),
            (Version::V2, 10, 1) | (Version::V3, 0xa00a, _) => Role::Te,
            (Version::V2, 10 | 11, 6) | (Version::V3, 0xa00d | 0xc00d, _) => Role::InterAs,
            (Version::V2, 10 | 11, 4) | (Version::V3, 0xa00c | 0xc00c, _) => Role::Information,
            (Version::V2, 10 | 11, 7) => Role::ExtendedPrefix,
            (Version::V2, 10, 8) => Role::ExtendedLink,
            (Version::V3, 0x2009, _) => Role::Prefixes,
            _ => Role::Other,
        }
    }

    /// Whether it is flooded beyond its area.
    pub fn is_as_wide(&self, version: Version) -> bool {
        match version {
            Version::V2 => matches!(self.kind, 5 | 11),
            Version::V3 => self.kind & 0x6000 == 0x4000,
        }
    }

    /// An entry of a Link State Request.
    pub fn bytes(&self) -> Vec<u8> {
        [u32::from(self.kind), self.id, self.router.into()].map(u32::to_be_bytes).concat()
    }
}

impl fmt::Display for LsaKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LSA {} of type {} from {}", Ipv4Addr::from(self.id), self.kind, self.router)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// As on the wire.
    pub age: u16,
    pub options: u8,
    pub key: LsaKey,
    pub sequence: i32,
    pub checksum: u16,
    pub length: u16,
}

impl Header {
    pub const FIRST_SEQUENCE: i32 = i32::MIN + 1;

    /// The version 2 headers in a database description or an acknowledgement.
    pub fn list(bytes: &[u8]) -> Result<Vec<Self>, BadPacket> {
        let read = |bytes| Self::read(Version::V2, &mut Reader(bytes)).ok_or(BadPacket::Short);
        bytes.chunks(HEADER_LENGTH).map(read).collect()
    }

    pub fn seconds(&self) -> u16 {
        (self.age & !DO_NOT_AGE).min(MAX_AGE)
    }

    pub fn is_flushed(&self) -> bool {
        self.seconds() == MAX_AGE
    }

    pub fn ages(&self) -> bool {
        self.age & DO_NOT_AGE == 0
    }

    /// The greater is the newer.
    pub fn compare(&self, other: &Self) -> Ordering {
        let facts = |header: &Self| (header.sequence, header.checksum, header.is_flushed());
        let far_apart = self.seconds().abs_diff(other.seconds()) > MAX_AGE_DIFFERENCE;
        let by_age = if far_apart { other.seconds().cmp(&self.seconds()) } else { Ordering::Equal };
        facts(self).cmp(&facts(other)).then(by_age)
    }

    /// For version 2.
    pub fn bytes(&self) -> Vec<u8> {
        let LsaKey { router, kind, id } = self.key;
        let first = u32::from(self.age) << 16 | u32::from(self.options) << 8 | u32::from(kind);
        let last = u32::from(self.checksum) << 16 | u32::from(self.length);
        [first, id, router.into(), self.sequence as u32, last].map(u32::to_be_bytes).concat()
    }

    fn read(version: Version, reader: &mut Reader<'_>) -> Option<Self> {
        let (age, word, id, router) = (reader.u16()?, reader.u16()?, reader.u32()?, reader.u32()?);
        let (options, kind) =
            if version == Version::V2 { ((word >> 8) as u8, word & 0xff) } else { (0, word) };
        let (key, sequence) = (LsaKey { router: router.into(), kind, id }, reader.u32()? as i32);
        Some(Self { age, options, key, sequence, checksum: reader.u16()?, length: reader.u16()? })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Lsa<'a> {
    pub header: Header,
    pub body: &'a [u8],
}

impl<'a> Lsa<'a> {
    /// The LSAs in the body of an update. One with a wrong checksum does not spoil the next.
    pub fn list(version: Version, body: &'a [u8]) -> impl Iterator<Item = Result<Self, BadPacket>> {
        let mut reader = Reader(body);
        let mut left = reader.u32().unwrap_or(1);
        std::iter::from_fn(move || {
            left = left.checked_sub(1)?;
            let whole = reader.0;
            let mut read = || {
                let header = Header::read(version, &mut reader)?;
                Some(Self {
                    header,
                    body: reader.take(usize::from(header.length).checked_sub(HEADER_LENGTH)?)?,
                })
            };
            let Some(lsa) = read() else {
                left = 0;
                return Some(Err(BadPacket::Short));
            };
            let holds = checksum::fletcher_holds(&whole[2..lsa.header.length.into()]);
            Some(if holds { Ok(lsa) } else { Err(BadPacket::LsaChecksum(lsa.header.key)) })
        })
    }

    /// Gives a version 2 LSA its length and checksum.
    pub fn new(header: Header, body: &'a [u8]) -> Self {
        let length = (HEADER_LENGTH + body.len()) as u16;
        let mut lsa = Self { header: Header { checksum: 0, length, ..header }, body };
        let mut bytes = lsa.bytes();
        checksum::set_fletcher(&mut bytes[2..], 14);
        lsa.header.checksum = u16::from_be_bytes([bytes[16], bytes[17]]);
        lsa
    }

    pub fn bytes(&self) -> Vec<u8> {
        [&self.header.bytes(), self.body].concat()
    }

    /// The body of an update with only this LSA.
    pub fn update(&self) -> Vec<u8> {
        [&1u32.to_be_bytes()[..], &self.bytes()].concat()
    }

    /// What is left of the grace period, if this is a version 2 Grace-LSA (RFC 3623 appendix A).
    pub fn grace(&self) -> Option<Duration> {
        let Header { key: LsaKey { kind: 9, id: 0x0300_0000, .. }, .. } = self.header else {
            return None;
        };
        let period = padded_tlvs(self.body).flatten().find(|tlv| tlv.kind == 1);
        let period = period.filter(|_| !self.header.is_flushed()).and_then(|tlv| tlv.exact().ok());
        let left =
            period.map_or(0, u32::from_be_bytes).saturating_sub(self.header.seconds().into());
        Some(Duration::from_secs(left.into()))
    }

    /// The body of a Router-LSA with no prefix and at most one link, of the greatest cost. The link
    /// is its type, id and data.
    pub fn leaf(link: Option<(u8, Ipv4Addr, Ipv4Addr)>) -> Vec<u8> {
        let mut body = vec![0, 0, 0, link.is_some().into()];
        if let Some((kind, id, data)) = link {
            body.extend([&id.octets()[..], &data.octets(), &[kind, 0], &MAX_METRIC].concat());
        }
        body
    }

    /// Whether `body` could be that of [`Self::leaf`].
    pub fn is_leaf(body: &[u8]) -> bool {
        match body {
            [0, 0, 0, 1, .., 1 | 2, 0, 0xff, 0xff] => body.len() == 16,
            _ => body == [0; 4],
        }
    }
}
