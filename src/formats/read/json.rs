//! A snapshot as tedd prints it. Each object is checked as it is read, so a wrong file fails early.

use std::fmt;

use prost::Message;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde_json::value::RawValue;

use super::network::Network;
use crate::{
    api::{self, parse},
    model::{Advert, Observation, text::quoted},
};

/// No object from a router is larger, and a gRPC message has room for it.
const MAX_OBJECT_BYTES: usize = 256 << 10;
const MAX_OBJECT_TEXT: usize = 4 << 20;

pub fn read(text: &str, network: &mut Network) -> Result<(), String> {
    let mut json = serde_json::Deserializer::from_str(text);
    let has_lists = de::Deserializer::deserialize_map(&mut json, Snapshot(network))
        .and_then(|has| json.end().map(|()| has));
    match has_lists {
        Ok(true) => Ok(()),
        Ok(false) => {
            Err("it is JSON without nodes or links; expected what `tedd snapshot` prints"
                .to_owned())
        }
        Err(error) if error.is_data() => Err(error.to_string()),
        Err(error) => Err(format!("it is not one whole JSON document: {error}")),
    }
}

struct Snapshot<'a>(&'a mut Network);

impl<'de> Visitor<'de> for Snapshot<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a snapshot")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<bool, A::Error> {
        let mut has_lists = false;
        while let Some(name) = map.next_key::<String>()? {
            let add: Add = match name.as_str() {
                "nodes" => |network, text| {
                    let node: api::Node = message(text, network)?;
                    let (stale, (key, node)) = (node.stale, parse::node(node)?);
                    network.add_node(key, node, stale)
                },
                "links" => |network, text| {
                    let link = message(text, network)?;
                    network.add_link(link, false)
                },
                "prefixes" => |network, text| {
                    let prefix: api::Prefix = message(text, network)?;
                    let (stale, (key, prefix)) = (prefix.stale, parse::prefix(prefix)?);
                    network.add(Observation::Prefix(Advert::named(key, prefix, stale)))
                },
                "srv6_sids" | "srv6Sids" => |network, text| {
                    let sid: api::Srv6Sid = message(text, network)?;
                    let (stale, (key, sid)) = (sid.stale, parse::srv6_sid(sid)?);
                    network.add(Observation::Sid(Advert::named(key, sid, stale)))
                },
                _ => {
                    if !["epoch", "version", "time", "synced"].contains(&name.as_str()) {
                        warn_of(&name, self.0);
                    }
                    map.next_value::<IgnoredAny>()?;
                    continue;
                }
            };
            map.next_value_seed(List { name: &name, add, network: self.0 })?;
            has_lists = true;
        }
        Ok(has_lists)
    }
}

type Add = fn(&mut Network, &str) -> Result<(), String>;

struct List<'a> {
    name: &'a str,
    add: Add,
    network: &'a mut Network,
}

impl<'de> DeserializeSeed<'de> for List<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for List<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a list of {}", self.name)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        for place in 0u64.. {
            let Some(item) = items.next_element::<&RawValue>()? else { break };
            (self.add)(self.network, item.get()).map_err(|cause| {
                de::Error::custom(format!("{}[{place}]: {cause}; it ends", self.name))
            })?;
        }
        Ok(())
    }
}

/// A later release may have written it.
fn warn_of(field: &str, network: &mut Network) {
    network.warn(format!("skipped the unknown field {}", quoted(field)));
}

fn message<T: DeserializeOwned + Message>(text: &str, network: &mut Network) -> Result<T, String> {
    let too_large = || format!("it is larger than {} KiB", MAX_OBJECT_BYTES >> 10);
    if text.len() > MAX_OBJECT_TEXT {
        return Err(too_large());
    }
    let skip = |path: serde_ignored::Path<'_>| {
        warn_of(path.to_string().rsplit('.').next().unwrap_or_default(), network)
    };
    let message: T =
        serde_ignored::deserialize(&mut serde_json::Deserializer::from_str(text), skip).map_err(
            |error| {
                let cause = error.to_string();
                cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause).replace(
                    "data did not match any variant of untagged enum Content",
                    "a number is not of its field's kind or range",
                )
            },
        )?;
    if message.encoded_len() > MAX_OBJECT_BYTES { Err(too_large()) } else { Ok(message) }
}
