//! A table with a link a row, as spreadsheets save it.

use std::collections::{BTreeSet, HashMap};

use csv::{ReaderBuilder, StringRecord};

use super::{
    Options,
    network::Network,
    row::{Meaning, Part, Row},
};
use crate::{
    formats::{
        quantity::{Notation, decimal_mark},
        text::trim,
        write::unguarded,
    },
    model::text::quoted,
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title and some remarks may stand above the header.
const MAX_ROWS_ABOVE: usize = 50;
const MAX_COLUMNS: usize = 16_384;
const MAX_CELL_BYTES: usize = 32 << 10;
/// No text has it. As a last row, it shows whether a quote was left open.
const END: &str = "\0";

pub struct Header {
    delimiter: u8,
    /// The number of rows before the first link.
    rows: usize,
    columns: Vec<(String, Option<Meaning>)>,
}

/// The first row that names both ends of a link, or its id and a value.
pub fn find_header(text: &str) -> Option<Header> {
    let with = |delimiter| {
        rows(text, delimiter).take(MAX_ROWS_ABOVE).enumerate().find_map(|(above, (_, row))| {
            let heading = |cell| (trim(cell).to_owned(), Meaning::of(cell));
            let columns: Vec<_> = row.iter().take(MAX_COLUMNS).map(heading).collect();
            let meanings = || columns.iter().filter_map(|(_, meaning)| *meaning);
            let has = |part| meanings().any(|meaning| meaning.is(part));
            let is_header = has(Part::From) && has(Part::To)
                || has(Part::Id) && meanings().any(Meaning::is_number);
            is_header.then_some(Header { delimiter, rows: above + 1, columns })
        })
    };
    DELIMITERS.into_iter().filter_map(with).min_by_key(|header| header.rows)
}

pub fn read(text: &str, options: Options, network: &mut Network) -> Result<(), String> {
    let header = find_header(text).ok_or_else(|| {
        let first = text.lines().map(trim).find(|line| !line.is_empty()).unwrap_or_default();
        format!(
            "it has no header row with the columns from and to, or id; it begins {}",
            quoted(first)
        )
    })?;
    header.check(network)?;
    let text = format!("{text}\n{END}");
    let links = || rows(&text, header.delimiter).skip(header.rows);
    let notation = options.decimal_mark.map_or_else(|| header.notation(links()), Notation::Decimal);
    let mut has_ids = false;
    for (number, cells) in links() {
        if cells.iter().eq([END]) {
            break;
        }
        if cells.iter().any(|cell| cell.ends_with(END)) {
            return Err(format!("row {number}: a quote is opened and never closed"));
        }
        let Some(row) =
            header.row(&cells, notation).map_err(|cause| format!("row {number}, {cause}"))?
        else {
            continue;
        };
        has_ids |= row.key().is_some();
        add(row, options, network).map_err(|cause| format!("row {number}: {cause}"))?;
    }
    if network.is_empty() {
        network.warnings.push("it has no links".to_owned());
    } else if !has_ids && !network.has_return() {
        let warning =
            "all its links are one-way, as a row is one direction; --both-ways makes each row two";
        network.warnings.push(warning.to_owned());
    }
    Ok(())
}

fn add(row: Row, options: Options, network: &mut Network) -> Result<(), String> {
    let (key, both_ways) = (row.key(), row.both_ways.unwrap_or(options.both_ways));
    let mut nodes = Vec::new();
    for (name, node, column) in
        [(&row.from, key.map(|key| key.local), "from"), (&row.to, key.map(|key| key.remote), "to")]
    {
        if name.is_empty() && node.is_none() {
            return Err(format!("it has nothing under {column}, and no link id"));
        }
        let node = node.unwrap_or_else(|| Network::key_of(name));
        if !name.is_empty() {
            network.mention(node, name)?;
        }
        nodes.push(node.to_string());
    }
    let mut link = row.finish()?;
    (link.remote_node, link.local_node) = (nodes.remove(1), nodes.remove(0));
    network.add_link(link, both_ways)
}

impl Header {
    fn check(&self, network: &mut Network) -> Result<(), String> {
        let mut seen = HashMap::new();
        for (heading, meaning) in &self.columns {
            if let Some(first) =
                meaning.and_then(Meaning::name).and_then(|name| seen.insert(name, heading))
            {
                return Err(format!(
                    "the columns {} and {} give the same thing; remove or rename one",
                    quoted(first),
                    quoted(heading)
                ));
            }
        }
        let unknown = self
            .columns
            .iter()
            .filter(|(heading, meaning)| meaning.is_none() && !heading.is_empty());
        let unknown: Vec<String> = unknown.take(20).map(|(heading, _)| quoted(heading)).collect();
        network.warnings.extend(
            (!unknown.is_empty())
                .then(|| format!("skipped the unknown columns {}", unknown.join(", "))),
        );
        Ok(())
    }

    /// A number such as `2,5` shows it. Otherwise, semicolons are a sign of decimal commas.
    fn notation(&self, rows: impl Iterator<Item = (usize, StringRecord)>) -> Notation {
        let mut marks = BTreeSet::new();
        for (_, row) in rows {
            let numbers = row
                .iter()
                .zip(&self.columns)
                .filter(|(_, (_, meaning))| meaning.is_some_and(Meaning::is_number));
            marks.extend(numbers.filter_map(|(cell, _)| decimal_mark(cell)));
        }
        match marks.into_iter().collect::<Vec<_>>()[..] {
            [] => Notation::Likely(if self.delimiter == b';' { ',' } else { '.' }),
            [mark] => Notation::Decimal(mark),
            _ => Notation::Mixed,
        }
    }

    /// `None` for a row that is empty, a remark, or the header again.
    fn row(&self, cells: &StringRecord, notation: Notation) -> Result<Option<Row>, String> {
        let filled: Vec<&str> = cells.iter().map(trim).filter(|cell| !cell.is_empty()).collect();
        let headings = self
            .columns
            .iter()
            .map(|(heading, _)| heading.as_str())
            .filter(|heading| !heading.is_empty());
        let is_remark = cells.get(0).is_some_and(|first| first.starts_with('#'))
            && (filled.len() == 1 || filled[0].starts_with("# "));
        if filled.is_empty() || is_remark || filled.iter().copied().eq(headings) {
            return Ok(None);
        }
        let mut row = Row::default();
        for (place, cell) in cells.iter().map(trim).enumerate().filter(|(_, cell)| !cell.is_empty())
        {
            let Some((heading, meaning)) = self.columns.get(place) else {
                let advice = "a comma in a number or a name needs quotes around it";
                return Err(format!(
                    "column {}: {} has no heading; {advice}",
                    place + 1,
                    quoted(cell)
                ));
            };
            let result = match meaning {
                Some(_) if cell.len() > MAX_CELL_BYTES => {
                    Err(format!("it is longer than {MAX_CELL_BYTES} bytes"))
                }
                Some(meaning) => row.set(*meaning, unguarded(cell), notation),
                None => Ok(()),
            };
            result.map_err(|cause| {
                let advice = match () {
                    () if cause.contains("no unit") => ", in the cell or in the heading",
                    () if cause.contains("a thousandth") => ", or give --decimal-mark",
                    () => "",
                };
                format!("column {}: cannot use {}: {cause}{advice}", quoted(heading), quoted(cell))
            })?;
        }
        Ok(Some(row))
    }
}

/// Each with its number in a spreadsheet, where an empty line is a row too.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let mut number = 0;
    // The text is UTF-8 and in memory, so no row can fail.
    reader.into_records().flatten().map(move |row| {
        let start = row.position().map_or(0, |position| position.byte() as usize);
        number += 1 + text.bytes().skip(start).take_while(|&byte| byte == b'\n').count();
        (number, row)
    })
}
