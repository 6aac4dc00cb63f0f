//! `[bmp]`.

use std::net::Ipv4Addr;

use serde::Deserialize;

use super::{
    error::{Cause, Result},
    values::{Address, Asn, Count, Prefix, Timespan},
};
use crate::{
    bgp::{DEFAULT_MAX_OBJECTS, DEFAULT_STALE_TIME},
    collect::bmp::{Policy, Settings},
    ted::DEFAULT_END_OF_RIB_WAIT,
};

/// The port that most stations use. BMP has no assigned port.
const PORT: u16 = 11019;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    listen: Option<Address>,
    allow: Vec<Prefix>,
    default_asn: Option<Asn>,
    stale_time: Option<Timespan>,
    end_of_rib_wait: Option<Timespan>,
    max_objects: Option<Count<u32>>,
}

impl Section {
    pub fn validate(self, producer_id: Option<Ipv4Addr>) -> Result<Settings> {
        if self.allow.is_empty() {
            return Err(Cause::NO_ALLOWED_ROUTERS.of("bmp.allow"));
        }
        Ok(Settings {
            listen: self.listen.map_or((Ipv4Addr::UNSPECIFIED, PORT).into(), |listen| listen.0),
            policy: Policy {
                allow: self.allow.iter().map(|prefix| prefix.0).collect(),
                default_asn: self.default_asn.map(|asn| asn.0),
                producer_id,
            },
            stale_time: self.stale_time.map_or(DEFAULT_STALE_TIME, |time| time.0),
            end_of_rib_wait: self.end_of_rib_wait.map_or(DEFAULT_END_OF_RIB_WAIT, |time| time.0),
            max_objects: self.max_objects.map_or(DEFAULT_MAX_OBJECTS, |count| count.0),
        })
    }
}
