//! The output of `--format mrt`, and what must survive the way through it.

use std::{path::Path, process::Command};

use serde_json::Value;
use tedd::wire::bgp::{self, Message, Update};

use super::{replay, tedd};

/// The file that `command` writes with `--format mrt`, and its warnings.
#[track_caller]
pub fn write(command: &mut Command) -> (Vec<u8>, String) {
    let output = command.args(["--format", "mrt"]).output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{command:?}: {errors}");
    (output.stdout, errors)
}

pub fn of_file(path: &Path) -> (Vec<u8>, String) {
    write(tedd().arg("replay").arg(path))
}

/// The TED in an MRT file.
pub fn read(file: &[u8]) -> Value {
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, file).unwrap();
    replay(saved.path())
}

/// The BGP messages in a file of BGP4MP_MESSAGE_AS4 records with IPv4 addresses.
pub fn messages(mut file: &[u8]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    while let Some((header, rest)) = file.split_first_chunk::<12>() {
        assert_eq!(header[4..8], [0, 16, 0, 4]);
        let length = u32::from_be_bytes(header[8..].try_into().unwrap());
        let (record, rest) = rest.split_at(length as usize);
        assert_eq!(record[8..12], [0, 0, 0, 1]);
        let message = Message::first(&record[20..], bgp::MAX_LENGTH).unwrap().unwrap();
        assert_eq!(message.length(), record.len() - 20);
        all.push(record[20..].to_vec());
        file = rest;
    }
    all
}

/// Each announced NLRI with its attribute, sorted.
pub fn routes(messages: &[Vec<u8>]) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut all = Vec::new();
    for message in messages.iter().filter(|message| message[18] == bgp::Type::Update as u8) {
        let update = Update::decode(&message[bgp::HEADER_LENGTH..]).unwrap();
        for (kind, value) in tlvs(update.announced.unwrap_or_default()) {
            let nlri = tedd::wire::bgpls::encode::tlv(kind, value);
            all.push((nlri, update.attribute.unwrap_or_default().to_vec()));
        }
    }
    all.sort();
    all
}

pub fn tlvs(mut bytes: &[u8]) -> Vec<(u16, &[u8])> {
    let mut all = Vec::new();
    while let [a, b, c, d, rest @ ..] = bytes {
        let (value, rest) = rest.split_at(u16::from_be_bytes([*c, *d]).into());
        all.push((u16::from_be_bytes([*a, *b]), value));
        bytes = rest;
    }
    all
}

/// An NLRI as tedd writes it: without the obsolete BGP-LS Identifier, and with `asn` if it has none.
pub fn canonical_nlri(nlri: &[u8], asn: u32) -> Vec<u8> {
    use tedd::wire::bgpls::encode::tlv;
    let [(kind, value)] = tlvs(nlri)[..] else { panic!("{nlri:?}") };
    let descriptor = |(kind, value): (u16, &[u8])| {
        if ![256, 257].contains(&kind) {
            return tlv(kind, value);
        }
        let parts = tlvs(value);
        let added = (parts[0].0 != 512).then(|| tlv(512, &asn.to_be_bytes()));
        let kept =
            parts.iter().filter(|(kind, _)| *kind != 513).map(|&(kind, part)| tlv(kind, part));
        tlv(kind, &Vec::from_iter(added.into_iter().chain(kept).flatten()))
    };
    let descriptors = Vec::from_iter(tlvs(&value[9..]).into_iter().flat_map(descriptor));
    tlv(kind, &[&value[..9], &descriptors].concat())
}

/// Asserts that the TED in the file at `path` comes back from its MRT form, and that this is written
/// as the same routes again. Returns the number of objects.
#[track_caller]
pub fn check_round_trip(path: &Path) -> usize {
    let (file, warnings) = of_file(path);
    assert!(!warnings.contains("left out"), "{path:?}: {warnings}");
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, &file).unwrap();
    let original = replay(path);
    let copy = replay(saved.path());
    let mut count = 0;
    for kind in ["nodes", "links", "prefixes", "srv6_sids"] {
        let [originals, copies] = [&original, &copy].map(|ted| ted[kind].as_array().unwrap());
        assert_eq!(originals.len(), copies.len(), "{kind} of {path:?}");
        for (original, copy) in originals.iter().zip(copies) {
            let source = original["sources"][0].as_str().unwrap();
            let is_igp = source.starts_with("file:isis") || source.starts_with("file:ospf");
            let [original, copy] = [original, copy].map(|object| comparable(object, is_igp));
            assert_eq!(copy, original, "{path:?}");
            count += 1;
        }
    }
    let again = of_file(saved.path()).0;
    assert_eq!(routes(&messages(&again)), routes(&messages(&file)), "{path:?}");
    count
}

/// The object without what says how it arrived, and without what BGP-LS puts otherwise than an IGP.
fn comparable(object: &Value, is_igp: bool) -> Value {
    let mut object = object.clone();
    let fields = object.as_object_mut().unwrap();
    fields.retain(|name, _| !["sources", "stale", "notes"].contains(&name.as_str()));
    if is_igp && let Some(Value::Object(details)) = fields.get_mut("details") {
        let otherwise = ["unknown_tlvs", "local_router_ids", "remote_router_ids"];
        details.retain(|name, _| !otherwise.contains(&name.as_str()));
        // OSPF has no SR flags, so BGP-LS has zeros.
        details.retain(|name, value| name != "sr_flags" || *value != 0);
    }
    fields.retain(|_, value| value.as_object().is_none_or(|inner| !inner.is_empty()));
    object
}
