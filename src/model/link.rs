//! One direction of a link.

use std::{net::IpAddr, sync::Arc};

use super::{
    AdjacencySid, Deviations, EndXSid, LinkAttributes, LinkEnds, LrbuInputs, MissingReason, Msd,
    RawTlv, Traffic, Utilization, fill_each,
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub ends: LinkEnds,
    pub attributes: LinkAttributes,
    pub lrbu_inputs: LrbuInputs,
    /// Whether an operator has taken the link out of use for paths.
    pub drained: bool,
    /// Whether a router's NLRI had the link ids beside a local address, so that consumers get the
    /// same NLRI.
    pub has_ids_in_nlri: bool,
    /// The rarer attributes. Many links have none, and the links of one UPDATE share them.
    pub details: Option<Arc<LinkDetails>>,
}

// With its `Arc`'s counts, a link fills one of the allocator's size classes. The next is 20 % larger.
const _: () = assert!(size_of::<Link>() <= 304);

impl Link {
    pub fn sets(&self) -> &[AttributeSet] {
        self.details.as_ref().map_or(&[], |details| &details.sets)
    }

    pub fn adjacency_sids(&self) -> &[AdjacencySid] {
        self.details.as_ref().map_or(&[], |details| &details.adjacency_sids)
    }

    pub fn unknown_descriptors(&self) -> &[RawTlv] {
        self.details.as_ref().map_or(&[], |details| &details.unknown_descriptors)
    }

    pub fn details_mut(&mut self) -> &mut LinkDetails {
        Arc::make_mut(self.details.get_or_insert_default())
    }

    pub fn has_performance_metrics(&self) -> bool {
        self.attributes.has_performance_metrics()
    }

    pub fn traffic(&self) -> Option<Traffic> {
        match &self.lrbu_inputs {
            LrbuInputs::FromAttributes => Traffic::from_attributes(&self.attributes),
            LrbuInputs::Separate(traffic) => **traffic,
        }
    }

    /// Sets the inputs of LRBU. They are stored separately only if they differ from the attributes.
    pub fn set_traffic(&mut self, traffic: Option<Traffic>) {
        self.lrbu_inputs = match traffic == Traffic::from_attributes(&self.attributes) {
            true => LrbuInputs::FromAttributes,
            false => LrbuInputs::Separate(traffic.into()),
        };
    }

    pub fn utilization(&self) -> Utilization {
        Utilization::new(&self.attributes, self.traffic())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkDetails {
    pub name: Option<Box<str>>,
    pub local_router_ids: Vec<IpAddr>,
    pub remote_router_ids: Vec<IpAddr>,
    pub protection: Option<u8>,
    pub mpls_protocols: Option<u8>,
    pub msds: Vec<Msd>,
    pub adjacency_sids: Vec<AdjacencySid>,
    pub end_x_sids: Vec<EndXSid>,
    /// The ASLA and bundle member sets. No two have the same scope.
    pub sets: Vec<AttributeSet>,
    pub unknown: Vec<RawTlv>,
    pub unknown_descriptors: Vec<RawTlv>,
    /// The IGP metric that the routers use, if another daemon has overridden it.
    pub advertised_igp_metric: Option<u32>,
    pub deviations: Deviations,
    pub missing_reason: Option<MissingReason>,
}

impl LinkDetails {
    /// The limit on sets, which damping compares pairwise. Real links have a few, or one per member.
    pub const MAX_SETS: usize = 256;
}

fill_each!(LinkDetails {
    name,
    local_router_ids,
    remote_router_ids,
    protection,
    mpls_protocols,
    msds,
    adjacency_sids,
    end_x_sids,
    sets,
    unknown,
    unknown_descriptors,
    advertised_igp_metric,
    deviations
});

/// Values that hold for some applications, or for one member of a bundle.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AttributeSet {
    pub scope: SetScope,
    pub attributes: LinkAttributes,
    pub adjacency_sids: Vec<AdjacencySid>,
    pub end_x_sids: Vec<EndXSid>,
    pub unknown: Vec<RawTlv>,
}

impl AttributeSet {
    pub fn new(scope: SetScope) -> Self {
        Self { scope, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SetScope {
    #[default]
    AllApplications,
    /// Bit masks as on the wire: bit 0 is the most significant.
    Applications {
        standard: u64,
        user_defined: u64,
    },
    BundleMember(u32),
}

impl SetScope {
    pub fn covers(self, application: Application) -> bool {
        let bit = match application {
            Application::All => return self == Self::AllApplications,
            Application::RsvpTe => 0,
            Application::SrPolicy => 1,
            Application::Lfa => 2,
            Application::FlexAlgo => 3,
        };
        matches!(self, Self::Applications { standard, .. } if standard << bit >> 63 == 1)
    }
}

/// The standard applications of link attributes (RFC 9479 section 7.4, RFC 9350 section 12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Application {
    All,
    RsvpTe,
    SrPolicy,
    Lfa,
    FlexAlgo,
}

impl Application {
    pub fn label(self) -> &'static str {
        match self {
            Self::All => "all applications",
            Self::RsvpTe => "RSVP-TE",
            Self::SrPolicy => "SR Policy",
            Self::Lfa => "LFA",
            Self::FlexAlgo => "Flex-Algo",
        }
    }
}
