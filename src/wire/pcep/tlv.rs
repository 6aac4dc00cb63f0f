//! The TLVs at the end of an object (RFC 5440 section 7.1), and the fields that objects share.

use std::net::IpAddr;

use super::{Malformed, Reader, Setup};

const PATH_SETUP_TYPE: u16 = 28;

pub struct Tlvs<'a>(Vec<(u16, &'a [u8])>);

impl<'a> Tlvs<'a> {
    /// The last one may lack its padding, as within another TLV it must.
    pub fn read(mut rest: Reader<'a>) -> Result<Self, Malformed> {
        let mut all = Vec::new();
        while !rest.is_empty() {
            let kind = rest.u16().ok_or("ends within a TLV's header")?;
            let value = rest
                .counted16()
                .ok_or_else(|| format!("has a TLV of type {kind} that runs past its end"))?;
            rest.take((value.len().next_multiple_of(4) - value.len()).min(rest.0.len()));
            all.push((kind, value));
        }
        Ok(Self(all))
    }

    pub fn all(&self, kind: u16) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter(move |(own, _)| *own == kind).map(|&(_, value)| value)
    }

    pub fn first(&self, kind: u16) -> Option<&'a [u8]> {
        self.all(kind).next()
    }

    pub fn fixed<const N: usize>(&self, kind: u16) -> Result<Option<[u8; N]>, Malformed> {
        let exact = |value: &[u8]| {
            let length = value.len();
            let wrong = || format!("has a TLV of type {kind} with length {length}, expected {N}");
            value.try_into().map_err(|_| wrong().into())
        };
        self.first(kind).map(exact).transpose()
    }

    pub fn word(&self, kind: u16) -> Result<Option<u32>, Malformed> {
        Ok(self.fixed(kind)?.map(u32::from_be_bytes))
    }

    /// RFC 8408 section 4.
    pub fn setup(&self) -> Result<Setup, Malformed> {
        Ok(self.fixed(PATH_SETUP_TYPE)?.map_or(Setup::RSVP_TE, |[_, _, _, kind]| Setup(kind)))
    }
}

pub fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// The body of an RP or SRP object.
pub fn parameters(flags: u32, id: u32, setup: Setup) -> Vec<u8> {
    let setup = (setup != Setup::RSVP_TE).then(|| tlv(PATH_SETUP_TYPE, &[0, 0, 0, setup.0]));
    [words([flags, id]), setup.unwrap_or_default()].concat()
}

pub fn words(words: impl IntoIterator<Item = u32>) -> Vec<u8> {
    words.into_iter().flat_map(u32::to_be_bytes).collect()
}

pub fn address(rest: &mut Reader<'_>, is_ipv6: bool) -> Option<IpAddr> {
    if is_ipv6 { rest.array::<16>().map(Into::into) } else { rest.array::<4>().map(Into::into) }
}

pub fn short() -> Malformed {
    "is too short".into()
}
