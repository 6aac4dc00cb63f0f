//! BGP messages in hex, as people paste them from logs: one a line, or wrapped over several.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{
    Error,
    digits::{self, Digit, Found, MARKER_DIGITS},
    recorder::{Origin, Recorder, Stream},
};
use crate::{
    model::text::{Printable, counted},
    wire::bgp::{self, Message, Open, Type},
};

/// The longest message with `0x` and a comma for each byte takes 400 kB.
const MAX_LINE_BYTES: u64 = 1 << 20;

/// `stream` is the session of the hex file before, which this one continues unless it begins with
/// another speaker's OPEN.
pub fn read(
    name: &str,
    input: impl Read,
    stream: &mut Option<Stream>,
    recorder: &mut Recorder<'_>,
) -> Result<(), Error> {
    let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    let mut text = Text {
        name,
        stream,
        recorder,
        digits: Vec::new(),
        prefixed: false,
        lines: 0,
        found: false,
        first_other: None,
        others: 0,
    };
    let result = text.read(BufReader::new(decoded));
    text.take(Some(None));
    if !text.found {
        return Err(Error::Foreign(match (text.first_other, result) {
            (Some((_, line)), _) => {
                format!("text with no BGP message in hex, beginning \"{line}\"")
            }
            (None, Err(error)) => format!("text with no BGP message in hex ({error})"),
            (None, Ok(())) => "text with only comments and blank lines".to_owned(),
        }));
    }
    let summary = &mut text.recorder.summary;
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

struct Text<'a, 'b> {
    name: &'a str,
    stream: &'a mut Option<Stream>,
    recorder: &'a mut Recorder<'b>,
    /// What a later line may continue.
    digits: Vec<Digit>,
    /// Something came before those on their first line, so it will before the next message too.
    prefixed: bool,
    lines: u64,
    found: bool,
    first_other: Option<(u64, String)>,
    others: u64,
}

impl Text<'_, '_> {
    fn read(&mut self, mut input: impl BufRead) -> io::Result<()> {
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
                self.line(line.split('#').next().unwrap_or_default().trim());
            }
            bytes.clear();
        }
        Ok(())
    }

    fn line(&mut self, line: &str) {
        let (runs, has_words) = runs(line, self.lines);
        if !has_words && runs.iter().all(|run| run.digits.is_empty()) {
            return;
        }
        let mut used = false;
        for (index, Run { mut digits, stop }) in runs.into_iter().enumerate() {
            let (marker, bare) = (digits::marker_start(&digits), index == 0 && !has_words);
            self.found |= marker.is_some();
            if !bare || self.digits.is_empty() || self.prefixed && marker.is_some() {
                let narrow = bare && digits.get(..4).is_some_and(digits::is_ones);
                let Some(start) = marker.or(narrow.then_some(0)) else { continue };
                self.take(Some(None));
                self.prefixed = index > 0 || start > 0;
                let prefix: Vec<Digit> = digits.drain(..start).collect();
                if prefix.len() >= 4 && prefix.iter().all(|digit| digit.value == 0) {
                    self.digits = digits;
                    return self.take(Some(Some("tedd reads no dump with offsets; try `xxd -p`")));
                }
            }
            used = true;
            self.digits.extend(digits);
            let cause = stop.map(|c| format!("{c:?} is no hex digit"));
            self.take(cause.as_deref().map(Some));
        }
        if !used {
            self.take(Some(None));
            self.others += 1;
            let excerpt = || Printable(&line.chars().take(40).collect::<String>()).to_string();
            self.first_other.get_or_insert_with(|| (self.lines, excerpt()));
        }
    }

    fn take(&mut self, end: Option<Option<&str>>) {
        for found in digits::take(&mut self.digits, end) {
            match found {
                Found::Message(bytes) => {
                    if let Ok(Some(message)) = Message::first(&bytes, bgp::MAX_EXTENDED_LENGTH) {
                        self.message(message);
                    }
                }
                Found::Skipped { line, what } => {
                    self.recorder.summary.warn(format!("line {line}: skipped {what}"));
                }
            }
        }
    }

    fn message(&mut self, message: Message<'_>) {
        self.found = true;
        if self.recorder.summary.messages == 0 && message.kind == Type::Open {
            let router_id = Open::decode(message.body).ok().map(|open| open.router_id);
            self.stream.take_if(|old| old.open.as_ref().map(|open| open.router_id) != router_id);
        }
        let stream =
            self.stream.get_or_insert_with(|| Stream::new(Origin::File(self.name.to_owned())));
        let now = self.recorder.advance_untimed();
        self.recorder.message(stream, message, now);
    }
}

/// Words of hex digits with only spaces and the like between them.
#[derive(Default)]
struct Run {
    digits: Vec<Digit>,
    /// What ended it, if not the end of the line.
    stop: Option<char>,
}

/// The line's runs, and whether it has other words.
fn runs(text: &str, line: u64) -> (Vec<Run>, bool) {
    let (mut runs, mut run, mut has_words) = (Vec::new(), Run::default(), false);
    for piece in text.split_inclusive(|c: char| !c.is_alphanumeric()) {
        let whole = piece.trim_end_matches(|c: char| !c.is_alphanumeric());
        let word = whole.strip_prefix("0x").or(whole.strip_prefix("0X")).unwrap_or(whole);
        let bad = word.chars().find(|c| !c.is_ascii_hexdigit());
        let values = || word.chars().map_while(|c| c.to_digit(16));
        // A word such as `added` gives no digits, but a message with a slip in it must be named.
        if bad.is_none() || values().count() >= MARKER_DIGITS {
            let digit = |(at, value)| Digit { value: value as u8, begins_word: at == 0, line };
            run.digits.extend(values().enumerate().map(digit));
        }
        has_words |= bad.is_some();
        let is_gap = |c: &char| c.is_whitespace() || ",:-\"'\u{feff}".contains(*c);
        run.stop = bad.or(piece[whole.len()..].chars().find(|c| !is_gap(c)));
        if run.stop.is_some() && (runs.is_empty() || !run.digits.is_empty()) {
            runs.push(std::mem::take(&mut run));
        }
    }
    runs.extend((!run.digits.is_empty()).then_some(run));
    (runs, has_words)
}
