//! Writes fields, TLVs and checksums, with none of tedd's code.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// A value that can be written in network order.
pub trait Field {
    fn bytes(&self) -> Vec<u8>;
}

macro_rules! fields {
    ($method:ident: $($kind:ty),*) => {
        $(impl Field for $kind {
            fn bytes(&self) -> Vec<u8> {
                self.$method().to_vec()
            }
        })*
    };
}

fields!(to_be_bytes: u8, u16, u32, u64);
fields!(octets: Ipv4Addr, Ipv6Addr);
fields!(as_bytes: String);

impl Field for IpAddr {
    fn bytes(&self) -> Vec<u8> {
        match self {
            Self::V4(address) => address.bytes(),
            Self::V6(address) => address.bytes(),
        }
    }
}

impl<const N: usize> Field for [u8; N] {
    fn bytes(&self) -> Vec<u8> {
        self.to_vec()
    }
}

impl<T: Field> Field for Vec<T> {
    fn bytes(&self) -> Vec<u8> {
        self.iter().flat_map(Field::bytes).collect()
    }
}

impl<T: Field> Field for Option<T> {
    fn bytes(&self) -> Vec<u8> {
        self.iter().flat_map(Field::bytes).collect()
    }
}

/// The bytes of several fields, one after the other.
macro_rules! join {
    ($($field:expr),* $(,)?) => { [$($crate::networks::bytes::Field::bytes(&$field)),*].concat() };
}

pub(super) use join;

pub fn u24(number: u32) -> [u8; 3] {
    let [_, rest @ ..] = number.to_be_bytes();
    rest
}

/// A TLV of BGP-LS: two bytes each of type and length.
pub fn tlv(kind: u16, value: impl Field) -> Vec<u8> {
    let value = value.bytes();
    join![kind, u16::try_from(value.len()).unwrap(), value]
}

/// A TLV of OSPF, which is padded to four bytes.
pub fn padded_tlv(kind: u16, value: impl Field) -> Vec<u8> {
    let mut bytes = tlv(kind, value);
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// A TLV of IS-IS: one byte each of type and length.
pub fn short_tlv(kind: u8, value: impl Field) -> Vec<u8> {
    join![kind, with_length(value)]
}

/// A value after one byte of length.
pub fn with_length(value: impl Field) -> Vec<u8> {
    let value = value.bytes();
    join![u8::try_from(value.len()).unwrap(), value]
}

/// Fills in the Fletcher checksum at `offset` (RFC 905 annex B).
pub fn set_fletcher_checksum(bytes: &mut [u8], offset: usize) {
    let mut sum = 0;
    let mut sum_of_sums = 0;
    for &byte in &*bytes {
        sum = (sum + i64::from(byte)) % 255;
        sum_of_sums = (sum_of_sums + sum) % 255;
    }
    let after = (bytes.len() - offset - 1) as i64;
    let nonzero = |value: i64| (value - 1).rem_euclid(255) as u8 + 1;
    bytes[offset] = nonzero(after * sum - sum_of_sums);
    bytes[offset + 1] = nonzero(sum_of_sums - (after + 1) * sum);
}

/// Fills in the Internet checksum at `offset` (RFC 1071). The length is even.
pub fn set_internet_checksum(bytes: &mut [u8], offset: usize) {
    let sum: u32 = bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
    let folded = ((sum - 1) % 0xffff + 1) as u16;
    bytes[offset..offset + 2].copy_from_slice(&(!folded).to_be_bytes());
}
