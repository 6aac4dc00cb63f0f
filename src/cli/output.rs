//! Standard output: lines, tables and JSON, with routers' text made harmless.

use std::{
    fmt::Display,
    fs::File,
    io::{self, BufWriter, Write},
    iter::repeat_n,
    os::fd::AsFd,
};

use serde::Serialize;
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::{
    api::json,
    model::text::{Printable, is_active},
};

pub struct Output(BufWriter<Box<dyn Write + Send>>);

/// The reader has had enough, as `head` does. That is no error.
pub fn is_closed(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

impl Output {
    pub fn new() -> Self {
        // `Stdout` searches all that is written for line breaks.
        let out: Box<dyn Write + Send> = match io::stdout().as_fd().try_clone_to_owned() {
            Ok(descriptor) => Box::new(File::from(descriptor)),
            Err(_) => Box::new(io::stdout()),
        };
        Self(BufWriter::with_capacity(64 << 10, out))
    }

    /// For tedd's own words.
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self.0, "{text}")
    }

    /// For a line that may hold others' text.
    pub fn text(&mut self, text: &str) -> io::Result<()> {
        self.line(Printable(text))
    }

    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        json::write(&mut self.0, value)?;
        self.line("")
    }

    pub fn table(&mut self, table: Table) -> io::Result<()> {
        let mut columns: Vec<_> = table.0.into_iter().filter(|column| column.shown).collect();
        let has_titles = columns.iter().any(|column| !column.title.is_empty());
        for column in &mut columns {
            let active = column.cells.iter_mut().filter(|cell| cell.contains(is_active));
            active.for_each(|cell| *cell = Printable(cell).to_string());
            column.cells.splice(..0, has_titles.then(|| column.title.to_owned()));
        }
        let width =
            |column: &Column| column.cells.iter().map(|cell| cell.width()).max().unwrap_or(0);
        let (widths, mut line): (Vec<usize>, _) =
            (columns.iter().map(width).collect(), String::new());
        for row in 0..columns.first().map_or(0, |column| column.cells.len()) {
            line.clear();
            for (Column { cells, flush_right, .. }, width) in columns.iter().zip(&widths) {
                let room = width - cells[row].width();
                let before = if *flush_right { room } else { 0 };
                line.extend(repeat_n(' ', before));
                line.push_str(&cells[row]);
                line.extend(repeat_n(' ', room - before + 2));
            }
            self.line(line.trim_end())?;
        }
        Ok(())
    }

    /// For a writer that makes others' text harmless itself.
    pub fn writer(&mut self) -> &mut dyn Write {
        &mut self.0
    }

    /// For JSON that is made already.
    pub fn bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    /// Names on the left and values on the right. Pairs without a value are left out.
    pub fn facts(&mut self, mut facts: Vec<(String, String)>) -> io::Result<()> {
        facts.retain(|(_, value)| !value.is_empty());
        let table = Table::new().text("", &facts, |(name, _)| format!("  {name}"));
        self.table(table.text("", &facts, |(_, value)| value.clone()))
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A table, built column by column from the same rows.
pub struct Table(Vec<Column>);

struct Column {
    title: &'static str,
    flush_right: bool,
    cells: Vec<String>,
    shown: bool,
}

impl Table {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn text<T>(mut self, title: &'static str, rows: &[T], cell: impl Fn(&T) -> String) -> Self {
        let cells = rows.iter().map(cell).collect();
        self.0.push(Column { title, flush_right: false, cells, shown: true });
        self
    }

    /// A column of figures, with `-` for those that are absent.
    pub fn figures<T>(
        self,
        title: &'static str,
        rows: &[T],
        cell: impl Fn(&T) -> Option<String>,
    ) -> Self {
        self.text(title, rows, |row| or_dash(cell(row))).edit(|column| column.flush_right = true)
    }

    /// Leaves out the last column unless `shown`.
    pub fn only_if(self, shown: bool) -> Self {
        self.edit(|column| column.shown = shown)
    }

    /// Leaves out the last column if it says the same in every row.
    pub fn if_varied(self) -> Self {
        self.edit(|column| column.shown = column.cells.windows(2).any(|pair| pair[0] != pair[1]))
    }

    /// Leaves out the last column if it says nothing.
    pub fn if_any(self) -> Self {
        self.edit(|column| {
            column.shown = column.cells.iter().any(|cell| !matches!(cell.as_str(), "" | "-"))
        })
    }

    fn edit(mut self, edit: impl FnOnce(&mut Column)) -> Self {
        self.0.last_mut().map(edit);
        self
    }
}

pub fn or_dash(value: Option<String>) -> String {
    value.unwrap_or_else(|| "-".to_owned())
}

/// The words whose condition holds, joined by commas.
pub fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    flags.iter().filter(|(set, _)| *set).map(|(_, word)| *word).collect::<Vec<_>>().join(",")
}

/// Any message as facts, a line for each field or for each message in a list.
pub fn facts_of(message: &impl Serialize) -> Vec<(String, String)> {
    fn inline(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => items.iter().map(inline).collect::<Vec<_>>().join(" "),
            Value::Object(fields) => {
                let parts = fields
                    .iter()
                    .map(|(name, value)| (name.replace('_', " "), inline(value), value));
                let words =
                    parts.filter(|(_, text, _)| !text.is_empty()).map(|(name, text, value)| {
                        match value {
                            Value::Bool(true) => name,
                            Value::Object(_) => format!("{name} ({text})"),
                            _ => {
                                format!("{name} {}", text.trim_start_matches("ADJACENCY_SID_KIND_"))
                            }
                        }
                    });
                words.collect::<Vec<_>>().join(", ")
            }
            Value::Bool(false) | Value::Null => String::new(),
            other => other.to_string(),
        }
    }
    let Ok(Value::Object(fields)) = serde_json::to_value(message) else { return Vec::new() };
    let lines = |(name, value): (&String, &Value)| {
        let apart = value.as_array().filter(|items| items.iter().any(Value::is_object));
        let values = apart.map_or(std::slice::from_ref(value), Vec::as_slice);
        values.iter().map(|value| (name.replace('_', " "), inline(value))).collect::<Vec<_>>()
    };
    fields.iter().flat_map(lines).collect()
}
