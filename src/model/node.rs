//! A router in one protocol, level and area, or a pseudonode.

use std::{fmt, net::IpAddr, str::FromStr};

use super::{
    Deviations, FlexAlgoDefinition, LabelRange, MissingReason, Msd, NodeKey, ParseIdError, RawTlv,
    fill_each,
    text::{Hex, from_hex},
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Node {
    pub name: Option<Box<str>>,
    pub te_router_ids: Vec<IpAddr>,
    pub flags: Option<u8>,
    pub isis_areas: Vec<IsisArea>,
    pub topologies: Vec<NodeTopology>,
    pub msds: Vec<Msd>,
    pub sr_flags: Option<u8>,
    pub srgb: Vec<LabelRange>,
    pub srlb: Vec<LabelRange>,
    pub sr_algorithms: Vec<u8>,
    pub srms_preference: Option<u8>,
    pub srv6_flags: Option<u16>,
    pub flex_algos: Vec<FlexAlgoDefinition>,
    pub location: Option<Location>,
    pub unknown: Vec<RawTlv>,
    pub deviations: Deviations,
    pub missing_reason: Option<MissingReason>,
}

fill_each!(Node {
    name,
    te_router_ids,
    flags,
    isis_areas,
    topologies,
    msds,
    sr_flags,
    srgb,
    srlb,
    sr_algorithms,
    srms_preference,
    srv6_flags,
    flex_algos,
    location,
    unknown,
    deviations
});

impl Node {
    /// The O bit of the node flags (RFC 9552 section 5.3.1.1).
    pub fn is_overloaded(&self) -> bool {
        self.flags.is_some_and(|flags| flags & 0x80 != 0)
    }

    /// The O bit of the node flags applies only to the default topology (RFC 5120 section 4).
    pub fn is_overloaded_in(&self, topology: u16) -> bool {
        match topology {
            0 => self.is_overloaded(),
            _ => self.topologies.iter().any(|entry| entry.id == topology && entry.overload),
        }
    }

    /// The TE router ids, and the IGP's router id if it is not among them.
    pub fn router_ids(&self, key: &NodeKey) -> impl Iterator<Item = IpAddr> {
        let igp_id = key.igp_id.address().filter(|igp_id| !self.te_router_ids.contains(igp_id));
        self.te_router_ids.iter().copied().chain(igp_id)
    }
}

/// Latitude and longitude, in ten-millionths of a degree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location([i32; 2]);

impl Location {
    const EARTH_RADIUS_KM: f64 = 6371.0;

    /// `None` if a coordinate is out of range.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0)
            .then(|| Self([latitude, longitude].map(|degrees| (degrees * 1e7).round() as i32)))
    }

    pub fn degrees(self) -> [f64; 2] {
        self.0.map(|units| f64::from(units) / 1e7)
    }

    /// The great-circle distance, by the haversine formula.
    pub fn kilometres_to(self, other: Self) -> f64 {
        let [[lat, lon], [other_lat, other_lon]] =
            [self, other].map(|location| location.degrees().map(f64::to_radians));
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let sum =
            haversine(other_lat - lat) + lat.cos() * other_lat.cos() * haversine(other_lon - lon);
        2.0 * Self::EARTH_RADIUS_KM * sum.sqrt().min(1.0).asin()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeTopology {
    pub id: u16,
    pub overload: bool,
    pub attached: bool,
}

/// Decodes an entry of the Multi-Topology TLV (RFC 5120 section 7.1).
impl From<[u8; 2]> for NodeTopology {
    fn from(bytes: [u8; 2]) -> Self {
        let word = u16::from_be_bytes(bytes);
        Self { id: word & 0xfff, overload: word & 0x8000 != 0, attached: word & 0x4000 != 0 }
    }
}

/// An IS-IS area address, written as its first byte and then pairs: `49.0001`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct IsisArea(pub Box<[u8]>);

impl IsisArea {
    /// `None` if `bytes` is empty.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        (!bytes.is_empty()).then(|| Self(bytes.into()))
    }
}

impl fmt::Display for IsisArea {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, rest) = self.0.split_at(self.0.len().min(1));
        Hex(first).fmt(f)?;
        rest.chunks(2).try_for_each(|pair| write!(f, ".{}", Hex(pair)))
    }
}

impl FromStr for IsisArea {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        from_hex(&text.replace('.', "")).and_then(|bytes| Self::new(&bytes)).ok_or(ParseIdError)
    }
}
