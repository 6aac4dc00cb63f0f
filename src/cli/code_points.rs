//! The names of flag bits and code points, as the text output shows them. A bit or value without a
//! name is shown as a number.

use super::output::comma_list;
use crate::{
    api::Protocol::{self, IsisL1, IsisL2, Ospfv2, Ospfv3},
    model::text::{Hex, from_hex},
};

/// The names of a flags field's bits, from the most significant one on, as the RFCs draw them. An
/// empty name stands for an unassigned bit.
#[derive(Clone, Copy)]
pub struct Flags(&'static [&'static str]);

impl Flags {
    /// RFC 9552 section 5.3.1.1.
    pub const NODE: Self = Self(&["overload", "attached", "ASBR", "ABR", "router", "IPv6"]);
    /// RFC 9552 section 5.3.2.2.
    pub const MPLS_PROTOCOLS: Self = Self(&["LDP", "RSVP-TE"]);
    /// RFC 9552 section 5.3.3.1.
    pub const IGP_PREFIX: Self = Self(&["down", "no-unicast", "local address", "propagate NSSA"]);
    /// RFC 5307 section 1.2.
    pub const PROTECTION: Self = Self(&[
        "",
        "",
        "enhanced",
        "dedicated 1+1",
        "dedicated 1:1",
        "shared",
        "unprotected",
        "extra traffic",
    ]);
    /// RFC 9086 section 5.
    pub const PEERING_SID: Self = Self(&["value", "local", "backup", "persistent"]);
    /// RFC 9350 section 6.4.
    pub const FLEX_ALGO: Self = Self(&["prefix metric"]);
    /// RFC 9352 section 2 and RFC 9513 section 2.
    pub const SRV6_CAPABILITIES: Self = Self(&["", "OAM"]);
    /// The flags of End.X and BGP PeerNode SIDs (RFC 9514 sections 4.1 and 7.2).
    pub const SRV6_ADJACENCY: Self = Self(&["backup", "set", "persistent"]);
    pub const UNASSIGNED: Self = Self(&[]);

    /// RFC 8667 section 3.1. OSPF has no such flags.
    pub fn sr_capabilities(protocol: Protocol) -> Self {
        Self::by_igp(protocol, &["IPv4", "IPv6"], &[])
    }

    /// RFC 8667 section 2.2.1, RFC 8665 section 6.1 and RFC 8666 section 7.1.
    pub fn adjacency_sid(protocol: Protocol) -> Self {
        let isis = &["IPv6", "backup", "value", "local", "set", "persistent"];
        Self::by_igp(protocol, isis, &["backup", "value", "local", "group", "persistent"])
    }

    /// RFC 8667 section 2.1.1, RFC 8665 section 5 and RFC 8666 section 6.
    pub fn prefix_sid(protocol: Protocol) -> Self {
        let isis = &["re-advertised", "node", "no-PHP", "explicit null", "value", "local"];
        let ospf = &["", "no-PHP", "mapping server", "explicit null", "value", "local"];
        Self::by_igp(protocol, isis, ospf)
    }

    /// RFC 8667 section 2.4.1 and RFC 8665 section 4. OSPFv3 has no such flags.
    pub fn prefix_range(protocol: Protocol) -> Self {
        let isis = &["IPv6", "mirror context", "domain-wide", "down", "attached"];
        Self::by_igp(protocol, isis, if protocol == Ospfv2 { &["inter-area"] } else { &[] })
    }

    /// RFC 9085 section 2.3.2, with the ELC flags of RFC 9088 and 9089, and the anycast flags of
    /// RFC 9352, 9513 and 9983.
    pub fn prefix_attributes(protocol: Protocol) -> Self {
        let isis = &["external", "re-advertised", "node", "ELC", "anycast"];
        let ospfv2 = &["attach", "node", "ELC", "anycast"];
        let ospfv3 = &[
            "anycast",
            "ELC",
            "node",
            "down",
            "propagate NSSA",
            "",
            "local address",
            "no-unicast",
        ];
        Self::by_igp(protocol, isis, if protocol == Ospfv2 { ospfv2 } else { ospfv3 })
    }

    /// RFC 9350 section 9. IS-IS has no such flags.
    pub fn flex_algo_metric(protocol: Protocol) -> Self {
        Self::by_igp(protocol, &[], &["external type 2"])
    }

    /// RFC 9352 section 7.1. An OSPFv3 locator has the prefix options (RFC 9513 section 7.1).
    pub fn srv6_locator(protocol: Protocol) -> Self {
        match protocol {
            Ospfv3 => Self::prefix_attributes(protocol),
            _ => Self::by_igp(protocol, &["down"], &[]),
        }
    }

    fn by_igp(protocol: Protocol, isis: &'static [&str], ospf: &'static [&str]) -> Self {
        match protocol {
            IsisL1 | IsisL2 => Self(isis),
            Ospfv2 | Ospfv3 => Self(ospf),
            _ => Self::UNASSIGNED,
        }
    }

    /// Names the bits that are set in a field of one octet: `node, no-PHP, unknown 0x01`.
    pub fn decode(self, octet: u32) -> String {
        self.decode_hex(&format!("{octet:02x}"))
    }

