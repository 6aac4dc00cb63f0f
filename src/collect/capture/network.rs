//! Hands each packet's payload to the part that follows its protocol.

use super::{flows::Flows, fragments::Fragments, igp::Igps, recorder::Recorder};
use crate::{
    model::{Now, text::counted},
    wire::frame::Payload,
};

/// What the packets have shown so far.
#[derive(Default)]
pub struct Network {
    flows: Flows,
    fragments: Fragments,
    igps: Igps,
}

impl Network {
    /// The recording is over.
    pub fn finish(&mut self, recorder: &mut Recorder<'_>) {
        self.flows.finish(recorder);
        self.igps.publish(recorder, recorder.now());
        if let incomplete @ 1.. = self.fragments.incomplete() {
            recorder.summary.warn(format!(
                "{} a fragment",
                counted(incomplete, "IP packet lacks", "IP packets lack")
            ));
        }
    }

    pub fn handle(&mut self, payload: Payload<'_>, recorder: &mut Recorder<'_>, now: Now) {
        match payload {
            Payload::Tcp(segment) => self.flows.handle(&segment, recorder, now),
            Payload::Isis(pdu) => self.igps.handle_isis(pdu, recorder, now),
            Payload::Ospf(packet) => self.igps.handle_ospf(packet, recorder, now),
            Payload::Fragment { of, offset, more, bytes } => {
                let whole = self.fragments.add(of, offset, more, bytes).unwrap_or_default();
                if let Some(inner) = of.payload(&whole).filter(|_| !whole.is_empty()) {
                    self.handle(inner, recorder, now);
                }
            }
        }
    }
}
