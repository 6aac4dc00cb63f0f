//! Messages and table dumps from MRT files.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read},
    net::IpAddr,
};

use super::recorder::{Origin, Recorder, Stream};
use crate::{
    model::{Now, text::counted},
    wire::{
        bgp::{self, Message, Update},
        mrt::{HEADER_LENGTH, Header, Peer, Record},
    },
};

/// A route with an entry from each of 250 peers, all of the greatest size.
pub const MAX_RECORD_BYTES: u32 = 16 << 20;
/// As many as a table dump can index.
const MAX_PEERS: usize = 65_536;

pub fn read(input: impl Read, recorder: &mut Recorder<'_>) {
    let mut dump = Dump::default();
    let result = dump.read(BufReader::new(input), recorder);
    let summary = &mut recorder.summary;
    summary.units = counted(dump.count, "record", "records");
    if let Err(error) = result {
        summary.stop(&summary.units.clone(), &error);
    }
    if dump.other > 0 {
        summary.skipped.push(counted(
            dump.other,
            "record of another kind",
            "records of other kinds",
        ));
    }
}

#[derive(Default)]
struct Dump {
    count: u64,
    other: u64,
    peers: Vec<Peer>,
    streams: HashMap<IpAddr, Stream>,
}

impl Dump {
    fn read(&mut self, mut input: impl BufRead, recorder: &mut Recorder<'_>) -> io::Result<()> {
        let mut body = Vec::new();
        while !input.fill_buf()?.is_empty() {
            let mut header = [0; HEADER_LENGTH];
            input.read_exact(&mut header)?;
            let header =
                Header::decode(&header).ok_or(io::Error::other("the next is no MRT record"))?;
            if header.length > MAX_RECORD_BYTES {
                return Err(io::Error::other(format!("a record claims {} bytes", header.length)));
            }
            body.resize(header.length as usize, 0);
            input.read_exact(&mut body)?;
            self.count += 1;
            let handled = header.record(&body).and_then(|(time, record)| {
                let now = recorder.advance(time);
                self.handle(record, recorder, now)
            });
            if handled.is_none() {
                recorder.summary.warn(format!("skipped record {}, which is malformed", self.count));
            }
        }
        Ok(())
    }

    fn handle(&mut self, record: Record<'_>, recorder: &mut Recorder<'_>, now: Now) -> Option<()> {
        match record {
            Record::Message { peer, add_path, bytes } => {
                let message = Message::first(bytes, bgp::MAX_EXTENDED_LENGTH).ok()??;
                recorder.message(self.stream(peer, add_path)?, message, now);
            }
            Record::SessionEnded(peer) => {
                if let Some(stream) = self.streams.get_mut(&peer) {
                    recorder.end(stream, now);
                }
            }
            Record::Peers(peers) => self.peers = peers,
            Record::Route { nlri, add_path, entries } => {
                for (index, attributes) in entries {
                    let peer = *self.peers.get(usize::from(index))?;
                    recorder.update(
                        self.stream(peer, add_path)?,
                        Update::of_route(nlri, attributes),
                        now,
                    );
                }
            }
            Record::Other => self.other += 1,
        }
        Some(())
    }

    fn stream(&mut self, peer: Peer, add_path: bool) -> Option<&mut Stream> {
        if self.streams.len() >= MAX_PEERS && !self.streams.contains_key(&peer.address) {
            return None;
        }
        let origin = Origin::Speaker { from: peer.address, to: None };
        let stream = self.streams.entry(peer.address).or_insert_with(|| Stream::new(origin));
        // Writers from before RFC 8050 put path ids in plain records, so those are looked at.
        (stream.asn, stream.add_path) = (Some(peer.asn), add_path.then_some(true));
        Some(stream)
    }
}
