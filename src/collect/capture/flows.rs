//! The TCP connections in a capture, each direction followed as a BGP or BMP stream, on any port.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use super::{
    framer::{Framer, Message},
    reassembly::{Chunk, Reassembly},
    recording::{Origin, Recording, Stream},
};
use crate::{
    bgp::PathIds,
    collect::bmp::Station,
    model::{Now, Tick, text::counted},
    wire::{
        bgp::{self, Type},
        frame::TcpSegment,
    },
};

/// Past either limit, no gap is waited for, and the flows that are neither BGP nor BMP are evicted.
const MAX_FLOWS: usize = 65_536;
const MAX_BUFFERED: usize = 64 << 20;

/// A flow's sender and receiver.
type FlowKey = (SocketAddr, SocketAddr);

#[derive(Default)]
pub struct Flows {
    flows: BTreeMap<FlowKey, Flow>,
    deadlines: BTreeSet<(Tick, FlowKey)>,
    buffered: usize,
}

struct Flow {
    reassembly: Reassembly,
    framer: Framer,
    stream: Stream,
    from: IpAddr,
    station: Option<Station>,
    /// Whether the session is over, although stray segments may follow.
    ended: bool,
    missing_bytes: u64,
    /// This flow's entry in `Flows::deadlines`, and its share of `Flows::buffered`.
    deadline: Option<Tick>,
    buffered: usize,
}

impl Flows {
    pub fn handle(&mut self, segment: &TcpSegment<'_>, recording: &mut Recording<'_>, now: Now) {
        while let Some(&(_, key)) = self.deadlines.first().filter(|(at, _)| *at <= now.tick) {
            self.drain(key, Some(now.tick), recording);
        }
        let key = (segment.from, segment.to);
        let reverse = (segment.to, segment.from);
        if segment.rst {
            let flow = self.flows.get(&key);
            if flow.is_none_or(|flow| flow.reassembly.accepts_reset(segment.sequence)) {
                [key, reverse].into_iter().for_each(|key| self.end(key, recording));
            }
            return;
        }
        if let Some((flow, sequence)) = self.flows.get_mut(&reverse).zip(segment.acknowledged) {
            flow.reassembly.acknowledge(sequence);
            self.drain(reverse, Some(now.tick), recording);
        }
        let starts_with_open = || {
            let first = bgp::Message::first(segment.payload, bgp::MAX_LENGTH);
            matches!(first, Ok(Some(bgp::Message { kind: Type::Open, .. })))
        };
        let is_reused = |flow: &Flow| match flow.ended {
            true => segment.syn || starts_with_open(),
            false => segment.syn && flow.reassembly.initial_sequence != Some(segment.sequence),
        };
        if self.flows.get(&key).is_some_and(is_reused) {
            self.end(key, recording);
            self.remove(key, recording);
        }
        let flow = self.flows.entry(key).or_insert_with(|| Flow::new(segment));
        if !flow.ended && !flow.framer.is_other_protocol {
            flow.reassembly.push(segment, now);
            self.drain(key, Some(now.tick), recording);
        }
        if self.flows.len() > MAX_FLOWS || self.buffered > MAX_BUFFERED {
            self.evict(recording);
        }
    }

    /// Flushes all flows at the end of the recording. Sessions that are up stay up.
    pub fn finish(&mut self, recording: &mut Recording<'_>) {
        self.skip_gaps(recording);
        while let Some(&key) = self.flows.keys().next() {
            self.remove(key, recording);
        }
    }

    fn skip_gaps(&mut self, recording: &mut Recording<'_>) {
        while let Some(&(_, key)) = self.deadlines.first() {
            self.drain(key, None, recording);
        }
    }

    fn evict(&mut self, recording: &mut Recording<'_>) {
        self.skip_gaps(recording);
        let unused = self.flows.iter().filter(|(_, f)| f.ended || f.framer.protocol.is_none());
        let freed: usize = unused.clone().map(|(_, flow)| flow.buffered).sum();
        let mut evicted = Vec::from_iter(unused.map(|(key, _)| *key));
        if self.flows.len() - evicted.len() > MAX_FLOWS / 2
            || self.buffered - freed > MAX_BUFFERED / 2
        {
            recording.summary.warn("there are too many BGP and BMP connections to follow them all");
            evicted = self.flows.keys().copied().collect();
        }
        evicted.into_iter().for_each(|key| self.remove(key, recording));
    }

