//! What depends on an object's protocol and source: above all, whose numbers its unknown TLVs have.

use std::ops::RangeInclusive;

use super::writer::Writer;
use crate::{
    model::{Protocol, RawTlv, TlvContainer},
    wire::bgpls::codes::{OPAQUE_NODE_ATTRIBUTE, OPAQUE_PREFIX_ATTRIBUTE},
};

/// BGP-LS reserves these types. All those of IS-IS are among them, and the assigned ones of OSPF.
const IGP_TYPES: RangeInclusive<u16> = 0..=255;
/// The types that OSPF leaves to experiments and vendors, up to the private ones of BGP-LS.
const OSPF_VENDOR_TYPES: RangeInclusive<u16> = 32768..=64999;
/// The types that an OSPF node's unknown TLV may have in a TE LSA, as well as in an RI LSA.
const OSPF_TE_LSA_TYPES: RangeInclusive<u16> = 4..=6;
/// The most bytes in an opaque attribute. An LSP's unknown TLVs could fill many UPDATEs, and must
/// not keep their node from being sent.
const MAX_OPAQUE_BYTES: usize = 1024;

/// The protocol in which tedd has heard an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A router has encoded it as BGP-LS already, and its choices are kept.
    BgpLs,
    /// IS-IS or OSPF.
    Igp,
    /// Both, or it comes from a file or from another daemon.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub protocol: Protocol,
    pub origin: Origin,
}

impl Dialect {
    pub(super) fn is_ospf(self) -> bool {
        matches!(self.protocol, Protocol::OSPFV2 | Protocol::OSPFV3)
    }

    /// Adds those `unknown` TLVs that belong in a BGP-LS attribute.
    pub(super) fn add_unknown(self, writer: &mut Writer<'_>, unknown: &[RawTlv]) {
        for tlv in unknown {
            if tlv.container == TlvContainer::Attribute && !self.is_from_igp(tlv) {
                writer.add(tlv.kind, &[&tlv.value]);
            }
        }
    }

    /// Adds the opaque attribute `kind`, which carries `unknown` TLVs of the IGP in the IGP's own
    /// format (RFC 9552 sections 5.3.1.5, 5.3.2.6 and 5.3.3.6).
    pub(super) fn add_opaque(self, writer: &mut Writer<'_>, kind: u16, unknown: &[RawTlv]) {
        let carried = || {
            let mut room = MAX_OPAQUE_BYTES;
            unknown.iter().filter(move |tlv| {
                let left =
                    self.opaque_length(kind, tlv).and_then(|length| room.checked_sub(length));
                room = left.unwrap_or(room);
                left.is_some()
            })
        };
        if carried().next().is_none() {
            return;
        }
        writer.add_with(kind, |out| {
            for RawTlv { kind, value, .. } in carried() {
                if self.is_ospf() {
                    out.extend(kind.to_be_bytes());
                    out.extend((value.len() as u16).to_be_bytes());
                    out.extend_from_slice(value);
                    out.resize(out.len() + value.len().next_multiple_of(4) - value.len(), 0);
                } else {
                    out.extend([*kind as u8, value.len() as u8]);
                    out.extend_from_slice(value);
                }
            }
        });
    }

    /// The bytes that `tlv` takes in the opaque attribute `kind`, or `None` if it has no place
    /// there. OSPF's TE LSAs have none, and their TLVs cannot be told from others of the same type.
    fn opaque_length(self, kind: u16, tlv: &RawTlv) -> Option<usize> {
        let length = tlv.value.len();
        if !self.is_from_igp(tlv) {
            return None;
        }
        if self.protocol.is_isis() {
            return (IGP_TYPES.contains(&tlv.kind) && length <= 255).then_some(2 + length);
        }
        let is_allowed = match kind {
            OPAQUE_NODE_ATTRIBUTE => {
                IGP_TYPES.contains(&tlv.kind) && !OSPF_TE_LSA_TYPES.contains(&tlv.kind)
            }
            _ => kind == OPAQUE_PREFIX_ATTRIBUTE,
        };
        (self.is_ospf() && is_allowed).then(|| 4 + length.next_multiple_of(4))
    }

    fn is_from_igp(self, tlv: &RawTlv) -> bool {
        let has_igp_type = || {
            IGP_TYPES.contains(&tlv.kind) || self.is_ospf() && OSPF_VENDOR_TYPES.contains(&tlv.kind)
        };
        tlv.container == TlvContainer::Attribute
            && match self.origin {
                Origin::BgpLs => false,
                Origin::Igp => true,
                Origin::Unknown => has_igp_type(),
            }
    }
}
