//! Decodes BGP-LS (RFC 9552) into observations. Faults are handled as in its section 8.2.2.

pub mod codes;
pub mod encode;
mod link;
mod nlri;
mod node;
mod prefix;
#[cfg(test)]
mod tests;

use std::{hash::BuildHasher, sync::Arc};

use foldhash::fast::FixedState;

pub use self::nlri::NlriNode;
use self::nlri::{DecodedNlri, Nlri};
use super::{
    Reader,
    bgp::{self, Update},
    tlv::{self, TlvError},
};
use crate::model::{
    Advert, Deviation, Fault, FaultKind, FillMissing, HasDeviations, Link, MissingReason, Node,
    Observation, Prefix, RawTlv, Srv6Sid,
};

/// An object with unknown or unsorted descriptors needs its own copy of the attribute. Past this
/// many bytes of copies in one UPDATE, neither is noted. No 4096-byte message gets there.
const MAX_COPIED_BYTES: usize = 256 << 10;

/// The session parameters that are needed to decode an UPDATE.
#[derive(Clone, Copy, Debug, Default)]
pub struct Context {
    /// The AS of nodes whose descriptors name none.
    pub peer_asn: u32,
    /// Each NLRI has a path id before it (RFC 7911).
    pub add_path: bool,
}

/// The observations and faults from one or more UPDATEs.
#[derive(Debug, Default)]
pub struct Decoded {
    pub observations: Vec<Observation>,
    pub faults: Vec<Fault>,
}

impl Decoded {
    /// Adds all of `update`, or nothing if the lengths of its NLRI are inconsistent.
    pub fn add(&mut self, update: &Update<'_>, context: Context) -> Result<(), bgp::DecodeError> {
        self.add_with(update, context, &mut |_, _| {})
    }