    /// Names the bits that are set in a field of any length.
    pub fn decode_hex(self, digits: &str) -> String {
        let Some(mut octets) = from_hex(digits) else { return format!("unknown 0x{digits}") };
        let mut names = Vec::new();
        for (bit, name) in self.0.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let mask = 0x80 >> (bit % 8);
            if let Some(octet) = octets.get_mut(bit / 8).filter(|octet| **octet & mask != 0) {
                *octet &= !mask;
                names.push(name.to_string());
            }
        }
        if octets.iter().any(|&octet| octet != 0) {
            names.push(format!("unknown 0x{}", Hex(&octets)));
        }
        comma_list(names)
    }
}

/// The admin groups in a mask, as `tedd path` takes them: `1,4`. Group 0 is the least significant
/// bit of the first word, and group 32 that of the second (RFC 7308).
pub fn admin_groups(mask: &[u32]) -> String {
    let groups = mask.iter().enumerate().flat_map(|(index, word)| {
        (0..32).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 32 * index + bit)
    });
    Vec::from_iter(groups.map(|group| group.to_string())).join(",")
}

/// An IGP algorithm or Flex-Algo calculation type (RFC 8665 section 8.5, RFC 9350 section 4).
pub fn algorithm(number: u32) -> String {
    match number {
        128..=255 => format!("Flex-Algo {number}"),
        _ => name_of(number, &["SPF", "strict SPF"]),
    }
}

/// A Flex-Algo metric type (RFC 9350 section 5.1, RFC 9843).
pub fn metric_type(number: u32) -> String {
    match number {
        128..=255 => format!("user-defined ({number})"),
        _ => name_of(number, &["IGP", "minimum delay", "TE", "bandwidth"]),
    }
}

/// RFC 9552 section 5.2.3.1.
pub fn ospf_route_type(number: u32) -> String {
    let names = ["", "intra-area", "inter-area", "external 1", "external 2", "NSSA 1", "NSSA 2"];
    name_of(number, &names)
}

/// RFC 8491 section 6, RFC 9088 section 4 and RFC 9352 section 4.
pub fn msd_type(number: u32) -> String {
    let name = match number {
        1 => "base MPLS imposition",
        2 => "ERLD",
        41 => "SRH max segments left",
        42 => "SRH max End pop",
        44 => "SRH max H.Encaps",
        45 => "SRH max End D",
        _ => return format!("type {number}"),
    };
    name.to_owned()
}

/// An SRv6 endpoint behavior with its flavors, by the IANA registry (RFC 8986 section 10.2, RFC 9800).
pub fn srv6_behavior(code: u32) -> String {
    const TRANSIT: [&str; 3] = ["End", "End.X", "End.T"];
    const DECAPSULATING: [&str; 9] =
        ["DX6", "DX4", "DT6", "DT4", "DT46", "DX2", "DX2V", "DT2U", "DT2M"];
    const FLAVORS: [&str; 8] =
        ["", "PSP", "USP", "PSP, USP", "USD", "PSP, USD", "USP, USD", "PSP, USP, USD"];
    let decapsulating = |index: usize| format!("End.{}", DECAPSULATING[index]);
    // Within a block of the registry, the flavors follow each other in the order of `FLAVORS`.
    let code = code as usize;
    let (behavior, compression, flavors) = match code {
        1..=12 => (TRANSIT[(code - 1) / 4].into(), "", (code - 1) % 4),
        14 => ("End.B6.Encaps".into(), "", 0),
        15 => ("End.BM".into(), "", 0),
        16..=24 => (decapsulating(code - 16), "", 0),
        27 => ("End.B6.Encaps.Red".into(), "", 0),
        28..=39 => (TRANSIT[(code - 28) / 4].into(), "", 4 + (code - 28) % 4),
        43..=50 => ("End".into(), "NEXT-CSID", code - 43),
        52..=59 => ("End.X".into(), "NEXT-CSID", code - 52),
        60..=68 => (decapsulating(code - 60), "NEXT-CSID", 0),
        85..=92 => ("End.T".into(), "NEXT-CSID", code - 85),
        93 => ("End.B6.Encaps".into(), "NEXT-CSID", 0),
        94 => ("End.B6.Encaps.Red".into(), "NEXT-CSID", 0),
        95 => ("End.BM".into(), "NEXT-CSID", 0),
        96 => ("End.LBS".into(), "NEXT-CSID", 0),
        97 => ("End.XLBS".into(), "NEXT-CSID", 0),
        101..=112 => (TRANSIT[(code - 101) / 4].into(), "REPLACE-CSID", (code - 101) % 4),
        114 => ("End.B6.Encaps".into(), "REPLACE-CSID", 0),
        115 => ("End.BM".into(), "REPLACE-CSID", 0),
        116..=124 => (decapsulating(code - 116), "REPLACE-CSID", 0),
        127 => ("End.B6.Encaps.Red".into(), "REPLACE-CSID", 0),
        128..=139 => (TRANSIT[(code - 128) / 4].into(), "REPLACE-CSID", 4 + (code - 128) % 4),
        140 => ("End.LBS".into(), "REPLACE-CSID", 0),
        141 => ("End.XLBS".into(), "REPLACE-CSID", 0),
        _ => return format!("unknown ({code})"),
    };
    match comma_list([compression, FLAVORS[flavors]]).as_str() {
        "" => behavior,
        flavors => format!("{behavior} with {flavors}"),
    }
}

fn name_of(number: u32, names: &[&str]) -> String {
    let name = names.get(number as usize).filter(|name| !name.is_empty());
    name.map_or_else(|| format!("unknown ({number})"), |name| name.to_string())
}
