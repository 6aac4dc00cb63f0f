//! BGP-LS (RFC 9552) to observations, with faults handled as its section 8.2.2 says.

pub mod encode;
mod link;
mod nlri;
mod node;
mod prefix;
#[cfg(test)]
mod tests;

use std::{hash::BuildHasher, sync::Arc};

use foldhash::fast::FixedState;

use self::nlri::Nlri;
use super::{
    Reader,
    bgp::{self, Code, Update},
    tlv::{self, Malformed},
};
use crate::model::{
    Advert, Fault, FaultKind, Fill, Gap, Link, Node, Observation, Prefix, RawTlv, Srv6Sid,
};

/// An object that keeps unknown descriptors needs its own copy of the attribute. Past this many
/// bytes in one UPDATE, which no 4096-byte message reaches, they are not kept.
const MAX_COPIED_BYTES: usize = 256 << 10;

/// What a session has settled that its UPDATEs do not show.
#[derive(Clone, Copy, Debug, Default)]
pub struct Context {
    /// For nodes that come without an AS.
    pub peer_asn: u32,
    /// Each NLRI has a path id before it (RFC 7911).
    pub add_path: bool,
}

/// Collects what UPDATEs say.
#[derive(Debug, Default)]
pub struct Decoded {
    pub observations: Vec<Observation>,
    pub faults: Vec<Fault>,
}

impl Decoded {
    /// Adds all of `update`, or nothing if its NLRI cannot be told apart.
    pub fn add(&mut self, update: &Update<'_>, context: Context) -> Result<(), bgp::Error> {
        if !is_framed(update, context.add_path) {
            let cause = "the lengths of the NLRI do not add up to that of their attribute";
            return Err(bgp::Error::new(Code::BAD_OPTIONAL_ATTRIBUTE, cause));
        }
        // Withdrawals come first, so an NLRI that is in both lists stays (RFC 4271 section 4.3).
        for route in routes(update.withdrawn, context.add_path).flatten() {
            self.add_route(route, context, None);
        }
        let mut attribute = Attribute { bytes: update.attribute, ..Attribute::default() };
        for route in routes(update.announced, context.add_path).flatten() {
            self.add_route(route, context, Some(&mut attribute).filter(|_| !update.overrun));
        }
        if update.overrun && update.announced.is_some() {
            let cause = "a path attribute runs past the end of their list, which withdraws it";
            self.faults.push(Fault::new(FaultKind::NlriDiscarded, cause));
        }
        Ok(())
    }

    fn add_route(
        &mut self,
        route: Route<'_>,
        context: Context,
        mut shared: Option<&mut Attribute<'_>>,
    ) {
        let (nlri, mut unknown) = match nlri::decode(route.kind, route.value, context.peer_asn) {
            Ok(Some(decoded)) => decoded,
            Ok(None) => {
                let cause = format!("its type {} is not known to tedd", route.kind);
                return self.faults.push(Fault::new(FaultKind::UnknownNlri, cause));
            }
            Err(cause) => return self.faults.push(Fault::new(FaultKind::NlriDiscarded, cause)),
        };
        let bytes = shared.as_ref().and_then(|shared| shared.bytes);
        if let Some(shared) = shared.as_mut().filter(|_| !unknown.is_empty()) {
            shared.copied += bytes.map_or(0, <[u8]>::len);
            if shared.copied > MAX_COPIED_BYTES {
                unknown.clear();
            }
        }
        let size =
            bytes.map_or(0, <[u8]>::len) + if unknown.is_empty() { 0 } else { route.value.len() };
        let mut maker = Maker {
            route: u64::from(route.path_id) << 32
                | FixedState::default().hash_one(route.value) >> 32,
            size: size.try_into().unwrap_or(u16::MAX),
            bytes,
            unknown,
            fault: None,
        };
        let observation = match nlri {
            Nlri::Node(key) => Observation::Node(maker.advert(key, shared.map(|s| &mut s.node))),
            Nlri::Prefix(key) => {
                Observation::Prefix(maker.advert(key, shared.map(|s| &mut s.prefix)))
            }
            Nlri::Sid(key) => Observation::Sid(maker.advert(key, shared.map(|s| &mut s.sid))),
            Nlri::Link { key, mut ends, variant } => {
                let mut advert = maker.advert(key, None);
                advert.value = shared.map(|shared| {
                    let mut link = shared.link.get_or_insert_with(|| maker.read()).clone();
                    ends.fill(&link.ends);
                    link.ends = ends;
                    if !maker.unknown.is_empty() {
                        link.keep_descriptors(std::mem::take(&mut maker.unknown));
                    }
                    Arc::new(link)
                });
                Observation::Link(Advert { variant, ..advert })
            }
        };
        if let Some(cause) = maker.fault {
            let fault = Fault::new(FaultKind::AttributeDiscarded, cause);
            self.faults.push(Fault { object: Some(observation.key()), ..fault });
        }
        self.observations.push(observation);
    }
}