    /// As [`Self::add`], but `assign_asn` may change the AS of nodes that name none. It gets the
    /// nodes of each such NLRI, and whether that is withdrawn.
    pub fn add_with(
        &mut self,
        update: &Update<'_>,
        context: Context,
        assign_asn: &mut impl FnMut(&mut [NlriNode<'_>], bool),
    ) -> Result<(), bgp::DecodeError> {
        if !nlri_lengths_fit(update, context.add_path) {
            return Err(bgp::DecodeError::NlriOverrun);
        }
        // Withdrawals come first, so an NLRI that is in both lists stays (RFC 4271 section 4.3).
        for route in routes(update.withdrawn, context.add_path).flatten() {
            self.add_route(route, context, None, assign_asn);
        }
        let mut attribute =
            SharedAttribute { bytes: update.attribute, ..SharedAttribute::default() };
        for route in routes(update.announced, context.add_path).flatten() {
            let shared = Some(&mut attribute).filter(|_| !update.overrun);
            self.add_route(route, context, shared, assign_asn);
        }
        if update.overrun && update.announced.is_some() {
            let cause = "a path attribute overruns the attribute list; treated as a withdrawal";
            self.faults.push(Fault::new(FaultKind::NlriDiscarded, cause));
        }
        Ok(())
    }

    /// Adds one NLRI. `shared` is `None` for a withdrawal.
    fn add_route(
        &mut self,
        route: Route<'_>,
        context: Context,
        mut shared: Option<&mut SharedAttribute<'_>>,
        assign_asn: &mut impl FnMut(&mut [NlriNode<'_>], bool),
    ) {
        let mut decoded = match nlri::decode(route.kind, route.value, context.peer_asn) {
            Ok(Some(decoded)) => decoded,
            Ok(None) => {
                let cause = format!("NLRI type {} is not supported", route.kind);
                return self.faults.push(Fault::new(FaultKind::UnknownNlri, cause));
            }
            Err(error) => {
                let cause = format!("{error} in an NLRI of type {}", route.kind);
                return self.faults.push(Fault::new(FaultKind::NlriDiscarded, cause));
            }
        };
        decoded.edit_default_asns(|nodes| assign_asn(nodes, shared.is_none()));
        let DecodedNlri { nlri, mut unknown, mut is_out_of_order, .. } = decoded;
        let bytes = shared.as_ref().and_then(|shared| shared.bytes);
        if let Some(shared) = shared.as_mut().filter(|_| is_out_of_order || !unknown.is_empty()) {
            shared.copied_bytes += bytes.map_or(0, <[u8]>::len);
            if shared.copied_bytes > MAX_COPIED_BYTES {
                unknown.clear();
                is_out_of_order = false;
            }
        }
        let size =
            bytes.map_or(0, <[u8]>::len) + if unknown.is_empty() { 0 } else { route.value.len() };
        let mut builder = AdvertBuilder {
            copy_id: u64::from(route.path_id) << 32
                | FixedState::default().hash_one(route.value) >> 32,
            wire_size: size.try_into().unwrap_or(u16::MAX),
            bytes,
            unknown,
            is_out_of_order,
            fault: None,
        };
        let observation = match nlri {
            Nlri::Node(key) => Observation::Node(builder.advert(key, shared.map(|s| &mut s.node))),
            Nlri::Prefix(key) => {
                Observation::Prefix(builder.advert(key, shared.map(|s| &mut s.prefix)))
            }
            Nlri::Sid(key) => Observation::Sid(builder.advert(key, shared.map(|s| &mut s.sid))),
            Nlri::Link { key, mut ends, descriptor_digest } => {
                let mut advert = builder.advert(key, None);
                advert.value = shared.map(|shared| {
                    let read = || link::for_protocol(builder.read(), key.local.protocol);
                    let mut link = shared.link.get_or_insert_with(read).clone();
                    let has_ids = ends.local_id.or(ends.remote_id).is_some();
                    link.has_ids_in_nlri = has_ids && !ends.local_addresses.is_empty();
                    ends.fill_missing(&link.ends);
                    link.ends = ends;
                    builder.note_descriptors(&mut link);
                    Arc::new(link)
                });
                Observation::Link(Advert { descriptor_digest, ..advert })
            }
        };
        if let Some(cause) = builder.fault {
            let fault = Fault::new(FaultKind::AttributeDiscarded, cause);
            self.faults.push(Fault { object: Some(observation.key()), ..fault });
        }
        self.observations.push(observation);
    }
}

/// Guesses from their shape whether the NLRI have path ids. `None` if this UPDATE does not show it.
pub fn has_path_ids(update: &Update<'_>) -> Option<bool> {
    // A path id can pass for an empty NLRI, so the reading with the fewest bad NLRI wins.
    let count_bad = |add_path| {
        let all = || {
            [update.withdrawn, update.announced].into_iter().flat_map(|list| routes(list, add_path))
        };
        let known =
            |route: &Route<'_>| matches!(nlri::decode(route.kind, route.value, 0), Ok(Some(_)));
        let good = all().flatten().filter(known).count();
        (good > 0 && nlri_lengths_fit(update, add_path)).then(|| (all().count() - good, add_path))
    };
    [false, true].into_iter().filter_map(count_bad).min().map(|(_, add_path)| add_path)
}

/// One NLRI before it is decoded.
#[derive(Clone, Copy)]
struct Route<'a> {
    path_id: u32,
    kind: u16,
    value: &'a [u8],
}

/// Splits `list` into NLRI. An item of `None` means that an NLRI overruns the list.
fn routes(list: Option<&[u8]>, add_path: bool) -> impl Iterator<Item = Option<Route<'_>>> {
    let mut reader = Reader(list.unwrap_or_default());
    std::iter::from_fn(move || {
        if reader.is_empty() {
            return None;
        }
        let mut next = || {
            let path_id = if add_path { reader.u32()? } else { 0 };
            Some(Route { path_id, kind: reader.u16()?, value: reader.length_prefixed16()? })
        };
        let route = next();
        if route.is_none() {
            reader = Reader(&[]);
        }
        Some(route)
    })
}

fn nlri_lengths_fit(update: &Update<'_>, add_path: bool) -> bool {
    [update.withdrawn, update.announced]
        .into_iter()
        .all(|list| routes(list, add_path).all(|route| route.is_some()))
}

/// An UPDATE's BGP-LS attribute, decoded once for each kind of object that shares it.
#[derive(Default)]
struct SharedAttribute<'a> {
    bytes: Option<&'a [u8]>,
    /// Counts towards [`MAX_COPIED_BYTES`].
    copied_bytes: usize,
    node: Option<Arc<Node>>,
    link: Option<Link>,
    prefix: Option<Arc<Prefix>>,
    sid: Option<Arc<Srv6Sid>>,
}

/// An object that is decoded from the BGP-LS attribute.
trait FromAttribute: Clone + HasDeviations {
    fn decode(attribute: &[u8]) -> Result<Self, TlvError>;
    /// The object for an NLRI whose attribute is missing or was discarded.
    fn without_attribute(reason: MissingReason) -> Self;
    fn add_unknown_descriptors(&mut self, unknown: Vec<RawTlv>);
}

/// Builds one NLRI's advertisement.
struct AdvertBuilder<'a> {
    copy_id: u64,
    wire_size: u16,
    bytes: Option<&'a [u8]>,
    /// The NLRI's descriptors that tedd does not know.
    unknown: Vec<RawTlv>,
    is_out_of_order: bool,
    fault: Option<TlvError>,
}

impl AdvertBuilder<'_> {
    fn advert<K, O: FromAttribute>(
        &mut self,
        key: K,
        cache: Option<&mut Option<Arc<O>>>,
    ) -> Advert<K, O> {
        let value = cache.map(|cache| {
            let mut value = Arc::clone(cache.get_or_insert_with(|| Arc::new(self.read())));
            if self.is_out_of_order || !self.unknown.is_empty() {
                self.note_descriptors(Arc::make_mut(&mut value));
            }
            value
        });
        let Self { copy_id, wire_size, .. } = *self;
        Advert {
            key,
            value,
            copy_id,
            descriptor_digest: 0,
            may_repeat: true,
            wire_size,
            stale: false,
        }
    }

    /// Adds to `object` what is unusual in its NLRI's descriptors.
    fn note_descriptors(&mut self, object: &mut impl FromAttribute) {
        if !self.unknown.is_empty() {
            object.add_unknown_descriptors(std::mem::take(&mut self.unknown));
        }
        if self.is_out_of_order {
            object.deviations_mut().insert(Deviation::DescriptorOrder);
        }
    }

    fn read<O: FromAttribute>(&mut self) -> O {
        match self.bytes.map(O::decode) {
            Some(Ok(value)) => value,
            Some(Err(cause)) => O::without_attribute(MissingReason::AttributeDiscarded(
                self.fault.insert(cause).to_string().into(),
            )),
            None => O::without_attribute(MissingReason::NoAttribute),
        }
    }
}
