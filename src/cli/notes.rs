//! Shows the notes of many objects so that harmless ones do not hide the others.

use std::{collections::BTreeMap, io};

use super::output::Output;
use crate::model::is_harmless_note;

/// Whether a table flags an object with these notes.
pub fn need_attention(notes: &[String]) -> bool {
    !notes.iter().all(|note| is_harmless_note(note))
}

/// Prints the objects' notes. A harmless one that several objects share gets one line, with their
/// number. `plural` says what the objects are.
pub fn print<T>(
    objects: &[T],
    plural: &str,
    name: impl Fn(&T) -> String,
    notes: impl Fn(&T) -> &[String],
    out: &mut Output,
) -> io::Result<()> {
    let mut harmless = BTreeMap::<&str, (&T, usize)>::new();
    for object in objects {
        for note in notes(object) {
            if is_harmless_note(note) {
                harmless.entry(note).or_insert((object, 0)).1 += 1;
            } else {
                out.escaped_line(&format!("{}: {note}", name(object)))?;
            }
        }
    }
    for (note, (first, count)) in harmless {
        let subject = if count == 1 { name(first) } else { format!("{count} {plural}") };
        out.escaped_line(&format!("{subject}: {note}"))?;
    }
    Ok(())
}
