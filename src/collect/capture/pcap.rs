//! Packets from pcap and pcapng files.

use std::{
    collections::BTreeSet,
    io::{self, Read},
    time::Duration,
};

use pcap_file::{
    Endianness,
    pcap::{PcapParseError, PcapParser, PcapTsResolution},
    pcapng::{Block, PcapNgParseError, PcapNgParser},
};

use super::{network::Network, recorder::Recorder};
use crate::{
    model::text::counted,
    wire::frame::{self, LinkLayer},
};

/// A packet has at most 512 kB, even after offloading. Other blocks may be larger.
const MAX_RECORD_BYTES: usize = 16 << 20;
const READ_BYTES: usize = 256 << 10;

type Failure = Box<dyn std::error::Error>;

/// What a parser made of the bytes in front of it.
enum Parsed {
    Left(usize),
    Needs(usize),
}

pub fn read_pcap(input: impl Read, network: &mut Network, recorder: &mut Recorder<'_>) {
    const RECORD_HEADER: usize = 16;
    Packets::read(network, recorder, |packets| {
        let (mut parser, mut rest) = (None::<PcapParser>, Vec::new());
        let mut next = |bytes: &[u8]| {
            let Some(parser) = &parser else {
                let (rest, new) = PcapParser::new(bytes)?;
                parser = Some(new);
                return Ok(rest.len());
            };
            // Raw packets, as the checked ones refuse files whose snap length is not kept to.
            let (header, (rest, packet)) = (parser.header(), parser.next_raw_packet(bytes)?);
            let unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
            let time = Duration::from_secs(packet.ts_sec.into())
                + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
            packets.handle(header.datalink.into(), Some(time), &packet.data, packet.orig_len);
            Ok(rest.len())
        };
        let result = records(input, &mut rest, |bytes| match next(bytes) {
            Err(PcapParseError::IncompleteBuffer(needed, _)) => Ok(Parsed::Needs(needed)),
            other => Ok(Parsed::Left(other?)),
        });
        if let Some((parser, data)) = parser.zip(rest.get(RECORD_HEADER..)) {
            packets.handle(parser.header().datalink.into(), None, data, 0);
        }
        result
    });
}

pub fn read_pcapng(input: impl Read, network: &mut Network, recorder: &mut Recorder<'_>) {
    Packets::read(network, recorder, |packets| {
        let (mut parser, mut rest) = (None::<PcapNgParser>, Vec::new());
        let result = records(input, &mut rest, |bytes| {
            let parsed = match &mut parser {
                Some(parser) => parser.next_block(bytes).map(|(rest, block)| (rest, Some(block))),
                None => PcapNgParser::new(bytes).map(|(rest, new)| {
                    parser = Some(new);
                    (rest, None)
                }),
            };
            let (rest, block) = match parsed {
                Err(PcapNgParseError::IncompleteBuffer(needed, _)) => {
                    return Ok(Parsed::Needs(needed));
                }
                other => other?,
            };
            let (interface, time, data, length) = match &block {
                Some(Block::EnhancedPacket(p)) => {
                    (p.interface_id, Some(p.timestamp), &p.data, p.original_len)
                }
                Some(Block::Packet(p)) => {
                    (p.interface_id.into(), Some(p.timestamp), &p.data, p.original_len)
                }
                Some(Block::SimplePacket(p)) => (0, None, &p.data, p.original_len),
                _ => return Ok(Parsed::Left(rest.len())),
            };
            let interface = parser.as_ref().and_then(|p| p.interfaces().get(interface as usize));
            let link_type = interface.ok_or("a packet has no interface")?.linktype;
            packets.handle(link_type.into(), time, data, length);
            Ok(Parsed::Left(rest.len()))
        });
        if let Some((link_type, data)) = parser.and_then(|parser| cut_packet(&parser, &rest)) {
            packets.handle(link_type, None, data, 0);
        }
        result
    });
}

/// The link type and the data of an Enhanced Packet Block that lacks its end.
fn cut_packet<'a>(parser: &PcapNgParser, block: &'a [u8]) -> Option<(u32, &'a [u8])> {
    let (header, data) = block.split_first_chunk::<28>()?;
    let word = |index: usize| match parser.section().endianness {
        Endianness::Big => u32::from_be_bytes(header.as_chunks().0[index]),
        Endianness::Little => u32::from_le_bytes(header.as_chunks().0[index]),
    };
    let interface = parser.interfaces().get(word(2) as usize).filter(|_| word(0) == 6)?;
    Some((interface.linktype.into(), data.get(..word(5) as usize).unwrap_or(data)))
}

/// Hands `parse` each record. If the file is cut off, `rest` gets the start of the last one, as a
/// single packet can hold most of a small network.
fn records(
    mut input: impl Read,
    rest: &mut Vec<u8>,
    mut parse: impl FnMut(&[u8]) -> Result<Parsed, Failure>,
) -> Result<(), Failure> {
    let (mut buffer, mut chunk, mut start) = (Vec::new(), vec![0; READ_BYTES], 0);
    loop {
        match parse(&buffer[start..])? {
            Parsed::Left(left) => start = buffer.len() - left,
            Parsed::Needs(needed) if needed > MAX_RECORD_BYTES => {
                return Err(format!("a record claims {needed} bytes").into());
            }
            Parsed::Needs(_) => {
                buffer.drain(..std::mem::take(&mut start));
                let error = match input.read(&mut chunk) {
                    Ok(0) if buffer.is_empty() => return Ok(()),
                    Ok(0) => io::ErrorKind::UnexpectedEof.into(),
                    Ok(length) => {
                        buffer.extend_from_slice(&chunk[..length]);
                        continue;
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) => error,
                };
                *rest = buffer;
                return Err(error.into());
            }
        }
    }
}

struct Packets<'a, 'b> {
    network: &'a mut Network,
    recorder: &'a mut Recorder<'b>,
    count: u64,
    others: u64,
    shortened: u64,
    unknown_layers: BTreeSet<u32>,
}

impl<'a, 'b> Packets<'a, 'b> {
    fn read(
        network: &'a mut Network,
        recorder: &'a mut Recorder<'b>,
        feed: impl FnOnce(&mut Self) -> Result<(), Failure>,
    ) {
        let mut packets = Self {
            network,
            recorder,
            count: 0,
            others: 0,
            shortened: 0,
            unknown_layers: BTreeSet::new(),
        };
        let result = feed(&mut packets);
        let summary = &mut packets.recorder.summary;
        summary.units = counted(packets.count, "packet", "packets");
        if let Err(error) = result {
            summary.stop(&summary.units.clone(), &*error);
        }
        if packets.others > 0 {
            summary.skipped.push(counted(
                packets.others,
                "packet of another protocol",
                "packets of other protocols",
            ));
        }
        if packets.shortened > 0 {
            let count = counted(packets.shortened, "packet was", "packets were");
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
        match frame::payload(layer, data) {
            Some(payload) => {
                self.shortened += u64::from(data.len() < original_length as usize);
                self.network.handle(payload, self.recorder, now);
            }
            None => self.others += 1,
        }
    }
}
