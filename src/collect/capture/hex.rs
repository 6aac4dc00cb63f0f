//! BGP messages in hex, as people paste them from logs: one a line, or wrapped over several.

use std::{
    io::{self, BufRead, BufReader, Read},
    time::Duration,
};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{
    Error,
    recorder::{Origin, Recorder, Stream},
};
use crate::{
    model::text::{Printable, counted, from_hex},
    wire::bgp::{self, Message},
};

/// The longest message with `0x` and a comma for each byte takes 400 kB.
const MAX_LINE_BYTES: u64 = 1 << 20;
const MARKER: &str = "ffffffffffffffffffffffffffffffff";

pub fn read(name: &str, input: impl Read, recorder: &mut Recorder<'_>) -> Result<(), Error> {
    let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    let mut text = Text {
        stream: Stream::new(Origin::File(name.to_owned())),
        digits: String::new(),
        begun: 0,
        lines: 0,
        found: false,
        first_other: None,
        others: 0,
    };
    let result = text.read(BufReader::new(decoded), recorder);
    text.abandon(recorder);
    if !text.found {
        return Err(Error::Foreign(match (text.first_other, result) {
            (Some((_, line)), _) => {
                format!("text with no BGP message in hex, beginning \"{line}\"")
            }
            (None, Err(error)) => format!("text with no BGP message in hex ({error})"),
            (None, Ok(())) => "text with only comments and blank lines".to_owned(),
        }));
    }
    let summary = &mut recorder.summary;
    summary.units = counted(text.lines, "line", "lines");
    if let Err(error) = result {
        summary.stop(&summary.units.clone(), &error);
    }
    if let Some((number, line)) = text.first_other {
        let count = counted(text.others, "line", "lines");
        summary.warn(format!(
            "skipped {count} with no BGP message; the first is line {number}: \"{line}\""
        ));
    }
    Ok(())
}

struct Text {
    stream: Stream,
    /// The start of a message that a later line may continue, and the line where it began.
    digits: String,
    begun: u64,
    lines: u64,
    found: bool,
    first_other: Option<(u64, String)>,
    others: u64,
}

impl Text {
    fn read(&mut self, mut input: impl BufRead, recorder: &mut Recorder<'_>) -> io::Result<()> {
        let mut bytes = Vec::new();
        while input.by_ref().take(MAX_LINE_BYTES + 1).read_until(b'\n', &mut bytes)? > 0 {
            if bytes.len() as u64 > MAX_LINE_BYTES {
                return Err(io::Error::other(format!(
                    "a line is longer than {MAX_LINE_BYTES} bytes"
                )));
            }
            let text = String::from_utf8_lossy(&bytes);
            for line in text.trim_end_matches(['\r', '\n']).split('\r') {
                self.lines += 1;
                self.line(line.split('#').next().unwrap_or_default().trim(), recorder);
            }
            bytes.clear();
        }
        Ok(())
    }

    fn line(&mut self, line: &str, recorder: &mut Recorder<'_>) {
        let mut digits = line.to_ascii_lowercase().replace("0x", "");
        digits.retain(|c| !c.is_whitespace() && !matches!(c, ':' | ',' | '"' | '\u{feff}'));
        let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let start = message_start(&digits);
        if digits.is_empty() {
            return;
        } else if is_hex && !self.digits.is_empty() && start != Some(0) {
            self.digits.push_str(&digits);
        } else if let Some(start) = start.or((is_hex && digits.starts_with("ffff")).then_some(0)) {
            self.abandon(recorder);
            (self.digits, self.begun) = (digits.split_off(start), self.lines);
        } else {
            self.abandon(recorder);
            self.others += 1;
            let excerpt = || Printable(&line.chars().take(40).collect::<String>()).to_string();
            self.first_other.get_or_insert_with(|| (self.lines, excerpt()));
            return;
        }
        self.found |= self.digits.starts_with(MARKER);
        if let Err(cause) = self.take_messages(recorder) {
            recorder.summary.warn(format!("line {}: skipped a message: {cause}", self.lines));
            self.digits.clear();
        }
    }

    fn take_messages(&mut self, recorder: &mut Recorder<'_>) -> Result<(), String> {
        let valid = self.digits.find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(self.digits.len());
        let bytes = from_hex(&self.digits[..valid & !1]).unwrap_or_default();
        let mut rest = &bytes[..];
        while let Some(message) =
            Message::first(rest, bgp::MAX_EXTENDED_LENGTH).map_err(|error| error.cause)?
        {
            // Hex has no timestamps. A second apart, messages pass damping's least interval.
            let now = recorder.advance(Duration::from_secs(recorder.summary.messages));
            recorder.message(&mut self.stream, message, now);
            (rest, self.begun) = (&rest[message.length()..], self.lines);
        }
        match self.digits[valid..].chars().next() {
            Some(c) if !rest.is_empty() => return Err(format!("{c:?} is no hex digit")),
            Some(_) => self.digits.clear(),
            None => drop(self.digits.drain(..2 * (bytes.len() - rest.len()))),
        }
        Ok(())
    }

    fn abandon(&mut self, recorder: &mut Recorder<'_>) {
        let (length, line) = (std::mem::take(&mut self.digits).len(), self.begun);
        if length > 0 {
            let length = counted(length, "hex digit", "hex digits");
            recorder.summary.warn(format!(
                "line {line}: skipped a message that is cut off (truncated) after {length}"
            ));
        }
    }
}

/// Where the marker begins. A log's prefix may itself end in `f`, and a length may begin with one.
fn message_start(digits: &str) -> Option<usize> {
    let first = digits.find(MARKER)?;
    let surplus = digits[first + MARKER.len()..].bytes().take_while(|&digit| digit == b'f').count();
    let has_type = |start: &usize| {
        matches!(digits.as_bytes().get(start + 36..start + 38), Some([b'0', b'1'..=b'5']))
    };
    (first..=first + surplus).rev().find(has_type).or(Some(first))
}
