//! BGP-LS, BMP, IS-IS and OSPF from files: pcap and pcapng, MRT, and hex text, each perhaps
//! compressed with gzip. Topology files are read beside them.

mod demux;
mod detect;
mod flows;
mod fragments;
mod framer;
mod hex;
mod hex_digits;
mod igp;
mod mrt;
mod pcap;
mod reassembly;
mod recording;
mod topology;

use std::{
    io::{self, Read},
    sync::Arc,
    time::Duration,
};

use self::{
    demux::Demux,
    detect::Format,
    mrt::MrtReader,
    recording::{Recording, Stream},
};
use super::igp::Domain;
use crate::{
    formats::read,
    model::{
        Now,
        text::{Hex, Printable, counted},
    },
    ted::{Source, SourceEvent, SourceId, SourceKind, SourceSettings},
};

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The AS for nodes that come without one, from a speaker whose OPEN was not recorded.
    pub asn: Option<u32>,
    /// The AS of nodes that name none, in place of a guess: in BGP sessions and MRT files, and over BMP.
    pub bgp_default_asn: Option<u32>,
    pub bmp_default_asn: Option<u32>,
    pub stale_time: Duration,
    pub end_of_rib_wait: Duration,
    pub max_objects: u32,
    /// The domain of each IGP's first circuit in the settings.
    pub isis: Option<Domain>,
    pub ospf: Option<Domain>,
    /// Whether the TED must see the state after each IGP packet, and not only the final state.
    pub publish_each_packet: bool,
    pub topology: read::Options,
}

impl Settings {
    fn source(self, name: &str, kind: SourceKind, priority: usize) -> SourceSettings {
        SourceSettings {
            recorded: true,
            priority,
            stale_time: self.stale_time,
            end_of_rib_wait: self.end_of_rib_wait,
            max_objects: self.max_objects,
            ..SourceSettings::new(SourceId::Files, kind, format!("file:{name}"))
        }
    }
}

/// Why nothing could be read from a file.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(
        "it is {0}. tedd reads pcap, pcapng, MRT, BGP messages in hex, and topologies in its own JSON, in GraphML or in CSV with the columns from and to. Any of these may be compressed with gzip"
    )]
    Unsupported(Unsupported),
    #[error("it is larger than {} MiB", read::MAX_FILE_BYTES >> 20)]
    TopologyTooLarge,
    #[error(transparent)]
    Topology(#[from] read::ReadError),
}

/// What a file that tedd does not read appears to be.
#[derive(Debug, thiserror::Error)]
pub enum Unsupported {
    #[error("{0}")]
    KnownFormat(&'static str),
    #[error("binary data that begins with {}", Hex(.0))]
    Binary(Vec<u8>),
    #[error("gzip whose content is {0}")]
    InGzip(Box<Self>),
    #[error("gzip that cannot be unpacked ({0})")]
    DamagedGzip(io::Error),
    #[error("text with no BGP message in hex, beginning \"{}\"", Printable(.0))]
    Text(String),
    #[error("text with no BGP message in hex ({0})")]
    UnreadableText(io::Error),
    #[error("text with only comments and blank lines")]
    BlankText,
}

/// What was read from one file.
#[derive(Debug, Default)]
pub struct Summary {
    pub format: String,
    /// How much was read, such as "12 packets".
    pub amount: String,
    pub is_topology: bool,
    pub bgp_messages: u64,
    pub bmp_messages: u64,
    pub link_state_updates: u64,
    pub isis: IgpCounts,
    pub ospf: IgpCounts,
    /// What was skipped without harm, such as packets of other protocols.
    pub skipped: Vec<String>,
    /// What may make the TED incomplete.
    pub warnings: Vec<String>,
    unlisted_warnings: u64,
}

#[derive(Debug, Default)]
pub struct IgpCounts {
    pub packets: u64,
    /// The LSPs or LSAs in the packets.
    pub advertisements: u64,
}

impl Summary {
    const MAX_WARNINGS: usize = 10;

    fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if self.warnings.contains(&warning) {
        } else if self.warnings.len() < Self::MAX_WARNINGS {
            self.warnings.push(warning);
        } else {
            self.unlisted_warnings += 1;
        }
    }

    /// Warns that the file is truncated or damaged after the `amount` that was read.
    fn warn_incomplete(&mut self, error: &(dyn std::error::Error + 'static)) {
        let causes = || std::iter::successors(Some(error), |error| error.source());
        let is_truncated = causes()
            .filter_map(|cause| cause.downcast_ref::<io::Error>())
            .any(|cause| cause.kind() == io::ErrorKind::UnexpectedEof);
        let amount = &self.amount;
        self.warnings.push(if is_truncated {
            format!("the file is cut off (truncated) after {amount}; what came before was read")
        } else {
            let cause = causes().last().unwrap_or(error);
            format!("the file is damaged after {amount} ({cause}); the rest was not read")
        });
    }
}

/// Reads files one after another, as parts of one recording.
pub struct Capture<'a> {
    recording: Recording<'a>,
    demux: Demux,
    mrt: MrtReader,
    hex_stream: Option<Stream>,
}

impl<'a> Capture<'a> {
    /// `sink` gets each event with its time in the recording.
    pub fn new(settings: Settings, sink: &'a mut dyn FnMut(SourceEvent, Now)) -> Self {
        let recording = Recording::new(settings, sink);
        Self { recording, demux: Demux::default(), mrt: MrtReader::default(), hex_stream: None }
    }

    /// Reads one file. Its sessions may continue in the next, unless it `is_last`. Text is read as a
    /// topology if it looks like one, or if it `is_topology`.
    pub fn read(
        &mut self,
        name: &str,
        file: impl Read,
        is_topology: bool,
        is_last: bool,
    ) -> Result<Summary, Error> {
        let (format, is_compressed, input) = detect::open(file, is_topology)?;
        let recording = &mut self.recording;
        recording.summary.format = format.name().to_owned();
        match format {
            Format::Pcap => pcap::read_pcap(input, &mut self.demux, recording),
            Format::PcapNg => pcap::read_pcapng(input, &mut self.demux, recording),
            Format::Mrt => self.mrt.read(input, recording),
            Format::Topology => topology::read(name, input, recording)?,
            Format::Hex => hex::read(name, input, &mut self.hex_stream, recording)?,
        }
        if is_last {
            self.demux.finish(recording);
        }
        let mut summary = std::mem::take(&mut recording.summary);
        summary.format.extend(is_compressed.then_some(", gzip"));
        if let unlisted @ 1.. = summary.unlisted_warnings {
            summary.warnings.push(counted(unlisted, "more warning", "more warnings"));
        }
        let igp_advertisements = summary.isis.advertisements + summary.ospf.advertisements;
        if summary.link_state_updates + igp_advertisements == 0 && !summary.is_topology {
            summary.warnings.push("it holds no BGP-LS, no LSP and no LSA".to_owned());
        }
        Ok(summary)
    }

    /// Returns the sources in the recording, and the time of its last packet.
    pub fn finish(self) -> (Vec<Arc<Source>>, Now) {
        self.recording.finish()
    }
}