/// Whether the NLRI have path ids, by their shape alone. `None` if this UPDATE does not tell.
pub fn has_path_ids(update: &Update<'_>) -> Option<bool> {
    // A path id can pass for an empty NLRI, so the reading with the fewest bad ones wins.
    let misfits = |add_path| {
        let all =
            || [update.withdrawn, update.announced].into_iter().flat_map(|l| routes(l, add_path));
        let known =
            |route: &Route<'_>| matches!(nlri::decode(route.kind, route.value, 0), Ok(Some(_)));
        let good = all().flatten().filter(known).count();
        (good > 0 && is_framed(update, add_path)).then(|| (all().count() - good, add_path))
    };
    [false, true].into_iter().filter_map(misfits).min().map(|(_, add_path)| add_path)
}

#[derive(Clone, Copy)]
struct Route<'a> {
    path_id: u32,
    kind: u16,
    value: &'a [u8],
}

/// The NLRI in `list`. An item of `None` says that the next one runs past the end.
fn routes(list: Option<&[u8]>, add_path: bool) -> impl Iterator<Item = Option<Route<'_>>> {
    let mut reader = Reader(list.unwrap_or_default());
    std::iter::from_fn(move || {
        if reader.is_empty() {
            return None;
        }
        let mut next = || {
            let path_id = if add_path { reader.u32()? } else { 0 };
            Some(Route { path_id, kind: reader.u16()?, value: reader.counted16()? })
        };
        let route = next();
        if route.is_none() {
            reader = Reader(&[]);
        }
        Some(route)
    })
}

fn is_framed(update: &Update<'_>, add_path: bool) -> bool {
    [update.withdrawn, update.announced]
        .into_iter()
        .all(|l| routes(l, add_path).all(|r| r.is_some()))
}

/// An UPDATE's BGP-LS attribute, read once for each kind of object that shares it.
#[derive(Default)]
struct Attribute<'a> {
    bytes: Option<&'a [u8]>,
    copied: usize,
    node: Option<Arc<Node>>,
    link: Option<Link>,
    prefix: Option<Arc<Prefix>>,
    sid: Option<Arc<Srv6Sid>>,
}

/// What the BGP-LS attribute says of one kind of object.
trait Described: Clone {
    fn decode(attribute: &[u8]) -> Result<Self, Malformed>;
    fn lacking(gap: Gap) -> Self;
    fn keep_descriptors(&mut self, unknown: Vec<RawTlv>);
}

/// Builds one NLRI's advertisement.
struct Maker<'a> {
    route: u64,
    size: u16,
    bytes: Option<&'a [u8]>,
    unknown: Vec<RawTlv>,
    fault: Option<Malformed>,
}

impl Maker<'_> {
    fn advert<K, O: Described>(
        &mut self,
        key: K,
        cache: Option<&mut Option<Arc<O>>>,
    ) -> Advert<K, O> {
        let value = cache.map(|cache| {
            let mut value = Arc::clone(cache.get_or_insert_with(|| Arc::new(self.read())));
            if !self.unknown.is_empty() {
                Arc::make_mut(&mut value).keep_descriptors(std::mem::take(&mut self.unknown));
            }
            value
        });
        Advert { key, value, route: self.route, variant: 0, bytes: self.size, stale: false }
    }

    fn read<O: Described>(&mut self) -> O {
        match self.bytes.map(O::decode) {
            Some(Ok(value)) => value,
            Some(Err(cause)) => {
                O::lacking(Gap::Discarded(self.fault.insert(cause).to_string().into()))
            }
            None => O::lacking(Gap::NotSent),
        }
    }
}
