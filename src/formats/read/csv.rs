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
        quantity::{Notation, decimal_mark, is_doubtful},
        text::trim,
        write::unguarded,
    },
    model::{LinkKey, text::quoted},
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title and some remarks may stand above the header.
const MAX_ROWS_ABOVE: usize = 50;
const MAX_COLUMNS: usize = 16_384;

/// No text has it. As a last row, it shows whether a quote was left open.
const END: &str = "\0";

pub struct Header {
    delimiter: u8,
    /// The number of rows before the first link.
    rows: usize,
    columns: Vec<(String, Option<Meaning>)>,
}

/// What all rows together show.
#[derive(Clone, Copy)]
struct Style {
    notation: Notation,
    /// The most cells that a row may have.
    width: usize,
}

/// The first row that names both ends of a link, or its id and a value. One that is a remark counts
/// only if there is no other.
pub fn find_header(text: &str) -> Option<Header> {
    let with = |delimiter| {
        rows(text, delimiter).take(MAX_ROWS_ABOVE).enumerate().filter_map(
            move |(above, (_, row))| {
                let heading = |cell| (trim(cell).to_owned(), Meaning::of(cell));
                let columns: Vec<_> = row.iter().take(MAX_COLUMNS).map(heading).collect();
                let meanings = || columns.iter().filter_map(|(_, meaning)| *meaning);
                let has = |part| meanings().any(|meaning| meaning.is(part));
                let is_header = has(Part::From) && has(Part::To)
                    || has(Part::Id) && meanings().any(Meaning::is_number);
                is_header.then_some((
                    starts_remark(&row) && row[0].len() > 1,
                    Header { delimiter, rows: above + 1, columns },
                ))
            },
        )
    };
    let headers = DELIMITERS.into_iter().flat_map(with);
    headers.min_by_key(|(is_remark, header)| (*is_remark, header.rows)).map(|(_, header)| header)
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
    let style = header.survey(links(), options.decimal_mark, &mut network.warnings);
    let mut has_ids = false;
    for (number, cells) in links() {
        if cells.iter().eq([END]) {
            break;
        }
        if cells.iter().any(|cell| cell.ends_with(END)) {
            return Err(format!("row {number}: a quote is opened and never closed"));
        }
        if !header.is_link(&cells) {
            continue;
        }
        let row = header.row(&cells, style).map_err(|cause| format!("row {number}, {cause}"))?;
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
        if key.is_some_and(|key| {
            key.local != key.remote
                && [key.local, key.remote]
                    .iter()
                    .any(|end| *end != node && *end == Network::key_of(name))
        }) {
            return Err(format!(
                "{} is under {column}, but its id has it at the other end",
                quoted(name)
            ));
        }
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

    /// Looks at all rows, for what one of them cannot show.
    fn survey(
        &self,
        rows: impl Iterator<Item = (usize, StringRecord)>,
        given: Option<char>,
        warnings: &mut Vec<String>,
    ) -> Style {
        let (mut marks, mut doubtful, mut width) = (BTreeSet::new(), None, None::<usize>);
        for (number, row) in rows.filter(|(_, row)| self.is_link(row) && row.iter().ne([END])) {
            width = Some(width.map_or(row.len(), |least| least.min(row.len())));
            for (cell, (heading, meaning)) in row.iter().zip(&self.columns) {
                if meaning.is_some_and(Meaning::is_number) {
                    marks.extend(decimal_mark(cell));
                    doubtful =
                        doubtful.or_else(|| is_doubtful(cell).then(|| (number, cell.to_owned())));
                } else if cell.contains('\n')
                    && cell.matches(char::from(self.delimiter)).count() + 1 >= self.columns.len()
                    && warnings.len() < 10
                {
                    warnings.push(format!("row {number}, column {}: quotes join what look like several rows into one cell", quoted(heading)));
                }
            }
        }
        // A number such as `2,5` shows the mark. Otherwise the delimiter hints at it.
        let notation = match (given, &Vec::from_iter(marks)[..], self.delimiter) {
            (Some(mark), ..) | (_, &[mark], _) => Notation::Decimal(mark),
            (_, [], b',') => Notation::Likely('.'),
            (_, [], b';') => Notation::Likely(','),
            _ => Notation::Mixed,
        };
        if let Some((number, cell)) = doubtful.filter(|_| notation == Notation::Likely(',')) {
            warnings.push(format!("no number shows whether a comma is a decimal mark, so check {} in row {number}; --decimal-mark settles it", quoted(&cell)));
        }
        Style { notation, width: width.unwrap_or(0).max(self.columns.len()) }
    }

    /// Whether the row is not empty, a remark, or the header again.
    fn is_link(&self, cells: &StringRecord) -> bool {
        let filled = || cells.iter().map(trim).filter(|cell| !cell.is_empty());
        let headings = self
            .columns
            .iter()
            .map(|(heading, _)| heading.as_str())
            .filter(|heading| !heading.is_empty());
        // A link's own name or number may begin with a hash.
        let names_router =
            self.columns[0].1.is_some_and(|first| first.is(Part::From) || first.is(Part::To));
        let is_link_id = || trim(&cells[0][1..]).parse::<LinkKey>().is_ok();
        let is_remark =
            starts_remark(cells) && (names_router || filled().count() == 1 || is_link_id());
        filled().next().is_some() && !is_remark && filled().ne(headings)
    }

    fn row(&self, cells: &StringRecord, style: Style) -> Result<Row, String> {
        const QUOTES: &str = "a comma in a number or a name needs quotes around it";
        if cells.len() > style.width {
            return Err(format!(
                "column {}: the row has more cells than the header; {QUOTES}",
                cells.len()
            ));
        }
        let mut row = Row::default();
        for (place, cell) in
            cells.iter().map(unquoted).enumerate().filter(|(_, cell)| !cell.is_empty())
        {
            let (heading, meaning) = self
                .columns
                .get(place)
                .map_or(("", None), |(heading, meaning)| (heading, *meaning));
            // A first column without a heading numbers the rows.
            if heading.is_empty() && place > 0 && cell.starts_with(|c: char| c.is_ascii_digit())
                || place >= self.columns.len()
            {
                return Err(format!(
                    "column {}: {} has no heading; {QUOTES}",
                    place + 1,
                    quoted(cell)
                ));
            }
            let result = match meaning {
                None => Ok(()),
                Some(_) if cell.contains('\n') => {
                    Err("it has a line break; is a quote astray?".to_owned())
                }
                Some(_) if cells[place].starts_with(' ') && cell.starts_with('"') => {
                    Err("it has a space before its quote".to_owned())
                }
                Some(_) if is_error(cell) => Err("it is a spreadsheet's error".to_owned()),
                Some(meaning) => row.set(meaning, unguarded(cell), style.notation),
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
        Ok(row)
    }
}

/// The reader takes a quote after a space for text.
fn unquoted(cell: &str) -> &str {
    let inner = trim(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    trim(inner.filter(|_| cell.starts_with(' ')).unwrap_or(cell))
}

fn starts_remark(cells: &StringRecord) -> bool {
    cells.get(0).is_some_and(|first| first.starts_with('#') && !is_error(first))
}

/// Such as `#N/A` and `#REF!`, in any language.
fn is_error(cell: &str) -> bool {
    let word = cell
        .strip_prefix('#')
        .filter(|word| !word.contains(|c: char| c.is_lowercase() || c == ' '));
    word.is_some_and(|word| word.ends_with(['!', '?']) || ["N/A", "NV", "N/D"].contains(&word))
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
