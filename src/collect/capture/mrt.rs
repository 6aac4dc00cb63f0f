//! Messages and table dumps from MRT files.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, Read},
    net::IpAddr,
};

use super::recording::{Origin, Recording, Stream};
use crate::{
    bgp::PathIds,
    model::{Now, text::counted},
    wire::{
        bgp::{self, AsnWidth, Message, Update},
        mrt::{HEADER_LENGTH, Header, Peer, Record},
    },
};

/// Enough for a route with an entry of the greatest size from each of 250 peers.
pub const MAX_RECORD_BYTES: u32 = 16 << 20;
/// As many peers as a table dump can index.
const MAX_PEERS: usize = 65_536;

/// The sessions in a series of MRT files.
#[derive(Default)]
pub struct MrtReader {
    records: u64,
    other_records: u64,
    /// The peers of the table dump that is being read.
    peers: Vec<Peer>,
    /// Whether that table dump has had a BGP-LS route.
    has_routes: bool,
    /// The streams, by the peer's address and by whether the messages were sent to the peer.
    streams: HashMap<(IpAddr, bool), Stream>,
}

impl MrtReader {
    pub fn read(&mut self, input: impl Read, recording: &mut Recording<'_>) {
        self.records = 0;
        self.other_records = 0;
        self.has_routes = false;
        let result = self.read_records(BufReader::new(input), recording);
        recording.summary.amount = counted(self.records, "record", "records");
        match result {
            Ok(()) => self.end_table(recording),
            Err(error) => recording.summary.warn_incomplete(&error),
        }
        if self.other_records > 0 {
            let others =
                counted(self.other_records, "record of another kind", "records of other kinds");
            recording.summary.skipped.push(others);
        }
    }

    fn read_records(
        &mut self,
        mut input: impl BufRead,
        recording: &mut Recording<'_>,
    ) -> io::Result<()> {
        let mut body = Vec::new();
        while !input.fill_buf()?.is_empty() {
            let mut header = [0; HEADER_LENGTH];
            input.read_exact(&mut header)?;
            let header =
                Header::decode(&header).ok_or(io::Error::other("no MRT header follows"))?;
            if header.length > MAX_RECORD_BYTES {
                return Err(io::Error::other(format!("a record claims {} bytes", header.length)));
            }
            body.resize(header.length as usize, 0);
            input.read_exact(&mut body)?;
            self.records += 1;
            let handled = header.record(&body).and_then(|(time, record)| {
                let now = recording.advance(time);
                self.handle(record, recording, now)
            });
            if handled.is_none() {
                let warning = format!("skipped record {}, which is malformed", self.records);
                recording.summary.warn(warning);
            }
        }
        Ok(())
    }

    /// Returns `None` if the record is malformed.
    fn handle(
        &mut self,
        record: Record<'_>,
        recording: &mut Recording<'_>,
        now: Now,
    ) -> Option<()> {
        match record {
            Record::Message { peer, local, add_path, asn_width, bytes } => {
                let message = Message::first(bytes, bgp::MAX_EXTENDED_LENGTH).ok()??;
                // Writers from before RFC 8050 put path ids in plain records.
                let stream = self.stream(peer, local, PathIds::Expected(add_path), asn_width)?;
                if recording.handle_message(stream, message, now).is_break() {
                    self.end_session(peer.address, recording);
                }
            }
            Record::SessionEnded(peer) => self.end_session(peer, recording),
            Record::PeerIndexTable(peers) => {
                self.end_table(recording);
                self.peers = peers;
            }
            Record::Route { nlri, add_path, entries } => {
                self.begin_table(recording);
                for (index, attributes) in entries {
                    let peer = *self.peers.get(usize::from(index))?;
                    let stream =
                        self.stream(peer, None, PathIds::Certain(add_path), AsnWidth::Four)?;
                    recording.handle_update(stream, Update::from_rib_entry(nlri, attributes), now);
                }
            }
            Record::Other => self.other_records += 1,
        }
        Some(())
    }

    /// Restarts the sessions of the table's peers: a table with BGP-LS replaces all their routes.
    fn begin_table(&mut self, recording: &mut Recording<'_>) {
        if !std::mem::replace(&mut self.has_routes, true) {
            self.for_each_table_stream(|stream| {
                recording.end_session(stream, recording.now());
                recording.begin_session(stream, recording.now());
            });
        }
    }

    fn end_table(&mut self, recording: &mut Recording<'_>) {
        if std::mem::take(&mut self.has_routes) {
            self.for_each_table_stream(|stream| recording.end_transfer(stream, recording.now()));
        }
    }

    fn for_each_table_stream(&mut self, mut action: impl FnMut(&mut Stream)) {
        for peer in &self.peers {
            let stream = self.streams.get_mut(&(peer.address, false));
            stream.filter(|stream| stream.is_running()).map(&mut action);
        }
    }

    fn end_session(&mut self, peer: IpAddr, recording: &mut Recording<'_>) {
        for sent in [false, true] {
            if let Some(stream) = self.streams.get_mut(&(peer, sent)) {
                recording.end_session(stream, recording.now());
            }
        }
    }

    fn stream(
        &mut self,
        peer: Peer,
        local: Option<Peer>,
        path_ids: PathIds,
        asn_width: AsnWidth,
    ) -> Option<&mut Stream> {
        let key = (peer.address, local.is_some());
        let sender = local.unwrap_or(peer);
        if self.streams.len() >= MAX_PEERS && !self.streams.contains_key(&key) {
            return None;
        }
        let origin = Origin::Speaker { from: sender.address, to: local.map(|_| peer.address) };
        let stream = self.streams.entry(key).or_insert_with(|| Stream::new(origin));
        stream.mrt_sender = Some((sender.asn, asn_width));
        stream.path_ids = path_ids;
        Some(stream)
    }
}
