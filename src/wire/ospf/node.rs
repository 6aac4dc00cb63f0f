//! Joins the LSAs of a router or network into one node (RFC 2328 A.4, RFC 5340 A.4, RFC 5642, 7770,
//! 8476 and 8665).

use std::net::Ipv4Addr;

use super::{
    LsaKey, LsaKind, Version,
    codes::{
        extended_link,
        link_type::{STUB, VIRTUAL},
        lsa_v3,
        router_information::*,
        te_lsa,
    },
    link::{Interface, Links},
    prefix::Prefixes,
    te::TeLink,
};
use crate::{
    model::{AdvertisedLink, IgpId, LabelRange, Link, Node, NodeAdvertisement, NodeKey, Sid},
    wire::{
        bgpls::codes::node_flag,
        tlv::{Tlv, TlvError, masked_prefix, padded_tlvs, read_each, set_once, sid, skipped_note},
    },
};

/// Decodes a router with its links and prefixes from its own `lsas`. `was_flushed` says that its
/// Router-LSA is gone, and `designated` maps a designated router's address to its router id. A
/// link that is marked as passive may instead have lost its adjacency, which only the LSDB can tell.
pub fn decode_router<'a>(
    version: Version,
    key: NodeKey,
    lsas: impl Iterator<Item = (LsaKey, &'a [u8])>,
    was_flushed: bool,
    designated: &mut dyn FnMut(Ipv4Addr) -> Option<Ipv4Addr>,
) -> NodeAdvertisement {
    let mut node = None::<Node>;
    let mut prefixes = Prefixes::new(key);
    let mut result = Ok(());
    let mut links = Links { local: key, interfaces: None, te: Vec::new(), extended: Vec::new() };
    for (lsa, body) in lsas {
        let tlvs = padded_tlvs(body);
        result = result.and(match lsa.lsa_kind(version) {
            LsaKind::Router => {
                let (head, rest) = body.split_at(body.len().min(4));
                set_once(&mut node.get_or_insert_default().flags, node_flags(version, head));
                Interface::read_all(version, rest, links.interfaces.get_or_insert_default())
            }
            LsaKind::Te | LsaKind::InterAs => {
                read_te_lsa(body, node.get_or_insert_default(), &mut links.te)
            }
            LsaKind::RouterInformation => {
                let node = node.get_or_insert_default();
                read_each(tlvs, |tlv| read_router_information(tlv, node))
            }
            LsaKind::ExtendedLink => read_each(tlvs, |tlv| {
                links.extended.extend(Some(tlv).filter(|tlv| tlv.kind == extended_link::TLV));
                Ok(())
            }),
            LsaKind::IntraAreaPrefix => prefixes.read_intra_area(body, (lsa_v3::ROUTER, 0)),
            _ => Ok(()),
        });
    }
    if was_flushed && links.interfaces.is_none() {
        return NodeAdvertisement::default();
    }
    let mut virtual_neighbors = Vec::new();
    for interface in links.interfaces.iter().flatten() {
        match interface.kind {
            VIRTUAL => {
                virtual_neighbors.push(NodeKey { igp_id: IgpId::V4(interface.id.into()), ..key })
            }
            STUB if version == Version::V2 => {
                let prefix = masked_prefix(interface.id, interface.data);
                prefix.inspect(|&prefix| prefixes.add_intra_area(prefix, interface.metric));
            }
            _ => {}
        }
    }
    let (links, links_result) = links.join(&prefixes, designated);
    if let Some(node) = &mut node {
        node.missing_reason = skipped_note(result.and(links_result));
    }
    NodeAdvertisement { node, links, prefixes: prefixes.finish(), virtual_neighbors }
}

/// Decodes a LAN's pseudonode from the `id` and `body` of its Network-LSA. `others` are the other
/// LSAs of its designated router.
pub fn decode_network<'a>(
    version: Version,
    key: NodeKey,
    (id, body): (u32, &[u8]),
    others: impl Iterator<Item = (LsaKey, &'a [u8])>,
) -> NodeAdvertisement {
    let mut prefixes = Prefixes::new(key);
    let mut result = Ok(());
    let mut words = body.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    // The first word is the netmask in version 2, and options in version 3.
    let prefix = words.next().and_then(|mask| masked_prefix(id, mask));
    if let Some(prefix) = prefix.filter(|_| version == Version::V2) {
        prefixes.add_intra_area(prefix, 0);
    }
    for (_, body) in others.filter(|(lsa, _)| lsa.lsa_kind(version) == LsaKind::IntraAreaPrefix) {
        result = result.and(prefixes.read_intra_area(body, (lsa_v3::NETWORK, id)));
    }
    let mut link = Link::default();
    link.attributes.igp_metric = Some(0);
    let attached = |router: u32| {
        let remote = NodeKey { igp_id: IgpId::V4(router.into()), ..key };
        AdvertisedLink { remote, topology: 0, link: link.clone() }
    };
    let node = Some(Node { missing_reason: skipped_note(result), ..Node::default() });
    let links = words.map(attached).collect();
    NodeAdvertisement { node, links, prefixes: prefixes.finish(), virtual_neighbors: Vec::new() }
}

