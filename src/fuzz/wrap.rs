//! Puts packets into captures, and lists of packets into one input.

use etherparse::{IpNumber, PacketBuilder};

use crate::wire::frame::JUMBO_LLC;

const ETHERNET: u32 = 1;
const RAW_IP: u32 = 101;
const OSPF: IpNumber = IpNumber(89);
const ENDS: [[u8; 4]; 2] = [[10, 0, 0, 1], [10, 0, 0, 2]];
/// It fits an IP packet with any header.
const MAX_PAYLOAD: usize = 60_000;

/// Each with its length before it.
pub fn join<'a>(packets: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    packets
        .into_iter()
        .flat_map(|packet| [&(packet.len() as u16).to_be_bytes()[..], packet].concat())
        .collect()
}

pub fn split(mut input: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    std::iter::from_fn(move || {
        let length = u16::from_be_bytes(input.split_off(..2)?.try_into().ok()?);
        Some(input.split_off(..input.len().min(MAX_PAYLOAD).min(length.into()))?.to_vec())
    })
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn isis(pdus: impl Iterator<Item = Vec<u8>>) -> Vec<u8> {
    pcap(
        ETHERNET,
        pdus.map(|pdu| [&[2; 12][..], &JUMBO_LLC.to_be_bytes(), &[0xfe, 0xfe, 3], &pdu].concat()),
    )
}

pub fn ospf(packets: impl Iterator<Item = Vec<u8>>) -> Vec<u8> {
    let wrapped = |packet: Vec<u8>| {
        let mut bytes = Vec::new();
        PacketBuilder::ipv4(ENDS[0], ENDS[1], 1)
            .write(&mut bytes, OSPF, &packet)
            .ok()
            .map(|()| bytes)
    };
    pcap(RAW_IP, packets.filter_map(wrapped))
}

/// A SYN, and then each part of the stream at its place. The sequence numbers soon wrap.
pub fn tcp<'a>(port: u16, parts: impl Iterator<Item = (usize, &'a [u8])>) -> Vec<u8> {
    let segment = |place: Option<usize>, payload: &[u8]| {
        let sequence = (u32::MAX - 100).wrapping_add(place.map_or(0, |place| place as u32 + 1));
        let builder =
            PacketBuilder::ipv4(ENDS[0], ENDS[1], 64).tcp(40_000, port, sequence, u16::MAX);
        let (builder, mut bytes) =
            (if place.is_none() { builder.syn() } else { builder }, Vec::new());
        builder.write(&mut bytes, payload).ok().map(|()| bytes)
    };
    pcap(
        RAW_IP,
        segment(None, &[])
            .into_iter()
            .chain(parts.filter_map(|(place, bytes)| segment(Some(place), bytes))),
    )
}

/// Ten packets a second.
fn pcap(link_type: u32, frames: impl Iterator<Item = Vec<u8>>) -> Vec<u8> {
    let record = |(number, frame): (u32, Vec<u8>)| {
        let length = frame.len() as u32;
        [words(&[1_700_000_000 + number / 10, number % 10 * 100_000, length, length]), frame]
            .concat()
    };
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 1 << 18, link_type]);
    file.extend((0..).zip(frames).flat_map(record));
    file
}
