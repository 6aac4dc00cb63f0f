//! A link from named values: the cells of a CSV row, or the data of a GraphML edge.

use std::net::IpAddr;

use crate::{
    api,
    formats::{
        columns::{COLUMNS, Column, NOTE_SEPARATOR, flag, items},
        quantity::{Dimension, Notation, is_in_bytes},
        text::trim,
    },
    model::LinkKey,
};

pub const MAX_VALUE_BYTES: usize = 32 << 10;

/// What a heading stands for.
#[derive(Clone, Copy)]
pub enum Meaning {
    /// With the factor for numbers without a unit, if the heading has one.
    Value(&'static Column, Option<f64>),
    Lbu(Option<f64>),
    Part(Part),
    /// tedd writes it, but works it out itself.
    Derived,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Id,
    From,
    To,
    Name,
    LocalAddresses,
    RemoteAddresses,
    LocalId,
    RemoteId,
    Topology,
    BothWays,
    Drained,
    Stale,
    Notes,
}

const PARTS: [(Part, &str); 13] = [
    (Part::Id, "id linkid"),
    (
        Part::From,
        "from source src local a aend nodea routera sitea fromnode fromrouter sourcenode localrouter",
    ),
    (
        Part::To,
        "to target dst dest destination remote b z bend zend nodeb nodez routerb routerz siteb sitez tonode torouter targetnode remoterouter",
    ),
    (Part::Name, "name label linkname linklabel circuit circuitid"),
    (Part::LocalAddresses, "localaddresses localaddress localip address"),
    (Part::RemoteAddresses, "remoteaddresses remoteaddress remoteip"),
    (Part::LocalId, "locallinkid"),
    (Part::RemoteId, "remotelinkid"),
    (Part::Topology, "topologyid"),
    (Part::BothWays, "bothways twoway bidirectional"),
    (Part::Drained, "drained"),
    (Part::Stale, "stale"),
    (Part::Notes, "notes"),
];
const DERIVED: [&str; 4] = ["protocol", "sources", "lrbupercent", "reservationusepercent"];

impl Meaning {
    /// Case, spaces and punctuation make no difference. A unit may follow the name.
    pub fn of(heading: &str) -> Option<Self> {
        let words: Vec<&str> = heading
            .split(|c: char| !c.is_alphanumeric() && !"%/".contains(c))
            .filter(|word| !word.is_empty())
            .collect();
        let (whole, last) = (words.concat().to_lowercase(), words.last()?);
        if let Some((part, _)) =
            PARTS.iter().find(|(_, names)| names.split(' ').any(|name| name == whole))
        {
            return Some(Self::Part(*part));
        }
        if DERIVED.contains(&whole.as_str()) {
            return Some(Self::Derived);
        }
        let unit_after = |name: &str, dimension: Option<Dimension>| match whole
            .strip_prefix(&name.replace(['_', ' '], ""))?
        {
            "" => Some(None),
            // The s of "delays" is no unit.
            unit if unit.len() == 1 && unit != "%" && last.len() > 1 || is_in_bytes(last) => None,
            unit => dimension?.factor(unit.strip_prefix("in").unwrap_or(unit)).map(Some),
        };
        // The Topology Zoo gives a link's speed in bits per second under this name.
        let zoo = COLUMNS
            .iter()
            .find(|column| whole == "linkspeedraw" && column.name == "max_bandwidth_bps");
        let value = |column: &'static Column| {
            column
                .words
                .iter()
                .find_map(|name| unit_after(name, column.dimension()))
                .map(|factor| Self::Value(column, factor))
        };
        let lbu = || {
            ["lbu", "utilization", "utilisation"]
                .iter()
                .find_map(|name| unit_after(name, Some(Dimension::Share)))
        };
        zoo.map(|column| Self::Value(column, Some(1.0)))
            .or_else(|| COLUMNS.iter().find_map(value))
            .or_else(|| lbu().map(Self::Lbu))
    }

    /// Two headings that give the same thing have the same name here.
    pub fn name(self) -> Option<String> {
        match self {
            Self::Value(column, _) => Some(column.name.to_owned()),
            Self::Lbu(_) => Some("lbu".to_owned()),
            Self::Part(part) => Some(format!("{part:?}")),
            Self::Derived => None,
        }
    }

