//! IS-IS and OSPF in captures.

use tedd::{
    api::{Link, Protocol, Snapshot},
    wire::key::{Algorithm, Key},
};

use super::*;
use crate::support::flood::*;

fn links_in(files: &[&[u8]]) -> Vec<Link> {
    serde_json::from_value::<Snapshot>(read_all(files).0).unwrap().links
}

/// The first seconds of one of the lab's captures.
fn until(name: &str, seconds: f64) -> Vec<u8> {
    let file = std::fs::File::open(project("tests/data").join(name)).unwrap();
    let mut reader = pcap_file::pcap::PcapReader::new(file).unwrap();
    let mut frames = Vec::new();
    while let Some(packet) = reader.next_raw_packet().map(Result::unwrap) {
        frames.push((
            f64::from(packet.ts_sec) + f64::from(packet.ts_frac) / 1e6,
            packet.data.to_vec(),
        ));
    }
    let start = frames[0].0;
    let early = frames.into_iter().filter(|(time, _)| time - start < seconds);
    pcap_of_frames(1, early.map(|(time, frame)| (((time - start) * 1e3) as u32, frame)))
}

fn ethernet(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    pcap_of_frames(1, frames.into_iter().map(|frame| (0, frame)))
}

#[test]
fn the_labs_captures_give_its_table_at_each_stage() {
    for (name, protocol) in
        [("frr8-isis.pcap", Protocol::IsisL2), ("frr8-ospf.pcap", Protocol::Ospfv2)]
    {
        let at = |seconds| links_in(&[&until(name, seconds)]);
        let changed = |links: &[Link]| {
            let link = links.iter().find(|link| link.local_addresses == ["10.0.34.3"]).unwrap();
            (delay(link).unwrap(), (link.lbu_percent.unwrap() * 10.0).round() / 10.0)
        };
        let converged = at(11.0);
        assert_eq!((converged.len(), lab_table::compare(&converged, protocol, &[])), (18, Ok(15)));
        assert!(converged.iter().all(|link| link.two_way && link.notes.is_empty()));
        assert_eq!(
            changed(&at(22.0)),
            (if protocol == Protocol::IsisL2 { 7777 } else { 3070 }, 44.4)
        );
        assert_eq!(changed(&at(27.0)), (7777, 44.4));
        let cut = at(30.0);
        assert_eq!((cut.len(), lab_table::compare(&cut, protocol, &["l13", "l34"])), (16, Ok(11)));
        let (two_way, one_way): (Vec<Link>, Vec<Link>) =
            at(99.0).into_iter().partition(|link| link.two_way);
        assert_eq!(
            (two_way.len(), lab_table::compare(&two_way, protocol, &["l13", "l14", "l34", "r4"])),
            (10, Ok(8))
        );
        assert_eq!(one_way.len(), if protocol == Protocol::IsisL2 { 3 } else { 0 });
        assert!(one_way.iter().all(|link| link.local_node.ends_with("0004") && !link.stale));
    }
}

#[test]
fn a_link_heard_by_bgp_ls_and_by_the_igp_is_one_link_in_one_file_or_two() {
    let igp = isis_frame(&lsp(1, &[2], 2000, None));
    let bgp = link(1, 2, 1000);
    let tcp = [&[2; 12][..], &[8, 0], &packet(&(0, 0, bgp.clone()), false)].concat();
    let first = ethernet([igp.clone()]);
    let second = Hex(&bgp).to_string().into_bytes();
    let together = ethernet([igp, tcp]);
    for files in [&[&together[..]][..], &[&first, &second], &[&second, &first]] {
        let [link] = links_in(files).try_into().unwrap();
        let values = link.attributes.unwrap();
        assert_eq!((link.sources.len(), link.sources[0].as_str()), (2, "file:isis"));
        assert_eq!((values.delay_us, values.te_metric), (Some(2000), Some(20)));
    }
}

