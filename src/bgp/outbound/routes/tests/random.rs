//! Random objects with every field of the model, in the form that a decoder gives them: repeated
//! TLVs are in the order of their types. No literal has `..`, so a new field must be added here.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;

use super::*;

pub struct Random {
    rng: Rng,
    protocol: Protocol,
    instance: u64,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self { protocol: Protocol(rng.u8(1..=8)), instance: rng.u64(..) >> rng.u32(..64), rng }
    }

    pub fn object(&mut self) -> Observation {
        let node = self.node_key();
        let topology = if self.rng.bool() { 0 } else { self.rng.u16(..4096) };
        match self.rng.u8(..6) {
            0 => Observation::Node(Advert::from_key(node, self.node(), false)),
            1 => {
                let address = self.address();
                let bits = self.rng.u8(..=if address.is_ipv4() { 32 } else { 128 });
                let prefix = ipnet::IpNet::new(address, bits).unwrap().trunc();
                let ospf_route_type = self.maybe(Self::u8);
                let key = PrefixKey { node, topology, ospf_route_type, prefix };
                Observation::Prefix(Advert::from_key(key, self.prefix(), false))
            }
            2 => {
                let key = SidKey { node, topology, sid: self.ipv6() };
                Observation::Sid(Advert::from_key(key, self.srv6_sid(), false))
            }
            _ => {
                let link = self.link();
                let local_end = link.ends.local_end();
                let remote = self.node_key();
                let key = LinkKey { local: node, remote, topology, local_end, discriminator: 0 };
                Observation::Link(Advert::from_link_key(key, link, false))
            }
        }
    }

    fn node_key(&mut self) -> NodeKey {
        let igp_id = match self.rng.u8(..7) {
            0 => IgpId::System(self.array()),
            1 => IgpId::IsisPseudonode(self.array(), self.rng.u8(1..)),
            2 => IgpId::V4(self.ipv4()),
            3 => IgpId::OspfPseudonode(self.ipv4(), self.ipv4()),
            4 => IgpId::V6(self.ipv6()),
            5 => IgpId::ConfederationMember(self.ipv4(), self.array()),
            _ => IgpId::from_bytes(&self.array::<11>()).unwrap(),
        };
        let Self { protocol, instance, .. } = *self;
        NodeKey { igp_id, protocol, asn: self.u32(), instance, area: self.maybe(Self::ipv4) }
    }

    fn node(&mut self) -> Node {
        let srgb = self.list(Self::label_range);
        Node {
            name: self.maybe(Self::name),
            te_router_ids: self.addresses(),
            flags: self.maybe(Self::u8),
            isis_areas: self.list(|r| IsisArea(r.array::<3>().into())),
            topologies: self.list(|r| NodeTopology::from(r.array())),
            msds: self.list(Self::msd),
            sr_flags: (!srgb.is_empty() || self.rng.bool()).then(|| self.u8()),
            srgb,
            srlb: self.list(Self::label_range),
            sr_algorithms: self.list(Self::u8),
            srms_preference: self.maybe(Self::u8),
            srv6_flags: self.maybe(|r| r.rng.u16(..)),
            flex_algos: self.list(|r| FlexAlgoDefinition {
                algorithm: r.u8(),
                metric_type: r.u8(),
                calculation_type: r.u8(),
                priority: r.u8(),
                exclude_any: r.list(Self::u32),
                include_any: r.list(Self::u32),
                include_all: r.list(Self::u32),
                flags: r.list(Self::u8),
                exclude_srlgs: r.list(Self::u32),
                unknown: r.unknown(),
            }),
            // BGP-LS has no TLV for it.
            location: None,
            unknown: [self.unknown(), self.descriptors(false)].concat(),
            deviations: Deviations::default(),
            missing_reason: None,
        }
    }

    fn link(&mut self) -> Link {
        let ends = LinkEnds {
            local_addresses: self.addresses().into(),
            remote_addresses: self.addresses().into(),
            local_id: self.maybe(|r| r.rng.u32(1..)),
            remote_id: self.maybe(|r| r.rng.u32(1..)),
        };
        let has_both =
            !ends.local_addresses.is_empty() && ends.local_id.or(ends.remote_id).is_some();
        let details = LinkDetails {
            name: self.maybe(Self::name),
            local_router_ids: self.addresses(),
            remote_router_ids: self.addresses(),
            protection: self.maybe(Self::u8),
            mpls_protocols: self.maybe(Self::u8),
            msds: self.list(Self::msd),
            adjacency_sids: self.adjacency_sids(),
            end_x_sids: self.end_x_sids(),
            sets: self.sets(),
            unknown: self.unknown(),
            unknown_descriptors: self.descriptors(true),
            advertised_igp_metric: None,
            deviations: Deviations::default(),
            missing_reason: None,
        };
        let mut link = Link {
            has_ids_in_nlri: has_both && (self.protocol == Protocol::BGP || self.rng.bool()),
            ends,
            attributes: self.values(),
            lrbu_inputs: LrbuInputs::FromAttributes,
            drained: false,
            details: Some(details.into()),
        };
        link.fill_from_asla();
        link
    }

    fn values(&mut self) -> LinkAttributes {
        let mut values = LinkAttributes::default();
        for &field in Field::ALL {
            if self.rng.bool() {
                self.set_value(&mut values, field);
            }
        }
        values
    }

    fn set_value(&mut self, values: &mut LinkAttributes, field: Field) {
        let numbers = |r: &mut Self| Some(Arc::new([r.list(Self::u32), vec![r.u32()]].concat()));
        match field {
            Field::IgpMetric => values.igp_metric = Some(self.u24()),
            Field::TeMetric => values.te_metric = Some(self.u32()),
            Field::AdminGroup => values.admin_group = Some(self.u32()),
            Field::ExtendedAdminGroups => values.extended_admin_groups = numbers(self),
            Field::Srlgs => values.srlgs = numbers(self),
            Field::MaxBandwidth => values.max_bandwidth = Some(self.bandwidth()),
            Field::MaxReservable => values.max_reservable = Some(self.bandwidth()),
            Field::Unreserved => values.unreserved = Some([(); 8].map(|()| self.bandwidth())),
            Field::Delay => values.delay = self.flagged(|r| Delay(r.u24())),
            Field::DelayRange => {
                values.delay_range = self.flagged(|r| [r.u24(), r.u24()].map(Delay))
            }
            Field::DelayVariation if self.rng.u8(..4) == 0 => values.unusable.set(field, true),
            Field::DelayVariation => values.delay_variation = Some(Delay(self.u24().max(1))),
            Field::Loss => values.loss = self.flagged(|r| Loss::from_igp_units(r.u24())),
            Field::Residual => values.residual = Some(self.bandwidth()),
            Field::Available => values.available = Some(self.bandwidth()),
            Field::Utilized => values.utilized = Some(self.bandwidth()),
        }
    }

    fn sets(&mut self) -> Vec<AttributeSet> {
        let mask = |r: &mut Self| [0, u64::from(r.u32()) << 32, r.rng.u64(..)][r.rng.usize(..3)];
        let scopes = [
            SetScope::AllApplications,
            SetScope::Applications { standard: mask(self), user_defined: mask(self) },
            SetScope::BundleMember(self.u32()),
        ];
        let set = |r: &mut Self, scope| {
            let is_member = matches!(scope, SetScope::BundleMember(_));
            AttributeSet {
                scope,
                attributes: r.values(),
                adjacency_sids: if is_member { r.adjacency_sids() } else { Vec::new() },
                end_x_sids: if is_member { r.end_x_sids() } else { Vec::new() },
                unknown: r.unknown(),
            }
        };
        scopes.into_iter().filter_map(|scope| self.maybe(|r| set(r, scope))).collect()
    }

    fn adjacency_sids(&mut self) -> Vec<AdjacencySid> {
        use AdjacencyKind::*;
        let forms = [
            (Igp, None),
            (Igp, Some(IgpId::System(self.array()))),
            (Igp, Some(IgpId::V4(self.ipv4()))),
            (PeerNode, None),
            (PeerAdjacency, None),
            (PeerSet, None),
        ];
        let sid = |r: &mut Self, (kind, neighbor)| {
            let (flags, sid) = r.sid(0xf0);
            AdjacencySid { kind, flags, weight: r.u8(), neighbor, sid }
        };
        forms.into_iter().filter_map(|form| self.maybe(|r| sid(r, form))).collect()
    }

    fn end_x_sids(&mut self) -> Vec<EndXSid> {
        let neighbors = [None, Some(IgpId::System(self.array())), Some(IgpId::V4(self.ipv4()))];
        let sid = |r: &mut Self, neighbor| EndXSid {
            behavior: r.behavior(),
            weight: r.u8(),
            neighbor,
            sid: r.ipv6(),
            structure: r.maybe(|r| SidStructure(r.array())),
            unknown: r.unknown(),
        };
        neighbors.into_iter().filter_map(|neighbor| self.maybe(|r| sid(r, neighbor))).collect()
    }

    fn prefix(&mut self) -> Prefix {
        let mut source_router_ids = self.addresses();
        if self.protocol == Protocol::OSPFV3 {
            source_router_ids.reverse();
        }
        Prefix {
            metric: self.maybe(Self::u32),
            igp_flags: self.maybe(Self::u8),
            route_tags: self.list(Self::u32),
            extended_route_tags: self.list(|r| r.rng.u64(..)),
            forwarding_address: self.maybe(Self::address),
            sids: self.list(Self::prefix_sid),
            ranges: self.list(|r| PrefixRange {
                flags: r.u8(),
                size: r.rng.u16(..),
                sids: r.list(Self::prefix_sid),
                unknown: r.unknown(),
            }),
            attribute_flags: self.maybe(|r| r.list(Self::u8).into()),
            source_router_ids,
            flex_algo_metrics: self.list(|r| FlexAlgoMetric {
                algorithm: r.u8(),
                flags: r.u8(),
                metric: r.u32(),
            }),
            locator: self.maybe(|r| {
                Box::new(Locator {
                    flags: r.u8(),
                    algorithm: r.u8(),
                    metric: r.u32(),
                    unknown: r.unknown(),
                })
            }),
            unknown: [self.unknown(), self.descriptors(false)].concat(),
            deviations: Deviations::default(),
            missing_reason: None,
        }
    }

    fn srv6_sid(&mut self) -> Srv6Sid {
        Srv6Sid {
            behavior: self.maybe(Self::behavior),
            structure: self.maybe(|r| SidStructure(r.array())),
            peers: self.list(|r| Srv6Peer {
                flags: r.u8(),
                weight: r.u8(),
                asn: r.u32(),
                router_id: r.ipv4(),
            }),
            unknown: [self.unknown(), self.descriptors(false)].concat(),
            deviations: Deviations::default(),
            missing_reason: None,
        }
    }

    fn prefix_sid(&mut self) -> PrefixSid {
        let (flags, sid) = self.sid(0x0c);
        PrefixSid { flags, algorithm: self.u8(), sid }
    }

    /// A SID and flags that agree with it. `mask` covers the V and L flags.
    fn sid(&mut self, mask: u8) -> (u8, Sid) {
        match self.rng.bool() {
            true => (self.u8() | mask, Sid::Label(self.u24() >> 4)),
            false => (self.u8() & !mask, Sid::Index(self.u32())),
        }
    }

    /// Unknown TLVs whose types are below, among and above the known ones.
    fn unknown(&mut self) -> Vec<RawTlv> {
        let tlv = |kind| self.maybe(|r| RawTlv::new(kind, &r.list(Self::u8)));
        [99, 600, 1097, 1121, 1121, 65000].into_iter().filter_map(tlv).collect()
    }

    fn descriptors(&mut self, is_link: bool) -> Vec<RawTlv> {
        use TlvContainer::*;
        let all = [(Nlri, 9), (LocalNode, 9), (LocalNode, 600), (RemoteNode, 600), (Nlri, 600)];
        let possible = all.into_iter().filter(|&(container, _)| is_link || container != RemoteNode);
        let tlv = |(container, kind)| {
            self.maybe(|r| RawTlv { kind, container, value: r.list(Self::u8).into() })
        };
        possible.filter_map(tlv).collect()
    }

    fn behavior(&mut self) -> Behavior {
        Behavior { code: self.rng.u16(..), flags: self.u8(), algorithm: self.u8() }
    }

    fn label_range(&mut self) -> LabelRange {
        LabelRange { first: self.u32(), size: self.u24() }
    }

    fn msd(&mut self) -> Msd {
        Msd { kind: self.rng.u8(1..), depth: self.u8() }
    }

    fn bandwidth(&mut self) -> Bandwidth {
        let bytes = (self.rng.u64(..1 << 60) >> self.rng.u32(..64)) as f32;
        Bandwidth::from_bytes_per_second(bytes).unwrap()
    }

    fn name(&mut self) -> Box<str> {
        format!("zürich-{}", self.u32()).into()
    }

    fn addresses(&mut self) -> Vec<IpAddr> {
        let mut addresses = self.list(Self::address);
        addresses.sort();
        addresses
    }

    fn address(&mut self) -> IpAddr {
        if self.rng.bool() { self.ipv4().into() } else { self.ipv6().into() }
    }

    fn ipv4(&mut self) -> Ipv4Addr {
        self.array().into()
    }

    fn ipv6(&mut self) -> Ipv6Addr {
        self.array::<16>().into()
    }

    fn flagged<T>(&mut self, value: impl FnOnce(&mut Self) -> T) -> Option<Flagged<T>> {
        Some(Flagged { value: value(self), anomalous: self.rng.bool() })
    }

    fn maybe<T>(&mut self, value: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.rng.bool().then(|| value(self))
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.usize(..3)).map(|_| item(self)).collect()
    }

    fn array<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.u8())
    }

    fn u8(&mut self) -> u8 {
        self.rng.u8(..)
    }

    fn u24(&mut self) -> u32 {
        self.u32() >> 8
    }

    /// A number of any magnitude, and often the highest.
    fn u32(&mut self) -> u32 {
        if self.rng.u8(..8) == 0 { u32::MAX } else { self.rng.u32(..) >> self.rng.u32(..32) }
    }
}
