//! Text as editors and spreadsheets save it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::model::text::quoted;

pub struct Decoded {
    /// Its lines end in `\n`.
    pub text: String,
    /// Set if the encoding had to be guessed.
    pub doubt: Option<String>,
}

/// A byte order mark decides, and then `given`. Otherwise it is UTF-8 if it looks so, and else the
/// likeliest code page.
pub fn decode(mut bytes: Vec<u8>, given: Option<&'static Encoding>) -> Result<Decoded, String> {
    if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = bytes[..] {
        return Err("it is in UTF-32; save it as UTF-8".to_owned());
    }
    let marked = Encoding::for_bom(&bytes).map(|(encoding, length)| {
        bytes.drain(..length);
        encoding
    });
    let known =
        marked.or(given).or(unmarked_utf16(&bytes)).or(is_mostly_utf8(&bytes).then_some(UTF_8));
    let encoding = known.unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    });
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes);
    let line_of = |place: Option<usize>| text[..place.unwrap_or(0)].matches('\n').count() + 1;
    if is_damaged || text.contains('\0') {
        return Err(format!(
            "line {} is not {} text",
            line_of(text.find(['\u{fffd}', '\0'])),
            encoding.name()
        ));
    }
    let doubt = known.is_none().then(|| {
        let word = text
            .split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric())
            .find(|word| !word.is_ascii());
        let line = line_of(text.find(|c: char| !c.is_ascii()));
        format!(
            "it is not UTF-8, and was read as {}: line {line} has {}",
            encoding.name(),
            quoted(word.unwrap_or_default())
        )
    });
    let mut text = text.into_owned();
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    Ok(Decoded { text, doubt })
}

/// Text in a code page seldom has what UTF-8 would take for a character, so a few bad bytes among
/// many good ones are damage.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (good, bad) = bytes.utf8_chunks().fold((0, 0), |(good, bad), chunk| {
        (
            good + chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count(),
            bad + chunk.invalid().len(),
        )
    });
    good >= 2 * bad
}

/// Text that begins with ASCII has every other byte 0.
pub fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [9..127, 0, 9..127, 0, 9..127, 0, ..] => Some(UTF_16LE),
        [0, 9..127, 0, 9..127, 0, 9..127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Without the spaces around it, whether they show or not.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}')
    })
}