#[test]
fn every_encapsulation_is_read_and_no_key_is_needed() {
    let key = Key { algorithm: Algorithm::Md5, id: 1, secret: b"secret".into() };
    let pdu = lsp(1, &[2], 1000, Some(&key));
    let update = ipv4(89, &updates(1, &[2], 1000, Some(&key), 9)[0]);
    let llc = [&[0xfe, 0xfe, 3][..], &pdu].concat();
    let gre = |header: &[u8], inner: &[u8]| ipv4(47, &[header, inner].concat());
    let cases = [
        (1, [&[2; 12][..], &[0x81, 0, 0, 7, 0x88, 0x70], &llc].concat()),
        (113, [&[0; 14][..], &[0, 4], &llc].concat()),
        (276, [&[0, 4][..], &[0; 18], &llc].concat()),
        (104, [&[0x8f, 0, 0xfe, 0xfe][..], &pdu].concat()),
        (104, [&[0x8f, 0, 0xfe, 0xfe, 0x83][..], &pdu].concat()),
        (104, [&[0x0f, 0, 8, 0][..], &update].concat()),
        (RAW_IP, gre(&[0, 0, 0, 0xfe], &pdu)),
        (RAW_IP, gre(&[0x30, 0, 8, 0, 0, 0, 0, 1, 0, 0, 0, 2], &update)),
        (RAW_IP, gre(&[0, 0, 0x65, 0x58], &isis_frame(&pdu))),
    ];
    for (link_type, frame) in cases {
        assert_eq!(
            delays(&[&pcap_of_frames(link_type, [(0, frame)].into_iter())]),
            [1000],
            "{link_type}"
        );
    }
}

#[test]
fn an_update_in_fragments_is_put_together_and_a_missing_one_is_reported() {
    let update = updates(1, &Vec::from_iter(2..22), 1000, None, 99).remove(0);
    let fragment = |(index, bytes): (usize, &[u8])| {
        let mut frame = ospf_frame(bytes);
        let more = u16::from((index + 1) * 1480 < update.len()) << 13;
        frame[20..22].copy_from_slice(&(more | (index * 185) as u16).to_be_bytes());
        frame
    };
    let frames: Vec<_> = update.chunks(1480).enumerate().rev().map(fragment).collect();
    assert_eq!(count_links(&ethernet(frames.clone())), (20, String::new()));
    for (others, links) in [(63, 20), (64, 0)] {
        let other =
            |id: u16| [&frames[0][..18], &(1000 + id).to_be_bytes(), &frames[0][20..]].concat();
        let apart = [&frames[..1], &Vec::from_iter((0..others).map(other)), &frames[1..]].concat();
        assert_eq!(count_links(&ethernet(apart)).0, links, "with {others} packets between");
    }
    assert!(
        count_links(&ethernet(frames.into_iter().skip(1)))
            .1
            .contains("1 IP packet lacks a fragment")
    );
}

#[test]
fn a_bad_packet_is_dropped_and_counted_and_the_others_are_read() {
    let mut isis = isis_frame(&lsp(1, &[2], 1000, None));
    let mut ospf = ospf_frame(&updates(1, &[], 1000, None, 9)[0]);
    [&mut isis, &mut ospf].into_iter().for_each(|frame| *frame.last_mut().unwrap() ^= 1);
    let (links, warnings) =
        count_links(&ethernet([isis, ospf, isis_frame(&lsp(2, &[1], 1000, None))]));
    assert!(
        links == 1 && warnings.contains("LSP 0000.0000.0001.00-00 has a wrong checksum"),
        "{warnings}"
    );
    assert_eq!(warnings.matches("packet_dropped 1").count(), 2, "{warnings}");
}

#[test]
fn one_protocol_does_not_age_by_anothers_later_file() {
    let later = |frame| pcap_of_frames(1, [(4_000_000, frame)].into_iter());
    let first = ethernet([isis_frame(&lsp(1, &[2], 1000, None))]);
    assert_eq!(
        delays(&[&first, &later(ospf_frame(&updates(1, &[2], 2000, None, 9)[0]))]),
        [1000, 2000]
    );
    assert_eq!(delays(&[&first, &later(isis_frame(&lsp(2, &[1], 2000, None)))]), [2000]);
}

#[test]
fn the_te_link_of_a_passive_ospf_interface_is_a_link_without_an_igp_metric() {
    let links =
        links_in(&[
            &std::fs::read(project("tests/data/networks/ospf-passive-te-link.pcap")).unwrap()
        ]);
    let passive = links.iter().find(|link| link.local_addresses == ["198.51.100.1"]).unwrap();
    let values = passive.attributes.as_ref().unwrap();
    assert_eq!(links.len(), 3);
    assert!(passive.remote_node.ends_with(":192.0.2.9") && !passive.two_way);
    assert!(values.igp_metric.is_none() && values.te_metric.is_some());
    assert!(passive.notes[0].contains("passive interface"));
}
