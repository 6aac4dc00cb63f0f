//! Files in and out. Here, the same session, saved in every way that `replay` reads.

mod csv;
mod hex;
mod igp;
mod mrt;
mod tcp;
mod topology;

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

/// A TCP segment from the router: its time in milliseconds, its place in the stream (-1 is the
/// SYN) and its bytes.
type Segment = (u32, i64, Vec<u8>);

fn segments(stream: &[u8], size: usize) -> Vec<Segment> {
    let data = (0..)
        .zip(stream.chunks(size))
        .map(|(index, chunk)| (index, i64::from(index) * size as i64, chunk.to_vec()));
    [(0, -1, Vec::new())].into_iter().chain(data).collect()
}

/// The sequence numbers wrap within the stream, and neither port is 179.
fn packet((_, place, bytes): &Segment, ipv6: bool) -> Vec<u8> {
    let ip = if ipv6 {
        PacketBuilder::ipv6([1; 16], [2; 16], 1)
    } else {
        PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 1)
    };
    let (tcp, mut packet) = (ip.tcp(40000, 1790, (place - 3000) as u32, 512), Vec::new());
    if *place < 0 { tcp.syn() } else { tcp }.write(&mut packet, bytes).unwrap();
    packet
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn pcap_of(link_type: u32, header: &[u8], ipv6: bool, segments: &[Segment]) -> Vec<u8> {
    let frame = |segment: &Segment| (segment.0, [header, &packet(segment, ipv6)].concat());
    pcap_of_frames(link_type, segments.iter().map(frame))
}

fn pcap(segments: &[Segment]) -> Vec<u8> {
    pcap_of(RAW_IP, &[], false, segments)
}

fn pcapng(segments: &[Segment]) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = words(&[body.len() as u32 + 12]);
        [words(&[kind]), length.clone(), body, length].concat()
    };
    let packets = segments.iter().flat_map(|segment| {
        let packet = packet(segment, false);
        block(
            6,
            [words(&[0, 0, segment.0 * 1000, packet.len() as u32, packet.len() as u32]), packet]
                .concat(),
        )
    });
    let head = [
        block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX])),
        block(1, words(&[RAW_IP << 16, 0])),
    ];
    head.concat().into_iter().chain(packets).collect()
}

fn mrt(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    [
        &words(&[1_800_000_000, u32::from(kind) << 16 | u32::from(subtype), body.len() as u32])[..],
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
    let (mut rest, mut messages) = (frr_bytes(), Vec::new());
    while let Some(length) =
        Message::first(&rest, bgp::MAX_EXTENDED_LENGTH).unwrap().map(|message| message.length())
    {
        messages.push(rest.drain(..length).collect());
    }
    messages
}

/// The names say nothing of the content.
fn save(files: &[&[u8]]) -> (TempDir, Vec<PathBuf>) {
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
fn check_whole(files: &[&[u8]]) {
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

#[test]
fn every_link_layer_is_read() {
    let segments = segments(&frr_bytes(), 1400);
    for (ipv6, ether_type) in [(false, [0x08, 0]), (true, [0x86, 0xdd])] {
        let layers = [
            (1, [&[2; 12][..], &ether_type].concat()),
            (1, [&[2; 12][..], &[0x88, 0xa8, 0, 5, 0x81, 0, 0, 7], &ether_type].concat()),
            (113, [&[0; 14][..], &ether_type].concat()),
            (276, [&ether_type[..], &[0; 18]].concat()),
            (0, vec![if ipv6 { 30 } else { 2 }, 0, 0, 0]),
            (RAW_IP, Vec::new()),
        ];
        layers.iter().for_each(|(number, header)| {
            check_whole(&[&pcap_of(*number, header, ipv6, &segments)])
        });
    }
}

#[test]
fn pcapng_and_gzip_are_read() {
    let segments = segments(&frr_bytes(), 1400);
    [pcapng(&segments), gzip(&pcapng(&segments)), gzip(&pcap(&segments))]
        .iter()
        .for_each(|file| check_whole(&[file]));
}

#[test]
fn a_cut_off_file_gives_what_it_holds_and_a_warning() {
    let segments = segments(&forty_links(), 1000);
    let records = (1..=40)
        .flat_map(|to| mrt(16, 4, &[words(&[65000, 65000, 1, 1, 2]), link(0, to, 1000)].concat()))
        .collect();
    let hex =
        (1..=40).flat_map(|to| format!("{}\n", Hex(&link(0, to, 1000))).into_bytes()).collect();
    for file in [pcap(&segments), pcapng(&segments), gzip(&pcap(&segments)), records, hex] {
        let (links, warnings) = count_links(&file[..file.len() - 50]);
        assert!((25..40).contains(&links) && warnings.contains("cut off"), "{links} {warnings}");
    }
}

#[test]
fn a_file_of_another_kind_is_an_error_that_says_what_it_is() {
    let cases: [(&[u8], &str); 5] = [
        (b"", "it is empty"),
        (b"PK\x03\x04\x14\0\0\0", "it is a zip archive"),
        (
            b"{\"log\": [\x1b]}\n",
            r#"it is text with no BGP message in hex, beginning "{"log": [\u{1b}]}""#,
        ),
        (&gzip(b"%PDF-1.7"), "it is gzip whose content is a PDF document"),
        (&[0; 64], "it is binary data that begins with 0000"),
    ];
    for (bytes, expected) in cases {
        let (_folder, paths) = save(&[bytes]);
        let (status, out, errors) = run(tedd().arg("replay").args(paths));
        assert!(status == 1 && out.is_empty() && errors.contains(expected), "{errors}");
    }
}

#[test]
fn events_are_damped_on_the_captures_own_timestamps() {
    let samples = [
        (0, link(1, 2, 1000)),
        (10, link(1, 2, 1020)),
        (20, link(1, 2, 2000)),
        (30, link(1, 2, 1000)),
        (200, bgp::keepalive()),
    ];
    let mut place = 0;
    let segments = samples.map(|(seconds, bytes)| {
        place += bytes.len() as i64;
        (seconds * 1000, place - bytes.len() as i64, bytes)
    });
    let (_folder, paths) = save(&[&pcap(&segments)]);
    let events = |view: &str| -> Vec<String> {
        let out = succeed(tedd().args(["replay", "--events", "--view", view]).args(&paths));
        let events = out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        events
            .map(|e| {
                format!(
                    "{} {} {}",
                    &e["time"].as_str().unwrap()[14..19],
                    e["reason"].as_str().unwrap(),
                    e["link"]["attributes"]["delay_us"]
                )
            })
            .collect()
    };
    assert_eq!(
        events("announced"),
        ["00:00 REASON_ADDED 1000", "00:20 REASON_WORSE 2000", "02:30 REASON_BETTER 1000"]
    );
    assert_eq!(events("observed").len(), 4);
}

#[test]
fn the_whole_messages_in_a_cut_off_packet_are_read() {
    let segments = segments(&forty_links(), 60_000);
    for file in [pcap(&segments), pcapng(&segments)] {
        assert_eq!(count_links(&file[..file.len() - 50]).0, 39);
    }
}

#[test]
fn a_record_of_an_impossible_length_is_damage_and_no_cut() {
    let file = [pcap(&segments(&forty_links(), 1000)), words(&[0, 0, u32::MAX, 0])].concat();
    let (links, warnings) = count_links(&file);
    assert!(links == 40 && warnings.contains("(a record claims 4294967295 bytes)"), "{warnings}");
}
