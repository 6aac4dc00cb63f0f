//! Sequence number PDUs, complete and partial (ISO 10589 9.10 to 9.13).

use std::ops::RangeInclusive;

use super::{BadPdu, Kind, Level, LspId, Pdu, Summary, SystemId, push_tlv};
use crate::wire::{Reader, key::Key};

const ENTRIES: u8 = 9;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snp {
    pub system_id: SystemId,
    /// In a complete one, the ids of which it lists all that the sender has.
    pub range: Option<RangeInclusive<LspId>>,
    pub entries: Vec<Summary>,
}

impl Snp {
    /// With the longest key, these fit the least MTU that IS-IS allows.
    pub const MAX_ENTRIES: usize = 60;

    pub fn decode(pdu: &Pdu<'_>) -> Result<Self, BadPdu> {
        let mut fields = Reader(pdu.fields());
        let [_, _, system_id @ .., _] = fields.array::<9>().ok_or(BadPdu::Short)?;
        let range = LspId::read(&mut fields).zip(LspId::read(&mut fields));
        let mut entries = Vec::new();
        for tlv in crate::wire::tlv::short_tlvs(pdu.body()) {
            // Entries that were missed would look like LSPs that are gone.
            let tlv = tlv.map_err(|_| BadPdu::Short)?;
            let mut list = Reader(if tlv.kind == u16::from(ENTRIES) { tlv.value } else { &[] });
            while !list.is_empty() {
                entries.push(Summary::read(&mut list).ok_or(BadPdu::Tlv(tlv.kind))?);
            }
        }
        Ok(Self { system_id, range: range.map(|(first, last)| first..=last), entries })
    }

    pub fn encode(&self, level: Level, key: Option<&Key>) -> Vec<u8> {
        let (mut fields, mut tlvs) = ([&[0, 0][..], &self.system_id, &[0]].concat(), Vec::new());
        fields
            .extend(self.range.iter().flat_map(|r| [r.start().bytes(), r.end().bytes()].concat()));
        for entries in self.entries.chunks(15) {
            let entries: Vec<u8> = entries.iter().flat_map(Summary::bytes).collect();
            push_tlv(&mut tlvs, ENTRIES, &[&entries]);
        }
        let kind = if self.range.is_some() { Kind::Csnp(level) } else { Kind::Psnp(level) };
        super::encode(kind, &fields, &tlvs, key)
    }
}
