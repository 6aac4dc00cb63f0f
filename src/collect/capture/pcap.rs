//! Packets from pcap and pcapng files.

use std::{collections::BTreeSet, io::Read, time::Duration};

use pcap_file::{
    pcap::{PcapReader, PcapTsResolution},
    pcapng::{Block, PcapNgReader},
};

use super::{flows::Flows, recorder::Recorder};
use crate::{
    model::text::counted,
    wire::frame::{self, LinkLayer},
};

pub fn read_pcap(input: impl Read, flows: &mut Flows, recorder: &mut Recorder<'_>) {
    Packets::read(flows, recorder, |packets| {
        let mut reader = PcapReader::new(input)?;
        let header = reader.header();
        let unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
        // Raw packets, as the checked ones refuse files whose snap length is not kept to.
        while let Some(packet) = reader.next_raw_packet().transpose()? {
            let time = Duration::from_secs(packet.ts_sec.into())
                + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
            packets.handle(header.datalink.into(), Some(time), &packet.data, packet.orig_len);
        }
        Ok(())
    });
}

pub fn read_pcapng(input: impl Read, flows: &mut Flows, recorder: &mut Recorder<'_>) {
    Packets::read(flows, recorder, |packets| {
        let mut reader = PcapNgReader::new(input)?;
        while let Some((block, state)) = reader.next_block().transpose()? {
            let (interface, time, data, length) = match &block {
                Block::EnhancedPacket(p) => {
                    (p.interface_id, Some(p.timestamp), &p.data, p.original_len)
                }
                Block::Packet(p) => {
                    (p.interface_id.into(), Some(p.timestamp), &p.data, p.original_len)
                }
                Block::SimplePacket(p) => (0, None, &p.data, p.original_len),
                _ => continue,
            };
            let interface =
                state.interfaces().get(interface as usize).ok_or("a packet has no interface")?;
            packets.handle(interface.linktype.into(), time, data, length);
        }
        Ok(())
    });
}

struct Packets<'a, 'b> {
    flows: &'a mut Flows,
    recorder: &'a mut Recorder<'b>,
    count: u64,
    not_tcp: u64,
    shortened: u64,
    unknown_layers: BTreeSet<u32>,
}

impl<'a, 'b> Packets<'a, 'b> {
    fn read(
        flows: &'a mut Flows,
        recorder: &'a mut Recorder<'b>,
        feed: impl FnOnce(&mut Self) -> Result<(), Box<dyn std::error::Error>>,
    ) {
        let mut packets = Self {
            flows,
            recorder,
            count: 0,
            not_tcp: 0,
            shortened: 0,
            unknown_layers: BTreeSet::new(),
        };
        let result = feed(&mut packets);
        let summary = &mut packets.recorder.summary;
        summary.units = counted(packets.count, "packet", "packets");
        if let Err(error) = result {
            summary.stop(&summary.units.clone(), &*error);
        }
        if packets.not_tcp > 0 {
            summary.skipped.push(counted(
                packets.not_tcp,
                "packet that is not TCP",
                "packets that are not TCP",
            ));
        }
        if packets.shortened > 0 {
            let count = counted(packets.shortened, "TCP packet was", "TCP packets were");
            summary
                .warn(format!("{count} cut short by the snap length; capture with `tcpdump -s 0`"));
        }
        for number in packets.unknown_layers {
            summary.warn(format!(
                "skipped the packets of link type {number}, which tedd does not read"
            ));
        }
    }

    fn handle(
        &mut self,
        link_type: u32,
        time: Option<Duration>,
        data: &[u8],
        original_length: u32,
    ) {
        self.count += 1;
        let now = time.map_or(self.recorder.now(), |time| self.recorder.advance(time));
        let Some(layer) = LinkLayer::from_number(link_type) else {
            self.unknown_layers.insert(link_type);
            return;
        };
        match frame::segment(layer, data) {
            Some(segment) => {
                self.shortened += u64::from(data.len() < original_length as usize);
                self.flows.handle(&segment, self.recorder, now);
            }
            None => self.not_tcp += 1,
        }
    }
}