    pub fn is(self, part: Part) -> bool {
        matches!(self, Self::Part(own) if own == part)
    }

    /// Whether its cells are single numbers, which may show the decimal mark.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Lbu(_)) || matches!(self, Self::Value(column, _) if !column.is_list())
    }
}

#[derive(Default)]
pub struct Row {
    link: api::Link,
    pub from: String,
    pub to: String,
    pub both_ways: Option<bool>,
    name: String,
    lbu: Option<f64>,
}

impl Row {
    /// The error says what was expected.
    pub fn set(&mut self, meaning: Meaning, text: &str, notation: Notation) -> Result<(), String> {
        let (text, link) = (trim(text), &mut self.link);
        if text.len() > MAX_VALUE_BYTES {
            return Err(format!("it is longer than {MAX_VALUE_BYTES} bytes"));
        }
        let is_one_of = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        let is_label = [Part::From, Part::To].into_iter().any(|part| meaning.is(part));
        if text.is_empty()
            || is_one_of(&["-", "–", "—", "n/a"])
            || !is_label && is_one_of(&["na", "nan", "null", "none"])
        {
            return Ok(());
        }
        let count = || Dimension::Count.read(text, None, notation).map(|number| number as u32);
        let addresses = || {
            // An interface's address often comes with its prefix length.
            let address = |item: &str| {
                item.split('/').next().unwrap_or(item).parse::<IpAddr>().map(|a| a.to_string())
            };
            items(text)
                .map(address)
                .collect::<Result<_, _>>()
                .map_err(|_| "expected IP addresses".to_owned())
        };
        match meaning {
            Meaning::Value(column, factor) => {
                column.read(text, factor, notation, link.attributes.get_or_insert_default())?
            }
            Meaning::Lbu(factor) => self.lbu = Some(Dimension::Share.read(text, factor, notation)?),
            Meaning::Derived => {}
            Meaning::Part(Part::Id) if text.parse::<LinkKey>().is_ok() => link.id = text.to_owned(),
            Meaning::Part(Part::Id) if text.matches(':').count() >= 2 && text.contains('_') => {
                return Err("expected a link id as `tedd links --ids` shows it".to_owned());
            }
            // People have their own ids for links.
            Meaning::Part(Part::Id) if self.name.is_empty() => self.name = text.to_owned(),
            Meaning::Part(Part::Id) => {}
            Meaning::Part(Part::From) => self.from = text.to_owned(),
            Meaning::Part(Part::To) => self.to = text.to_owned(),
            Meaning::Part(Part::Name) => self.name = text.to_owned(),
            Meaning::Part(Part::LocalAddresses) => link.local_addresses = addresses()?,
            Meaning::Part(Part::RemoteAddresses) => link.remote_addresses = addresses()?,
            Meaning::Part(Part::LocalId) => link.local_link_id = Some(count()?),
            Meaning::Part(Part::RemoteId) => link.remote_link_id = Some(count()?),
            Meaning::Part(Part::Topology) => link.topology_id = count()?,
            Meaning::Part(Part::BothWays) => self.both_ways = Some(flag(text)?),
            Meaning::Part(Part::Drained) => link.drained = flag(text)?,
            Meaning::Part(Part::Stale) => link.stale = flag(text)?,

            Meaning::Part(Part::Notes) => {
                link.notes = text.split(NOTE_SEPARATOR).map(str::to_owned).collect()
            }
        }
        Ok(())
    }

    pub fn key(&self) -> Option<LinkKey> {
        self.link.id.parse().ok()
    }

    /// Its nodes are left for the caller to fill in.
    pub fn finish(mut self) -> Result<api::Link, String> {
        let values = self.link.attributes.get_or_insert_default();
        if let Some(lbu) = self.lbu.filter(|_| values.utilized_bandwidth_bps.is_none()) {
            let maximum = values
                .max_bandwidth_bps
                .ok_or("it has a utilization, but no bandwidth that it is a share of")?;
            values.utilized_bandwidth_bps = Some(maximum * lbu / 100.0);
        }
        let details = (!self.name.is_empty())
            .then(|| api::LinkDetails { name: self.name, ..Default::default() });
        Ok(api::Link { details: details.map(Box::new), ..self.link })
    }
}