/// The node flags of BGP-LS (RFC 9552 section 5.3.1.1) from the start of a Router-LSA.
fn node_flags(version: Version, head: &[u8]) -> u8 {
    let [bits, _, _, options] = *head else { return 0 };
    let is_v3 = version == Version::V3;
    let has_r_bit = options & 0x10 != 0;
    let has_v6_bit = options & 0x01 != 0;
    // A host (RFC 8770, or version 3 without the R bit) carries no transit traffic.
    let overload = if is_v3 { !has_r_bit } else { bits & 0x80 != 0 };
    let flags = [
        (overload, node_flag::OVERLOAD),
        (bits & 2 != 0, node_flag::EXTERNAL),
        (bits & 1 != 0, node_flag::ABR),
        (is_v3 && has_r_bit, node_flag::ROUTER),
        (is_v3 && has_v6_bit, node_flag::V6),
    ];
    flags.into_iter().filter(|(set, _)| *set).map(|(_, bit)| bit).sum()
}

fn read_te_lsa(body: &[u8], node: &mut Node, links: &mut Vec<TeLink>) -> Result<(), TlvError> {
    let known_count = links.len();
    let mut has_router_address = false;
    let result = read_each(padded_tlvs(body), |tlv| {
        has_router_address |= tlv.kind == te_lsa::ROUTER_ADDRESS;
        read_te_tlv(tlv, node, links)
    });
    for link in links.iter_mut().skip(known_count) {
        link.is_beside_router_address = has_router_address;
    }
    result
}

fn read_te_tlv(tlv: Tlv<'_>, node: &mut Node, links: &mut Vec<TeLink>) -> Result<(), TlvError> {
    match tlv.kind {
        te_lsa::ROUTER_ADDRESS | te_lsa::ROUTER_IPV6_ADDRESS => {
            // FRR repeats its address in every TE LSA.
            let address = tlv.address()?;
            if !node.te_router_ids.contains(&address) {
                node.te_router_ids.push(address);
            }
        }
        te_lsa::LINK => links.push(TeLink::decode(tlv)),
        _ => node.unknown.push(tlv.raw()),
    }
    Ok(())
}

fn read_router_information(tlv: Tlv<'_>, node: &mut Node) -> Result<(), TlvError> {
    match tlv.kind {
        DYNAMIC_HOSTNAME => node.name = node.name.take().or(tlv.name()),
        SR_ALGORITHM if node.sr_algorithms.is_empty() => node.sr_algorithms.extend(tlv.value),
        SR_ALGORITHM => {}
        SID_LABEL_RANGE => node.srgb.push(label_range(tlv)?),
        SR_LOCAL_BLOCK => node.srlb.push(label_range(tlv)?),
        // MSD type 0 is reserved. FRR pads with it.
        NODE_MSD => node.msds.extend(tlv.msds()?.filter(|msd| (msd.kind, msd.depth) != (0, 0))),
        SRMS_PREFERENCE => set_once(&mut node.srms_preference, tlv.exact::<4>()?[0]),
        _ => node.unknown.push(tlv.raw()),
    }
    Ok(())
}

fn label_range(tlv: Tlv<'_>) -> Result<LabelRange, TlvError> {
    const EXPECTED: &str = "4 and a SID/Label sub-TLV";
    let ([a, b, c, _], rest) = tlv.split_head(EXPECTED)?;
    let sub_tlv = padded_tlvs(rest).flatten().find(|sub| sub.kind == SID_LABEL);
    let first = sub_tlv.and_then(|sub| sid(sub.value));
    let (Sid::Label(first) | Sid::Index(first)) = first.ok_or(tlv.bad_length(EXPECTED))?;
    Ok(LabelRange { first, size: u32::from_be_bytes([0, a, b, c]) })
}
