//! Hellos, for LANs and point-to-point circuits (ISO 10589 9.5 to 9.7, RFC 1195, 5120 and 5303).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{BadPdu, Kind, NodeId, Pdu, SystemId, push_tlv};
use crate::{
    model::IsisArea,
    wire::{Reader, key::Key, tlv::Tlv},
};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hello {
    /// A bit for each level.
    pub levels: u8,
    pub system_id: SystemId,
    /// In seconds.
    pub holding_time: u16,
    pub priority: u8,
    pub lan_id: NodeId,
    pub areas: Vec<IsisArea>,
    pub protocols: Vec<u8>,
    pub topologies: Vec<u16>,
    /// On a LAN, the MAC addresses that the sender has heard.
    pub neighbors: Vec<[u8; 6]>,
    pub three_way: Option<ThreeWay>,
    /// Only sent.
    pub addresses: (Option<Ipv4Addr>, Option<Ipv6Addr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreeWay {
    pub state: Handshake,
    pub circuit: Option<u32>,
    pub neighbor: Option<SystemId>,
    pub neighbor_circuit: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handshake {
    Up = 0,
    Initializing = 1,
    Down = 2,
}

impl Hello {
    pub fn decode(pdu: &Pdu<'_>) -> Result<Self, BadPdu> {
        let mut fields = Reader(pdu.fields());
        let mut fixed = || Some((fields.u8()? & 3, fields.array()?, fields.u16()?, fields.u16()?));
        let (levels, system_id, holding_time, _) = fixed().ok_or(BadPdu::Short)?;
        let mut hello = Self { levels, system_id, holding_time, ..Self::default() };
        if let Some([priority, lan_id @ ..]) = fields.array::<8>() {
            (hello.priority, hello.lan_id) = (priority & 0x7f, lan_id);
        }
        pdu.tlvs().try_for_each(|tlv| hello.read(tlv).ok_or(BadPdu::Tlv(tlv.kind)))?;
        Ok(hello)
    }

    pub fn encode(&self, kind: Kind, key: Option<&Key>) -> Vec<u8> {
        let rest = match kind {
            Kind::PointToPointHello => vec![1],
            _ => [&[self.priority][..], &self.lan_id].concat(),
        };
        let fields =
            [&[self.levels][..], &self.system_id, &self.holding_time.to_be_bytes(), &[0, 0], &rest];
        let mut tlvs = Vec::new();
        push_common(&mut tlvs, &self.areas, &self.protocols, &self.topologies);
        self.neighbors.chunks(42).for_each(|macs| push_tlv(&mut tlvs, 6, &[macs.as_flattened()]));
        self.addresses.0.inspect(|address| push_tlv(&mut tlvs, 132, &[&address.octets()]));
        self.addresses.1.inspect(|address| push_tlv(&mut tlvs, 232, &[&address.octets()]));
        if let Some(ThreeWay { state, circuit, neighbor, neighbor_circuit }) = self.three_way {
            let mut value = vec![state as u8];
            value.extend(circuit.into_iter().flat_map(u32::to_be_bytes));
            value.extend(neighbor.into_iter().flatten());
            value.extend(neighbor_circuit.into_iter().flat_map(u32::to_be_bytes));
            push_tlv(&mut tlvs, 240, &[&value]);
        }
        super::encode(kind, &fields.concat(), &tlvs, key)
    }

    fn read(&mut self, tlv: Tlv<'_>) -> Option<()> {
        let mut value = Reader(tlv.value);
        match tlv.kind {
            1 => self.areas.extend(super::node::areas(tlv).ok()?),
            6 => self.neighbors.extend(tlv.value.as_chunks::<6>().0),
            129 => self.protocols.extend(tlv.value),
            229 => {
                self.topologies.extend(tlv.list().ok()?.map(|id| u16::from_be_bytes(id) & 0xfff))
            }
            240 => {
                let states = [Handshake::Up, Handshake::Initializing, Handshake::Down];
                self.three_way = Some(ThreeWay {
                    state: *states.get(usize::from(value.u8()?))?,
                    circuit: value.u32(),
                    neighbor: value.array(),
                    neighbor_circuit: value.u32(),
                });
            }
            _ => {}
        }
        Some(())
    }
}

/// The TLVs that hellos and LSPs share.
pub fn push_common(tlvs: &mut Vec<u8>, areas: &[IsisArea], protocols: &[u8], topologies: &[u16]) {
    areas.iter().for_each(|area| push_tlv(tlvs, 1, &[&[area.0.len() as u8], &area.0]));
    push_tlv(tlvs, 129, &[protocols]);
    if !topologies.is_empty() {
        let ids: Vec<u8> = topologies.iter().take(127).flat_map(|id| id.to_be_bytes()).collect();
        push_tlv(tlvs, 229, &[&ids]);
    }
}
