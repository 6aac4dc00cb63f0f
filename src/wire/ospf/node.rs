//! What the LSAs of one router or network say together (RFC 2328 A.4, RFC 5340 A.4, RFC 5642, 7770,
//! 8476 and 8665).

use std::net::Ipv4Addr;

use super::{
    LsaKey, Role, Version,
    link::{Interface, Links, STUB, VIRTUAL},
    prefix::Prefixes,
    te::TeLink,
};
use crate::{
    model::{Adjacent, Description, IgpId, LabelRange, Link, Node, NodeKey, Sid},
    wire::tlv::{Malformed, Tlv, each, gap, masked, once, padded_tlvs, sid},
};

/// `lsas` are the router's own, each with its body. `was_flushed` says that its Router-LSA is gone,
/// and `designated` gives the router id behind a designated router's address.
pub fn describe_router<'a>(
    version: Version,
    key: NodeKey,
    lsas: impl Iterator<Item = (LsaKey, &'a [u8])>,
    was_flushed: bool,
    designated: &mut dyn FnMut(Ipv4Addr) -> Option<Ipv4Addr>,
) -> Description {
    let (mut node, mut prefixes, mut result) = (None::<Node>, Prefixes::new(key), Ok(()));
    let mut links = Links { local: key, interfaces: None, te: Vec::new(), extended: Vec::new() };
    for (lsa, body) in lsas {
        let tlvs = padded_tlvs(body);
        result = result.and(match lsa.role(version) {
            Role::Router => {
                let (head, rest) = body.split_at(body.len().min(4));
                once(&mut node.get_or_insert_default().flags, flags(version, head));
                Interface::read_all(version, rest, links.interfaces.get_or_insert_default())
            }
            Role::Te | Role::InterAs => {
                let node = node.get_or_insert_default();
                each(tlvs, |tlv| te_tlv(tlv, node, &mut links.te))
            }
            Role::Information => {
                let node = node.get_or_insert_default();
                each(tlvs, |tlv| information(tlv, node))
            }
            Role::ExtendedLink => each(tlvs, |tlv| {
                links.extended.extend(Some(tlv).filter(|tlv| tlv.kind == 1));
                Ok(())
            }),
            Role::Prefixes => prefixes.read_intra_area(body, (0x2001, 0)),
            _ => Ok(()),
        });
    }
    if was_flushed && links.interfaces.is_none() {
        return Description::default();
    }
    let mut reaches = Vec::new();
    for interface in links.interfaces.iter().flatten() {
        match interface.kind {
            VIRTUAL => reaches.push(NodeKey { igp_id: IgpId::V4(interface.id.into()), ..key }),
            STUB if version == Version::V2 => {
                let prefix = masked(interface.id, interface.data);
                prefix.inspect(|&prefix| prefixes.add_intra_area(prefix, interface.metric));
            }
            _ => {}
        }
    }
    if let Some(node) = &mut node {
        node.gap = gap(result);
    }
    Description { node, links: links.join(designated), prefixes: prefixes.finish(), reaches }
}

/// `body` is that of the Network-LSA with `id`, and `others` are its router's other LSAs.
pub fn describe_network<'a>(
    version: Version,
    key: NodeKey,
    (id, body): (u32, &[u8]),
    others: impl Iterator<Item = (LsaKey, &'a [u8])>,
) -> Description {
    let (mut prefixes, mut result) = (Prefixes::new(key), Ok(()));
    let mut words = body.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    if let (Version::V2, Some(prefix)) = (version, words.next().and_then(|mask| masked(id, mask))) {
        prefixes.add_intra_area(prefix, 0);
    }
    for (_, body) in others.filter(|(lsa, _)| lsa.role(version) == Role::Prefixes) {
        result = result.and(prefixes.read_intra_area(body, (0x2002, id)));
    }
    let mut link = Link::default();
    link.attributes.igp_metric = Some(0);
    let attached = |router: u32| {
        let remote = NodeKey { igp_id: IgpId::V4(router.into()), ..key };
        Adjacent { remote, topology: 0, link: link.clone() }
    };
    let node = Some(Node { gap: gap(result), ..Node::default() });
    Description {
        node,
        links: words.map(attached).collect(),
        prefixes: prefixes.finish(),
        reaches: Vec::new(),
    }
}

/// The node flags of BGP-LS (RFC 9552 section 5.3.1.1) from the start of a Router-LSA.
fn flags(version: Version, head: &[u8]) -> u8 {
    let [bits, _, _, options] = *head else { return 0 };
    let is_v3 = version == Version::V3;
    let (routes, has_ipv6) = (options & 0x10 != 0, options & 0x01 != 0);
    // A host (RFC 8770, or version 3 without the R bit) carries no transit traffic.
    let overload = if is_v3 { !routes } else { bits & 0x80 != 0 };
    let flags = [
        (overload, 0x80),
        (bits & 2 != 0, 0x20),
        (bits & 1 != 0, 0x10),
        (is_v3 && routes, 0x08),
        (is_v3 && has_ipv6, 0x04),
    ];
    flags.into_iter().filter(|(set, _)| *set).map(|(_, bit)| bit).sum()
}

fn te_tlv(tlv: Tlv<'_>, node: &mut Node, links: &mut Vec<TeLink>) -> Result<(), Malformed> {
    match tlv.kind {
        // FRR repeats its address in every TE LSA.
        1 | 3 if node.te_router_ids.contains(&tlv.address()?) => {}
        1 | 3 => node.te_router_ids.push(tlv.address()?),
        2 => links.push(TeLink::decode(tlv)),
        _ => node.unknown.push(tlv.raw()),
    }
    Ok(())
}

fn information(tlv: Tlv<'_>, node: &mut Node) -> Result<(), Malformed> {
    match tlv.kind {
        7 => node.name = node.name.take().or(tlv.name()),
        8 if node.sr_algorithms.is_empty() => node.sr_algorithms.extend(tlv.value),
        8 => {}
        9 => node.srgb.push(label_range(tlv)?),
        14 => node.srlb.push(label_range(tlv)?),
        // Type 0 is reserved. FRR pads with it.
        12 => node.msds.extend(tlv.msds()?.filter(|msd| (msd.kind, msd.depth) != (0, 0))),
        15 => once(&mut node.srms_preference, tlv.exact::<4>()?[0]),
        _ => node.unknown.push(tlv.raw()),
    }
    Ok(())
}

fn label_range(tlv: Tlv<'_>) -> Result<LabelRange, Malformed> {
    const EXPECTED: &str = "4 and a SID/Label sub-TLV";
    let ([a, b, c, _], rest) = tlv.head(EXPECTED)?;
    let first =
        padded_tlvs(rest).flatten().find(|sub| sub.kind == 1).and_then(|sub| sid(sub.value));
    let (Sid::Label(first) | Sid::Index(first)) = first.ok_or(tlv.bad_length(EXPECTED))?;
    Ok(LabelRange { first, size: u32::from_be_bytes([0, a, b, c]) })
}
