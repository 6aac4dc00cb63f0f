//! Files in and out, and the means to make them.

mod csv;
mod hex;
mod igp;
mod limits;
mod mrt;
mod pcap;
mod tcp;
mod topology;
mod write_mrt;

use std::{io::Write, path::PathBuf};

use etherparse::PacketBuilder;
use serde_json::Value;
use tedd::{
    model::text::Hex,
    wire::bgp::{self, Message},
};
use tempfile::TempDir;

use crate::{
    cases::{check_frr, frr_bytes},
    support::{flood::pcap_of_frames, network::*, *},
};

const RAW_IP: u32 = 101;

/// A TCP segment from the router: its time in milliseconds, its offset in the stream (-1 is the
/// SYN) and its bytes.
pub type Segment = (u32, i64, Vec<u8>);

pub fn segments(stream: &[u8], size: usize) -> Vec<Segment> {
    let data = (0..)
        .zip(stream.chunks(size))
        .map(|(index, chunk)| (index, i64::from(index) * size as i64, chunk.to_vec()));
    [(0, -1, Vec::new())].into_iter().chain(data).collect()
}

/// The sequence numbers wrap within the stream, and neither port is 179.
fn packet((_, offset, bytes): &Segment, ipv6: bool) -> Vec<u8> {
    let ip = if ipv6 {
        PacketBuilder::ipv6([1; 16], [2; 16], 1)
    } else {
        PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 1)
    };
    let tcp = ip.tcp(40000, 1790, (offset - 3000) as u32, 512);
    let mut packet = Vec::new();
    if *offset < 0 { tcp.syn() } else { tcp }.write(&mut packet, bytes).unwrap();
    packet
}

pub fn be_words(be_words: &[u32]) -> Vec<u8> {
    be_words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn pcap_of(link_type: u32, header: &[u8], ipv6: bool, segments: &[Segment]) -> Vec<u8> {
    let frame = |segment: &Segment| (segment.0, [header, &packet(segment, ipv6)].concat());
    pcap_of_frames(link_type, segments.iter().map(frame))
}

pub fn pcap(segments: &[Segment]) -> Vec<u8> {
    pcap_of(RAW_IP, &[], false, segments)
}

fn pcapng(segments: &[Segment]) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = be_words(&[body.len() as u32 + 12]);
        [be_words(&[kind]), length.clone(), body, length].concat()
    };
    let packets = segments.iter().flat_map(|segment| {
        let packet = packet(segment, false);
        block(
            6,
            [be_words(&[0, 0, segment.0 * 1000, packet.len() as u32, packet.len() as u32]), packet]
                .concat(),
        )
    });
    let head = [
        block(0x0a0d_0d0a, be_words(&[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX])),
        block(1, be_words(&[RAW_IP << 16, 0])),
    ];
    head.concat().into_iter().chain(packets).collect()
}

pub fn mrt(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    [
        &be_words(&[1_800_000_000, u32::from(kind) << 16 | u32::from(subtype), body.len() as u32])
            [..],
        body,
    ]
    .concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn frr_messages() -> Vec<Vec<u8>> {
    let mut rest = frr_bytes();
    let mut messages = Vec::new();
    while let Some(length) =
        Message::first(&rest, bgp::MAX_EXTENDED_LENGTH).unwrap().map(|message| message.length())
    {
        messages.push(rest.drain(..length).collect());
    }
    messages
}

/// Writes the files under names that say nothing of their format.
pub fn save(files: &[&[u8]]) -> (TempDir, Vec<PathBuf>) {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<PathBuf> =
        (0..files.len()).map(|number| folder.path().join(format!("file{number}"))).collect();
    paths.iter().zip(files).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    (folder, paths)
}

/// The snapshot, and the warnings.
#[track_caller]
fn read_all(files: &[&[u8]]) -> (Value, String) {
    let (_folder, paths) = save(files);
    let (status, out, errors) = run(tedd().args(["replay", "--json"]).args(paths));
    assert_eq!(status, 0, "{errors}");
    (
        serde_json::from_str(&out).unwrap(),
        errors.lines().filter(|line| line.contains("WARN")).collect(),
    )
}

#[track_caller]
fn check_complete(files: &[&[u8]]) {
    let (snapshot, warnings) = read_all(files);
    assert_eq!(warnings, "");
    check_frr(&snapshot);
}

fn count_links(file: &[u8]) -> (usize, String) {
    let (snapshot, warnings) = read_all(&[file]);
    (snapshot["links"].as_array().unwrap().len(), warnings)
}

fn forty_links() -> Vec<u8> {
    (1..=40).flat_map(|to| link(0, to, 1000)).collect()
}

/// The delays of the links, none of which is stale.
#[track_caller]
fn delays(files: &[&[u8]]) -> Vec<u32> {
    let links: Vec<tedd::api::Link> =
        serde_json::from_value(read_all(files).0["links"].take()).unwrap();
    assert!(links.iter().all(|link| !link.stale));
    links.iter().map(|link| delay(link).unwrap()).collect()
}
