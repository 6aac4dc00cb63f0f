//! Writes lists of TLVs in the order of RFC 9552 section 5.1.

use std::net::IpAddr;

use super::Result;
use crate::wire::tlv::{Tlv, tlvs};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// For an NLRI: by type, length and value, so that equal objects have equal bytes.
    Canonical,
    /// For an attribute: by type. Repeated TLVs keep their order, which may have a meaning.
    ByType,
}

/// One list of TLVs at the end of a buffer. It is fastest if they are added in order.
///
/// The length of a TLV over 65,535 bytes is wrong, but no UPDATE has room for such a TLV.
pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    order: Order,
    /// The lowest type that keeps the list sorted.
    next_kind: u32,
    is_sorted: bool,
}

impl Writer<'_> {
    /// Appends the TLVs that `fill` adds, sorted.
    pub fn list(
        out: &mut Vec<u8>,
        order: Order,
        fill: impl FnOnce(&mut Writer<'_>) -> Result,
    ) -> Result {
        let start = out.len();
        let mut writer = Writer { out, order, next_kind: 0, is_sorted: true };
        fill(&mut writer)?;
        if !writer.is_sorted {
            sort(out, start, order);
        }
        Ok(())
    }

    /// Adds a TLV whose value is `parts`, joined.
    #[inline]
    pub fn add(&mut self, kind: u16, parts: &[&[u8]]) {
        self.begin(kind, parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| self.out.extend_from_slice(part));
    }

    /// Adds one TLV with all `items`, unless there are none.
    #[inline]
    pub fn add_items<const N: usize>(
        &mut self,
        kind: u16,
        items: impl IntoIterator<Item = [u8; N], IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        if items.len() > 0 {
            self.begin(kind, N * items.len());
            items.for_each(|item| self.out.extend_from_slice(&item));
        }
    }

    #[inline]
    pub fn add_u32s(&mut self, kind: u16, numbers: &[u32]) {
        self.add_items(kind, numbers.iter().map(|number| number.to_be_bytes()));
    }

    pub fn add_address(&mut self, kind: u16, address: IpAddr) {
        match address {
            IpAddr::V4(address) => self.add(kind, &[&address.octets()]),
            IpAddr::V6(address) => self.add(kind, &[&address.octets()]),
        }
    }

    /// Adds a TLV for each IPv4 address among `addresses`.
    pub fn add_each_ipv4(&mut self, kind: u16, addresses: &[IpAddr]) {
        let wanted = addresses.iter().filter(|address| address.is_ipv4());
        wanted.for_each(|&address| self.add_address(kind, address));
    }

    /// Adds a TLV for each IPv6 address among `addresses`.
    pub fn add_each_ipv6(&mut self, kind: u16, addresses: &[IpAddr]) {
        let wanted = addresses.iter().filter(|address| address.is_ipv6());
        wanted.for_each(|&address| self.add_address(kind, address));
    }

    /// Adds a TLV whose value `write` appends.
    pub fn add_with<T>(&mut self, kind: u16, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        self.begin(kind, 0);
        let start = self.out.len();
        let result = write(self.out);
        let length = (self.out.len() - start) as u16;
        self.out[start - 2..start].copy_from_slice(&length.to_be_bytes());
        result
    }

    /// Adds a TLV whose value is `head`, joined, and then the sub-TLVs that `fill` adds.
    pub fn add_nested(
        &mut self,
        kind: u16,
        head: &[&[u8]],
        fill: impl FnOnce(&mut Writer<'_>) -> Result,
    ) -> Result {
        let order = self.order;
        self.add_with(kind, |out| {
            head.iter().for_each(|part| out.extend_from_slice(part));
            Writer::list(out, order, fill)
        })
    }

    #[inline]
    fn begin(&mut self, kind: u16, length: usize) {
        self.is_sorted &= u32::from(kind) >= self.next_kind;
        self.next_kind = u32::from(kind) + u32::from(self.order == Order::Canonical);
        let header = u32::from(kind) << 16 | u32::from(length as u16);
        self.out.extend_from_slice(&header.to_be_bytes());
    }
}

/// Sorts the TLVs from `start` on, unless they are too long to be sent.
#[cold]
fn sort(out: &mut Vec<u8>, start: usize, order: Order) {
    if out.len() - start > u16::MAX.into() {
        return;
    }
    let unsorted = out.split_off(start);
    let mut all: Vec<Tlv<'_>> = tlvs(&unsorted).flatten().collect();
    match order {
        Order::Canonical => all.sort_by_key(|tlv| (tlv.kind, tlv.value.len(), tlv.value)),
        Order::ByType => all.sort_by_key(|tlv| tlv.kind),
    }
    let mut writer = Writer { out, order, next_kind: 0, is_sorted: true };
    all.iter().for_each(|tlv| writer.add(tlv.kind, &[tlv.value]));
}