    /// Passes on a flow's data that is in order at `now`, or all of it if `now` is `None`.
    fn drain(&mut self, key: FlowKey, now: Option<Tick>, recording: &mut Recording<'_>) {
        let reverse = (key.1, key.0);
        let receiver_open = self.flows.get(&reverse).and_then(|flow| flow.stream.open.as_ref());
        let receives_paths = receiver_open.map(|open| open.add_path_receive);
        let Some(flow) = self.flows.get_mut(&key) else { return };
        let was_running = !flow.ended;
        if flow.stream.open.as_ref().is_some_and(|open| open.add_path_send) {
            flow.stream.path_ids = receives_paths.map_or(flow.stream.path_ids, PathIds::negotiated);
        }
        let mut closed = false;
        while let Some(chunk) = flow.reassembly.pop(now) {
            closed |= chunk == Chunk::End;
            flow.handle(chunk, recording);
        }
        let deadline = flow.reassembly.deadline();
        if let Some(old) = std::mem::replace(&mut flow.deadline, deadline) {
            self.deadlines.remove(&(old, key));
        }
        self.deadlines.extend(deadline.map(|at| (at, key)));
        let buffered = flow.reassembly.waiting_bytes + flow.framer.buffered();
        self.buffered = self.buffered + buffered - std::mem::replace(&mut flow.buffered, buffered);
        // A NOTIFICATION ends both directions. After a FIN, the other may still have data under way.
        if was_running && flow.ended && !closed {
            self.end(reverse, recording);
        }
    }

    fn end(&mut self, key: FlowKey, recording: &mut Recording<'_>) {
        self.drain(key, None, recording);
        if let Some(flow) = self.flows.get_mut(&key) {
            flow.count_missing_at_end(recording);
            flow.handle(Chunk::End, recording);
        }
    }

    /// Removes a flow that has no segments waiting, and warns of its gaps.
    fn remove(&mut self, key: FlowKey, recording: &mut Recording<'_>) {
        let Some(mut flow) = self.flows.remove(&key) else { return };
        self.buffered -= flow.buffered;
        flow.count_missing_at_end(recording);
        let (from, to) = key;
        let bytes = |count: u64| counted(count, "byte", "bytes");
        let warning = match (flow.missing_bytes, flow.framer.skipped_bytes) {
            _ if flow.framer.protocol.is_none() => return,
            (0, 0) => return,
            (0, skipped) => format!("skipped {} outside complete messages", bytes(skipped)),
            (lost, _) => {
                format!("the capture lacks {}, so objects may be missing or outdated", bytes(lost))
            }
        };
        recording.summary.warn(format!("{from} to {to}: {warning}"));
    }
}

impl Flow {
    fn new(first: &TcpSegment<'_>) -> Self {
        Self {
            reassembly: Reassembly::new(first),
            framer: Framer::new(first.syn),
            stream: Stream::new(Origin::Speaker { from: first.from.ip(), to: Some(first.to.ip()) }),
            from: first.from.ip(),
            station: None,
            ended: false,
            missing_bytes: 0,
            deadline: None,
            buffered: 0,
        }
    }

    /// Counts the bytes that the capture missed at the end of the flow.
    fn count_missing_at_end(&mut self, recording: &mut Recording<'_>) {
        let missing = if self.ended { 0 } else { self.reassembly.missing_at_end() };
        self.handle(Chunk::Missing(missing), recording);
    }

    fn handle(&mut self, chunk: Chunk, recording: &mut Recording<'_>) {
        let now = if let Chunk::Bytes(_, arrival) = chunk { arrival } else { recording.now() };
        let mut on_message = |message: Message<'_>| match message {
            _ if self.ended => {}
            Message::Bgp(message) => {
                self.ended = recording.handle_message(&mut self.stream, message, now).is_break()
            }
            Message::Bmp(message) => {
                let default_asn = recording.settings.bmp_default_asn;
                let begin = || {
                    Station::new(self.from, default_asn, Arc::clone(&recording.bmp_sources), now)
                };
                self.station = self.station.take().or_else(begin);
                let Some(station) = &mut self.station else { return };
                self.ended = station.handle(message, now).is_break();
                station.flush(now);
                recording.events.append(&mut station.events);
                recording.summary.bmp_messages += 1;
                recording.summary.link_state_updates +=
                    std::mem::take(&mut station.link_state_updates);
                recording.deliver(now);
            }
        };
        match chunk {
            Chunk::Bytes(bytes, _) => self.framer.push(&bytes, &mut on_message),
            Chunk::Missing(length) => {
                self.framer.interrupt(&mut on_message);
                self.missing_bytes += length;
            }
            Chunk::End => {
                self.framer.interrupt(&mut on_message);
                self.ended = true;
                recording.end_session(&mut self.stream, now);
            }
        }
        if let Some(station) = self.station.take_if(|_| self.ended) {
            recording.events.extend(station.end(&"the connection ended", now));
            recording.deliver(now);
        }
    }
}
