//! The keys of `[[bgp.consumer]]`, and the rules for those that a peer lacks.

use std::{net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use serde::Deserialize;

use super::{
    error::{Cause, Result},
    values::{Asn, Description, Int, IntOrString, Prefix, Timespan},
};
use crate::{
    api::{self, convert, enum_names},
    bgp::outbound::{Drained, FeedSettings, Mapping, TeMetric, Unreserved},
    model::{ObjectKind, Protocol},
    ted::Filter,
};

/// A longer batch would leave a PCE routing over failed links for too long.
const MAX_BATCH: Duration = Duration::from_secs(3600);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    pub address: Option<Prefix>,
    description: Description,
    pub asn: Option<Asn>,
    pub passive: bool,
    pub port: Option<Int<u16, 1, 65535>>,
    pub local_address: Option<IpAddr>,
    pub password_file: Option<PathBuf>,
    pub ttl_security: Option<Int<u8, 1, 255>>,
    pub hold_time: Option<Timespan>,
    pub send_hold_time: Option<Timespan>,
    pub connect_retry: Option<Timespan>,
    pub stale_time: Option<Timespan>,
    te_metric: TeMetric,
    unreserved: Unreserved,
    drained: Drained,
    batch: Option<Timespan>,
    no_advertise: Option<bool>,
    protocols: Vec<String>,
    areas: Vec<IntOrString>,
    topologies: Vec<Int<u16, 0, 4095>>,
    kinds: Vec<String>,
}

impl Section {
    pub fn feed(&self, table: &str) -> Result<FeedSettings> {
        let default = FeedSettings::default();
        let batch = self.batch.map_or(default.batch, |time| time.0);
        if batch > MAX_BATCH {
            return Err(Cause::expected("0s to 1h").at(table, "batch"));
        }
        Ok(FeedSettings {
            mapping: Mapping {
                te_metric: self.te_metric,
                unreserved: self.unreserved,
                drained: self.drained,
            },
            filter: Arc::new(self.filter(table)?),
            batch,
            no_advertise: self.no_advertise.unwrap_or(default.no_advertise),
            description: self.description.0.clone(),
        })
    }

    fn filter(&self, table: &str) -> Result<Filter> {
        let mut filter = Filter::default();
        let wrong =
            |key: &str, index: usize, cause: Cause| cause.at(table, &format!("{key}[{index}]"));
        for (index, name) in self.protocols.iter().enumerate() {
            let named = enum_names::protocols(name)
                .map_err(|error| wrong("protocols", index, Cause::Library(error.to_string())))?;
            let is_named = |protocol: &Protocol| named.contains(&convert::protocol(*protocol));
            filter.protocols.extend((0..=u8::MAX).map(Protocol).filter(is_named));
        }
        for (index, area) in self.areas.iter().enumerate() {
            let form = r#"an OSPF or IS-IS area, such as "0.0.0.1" or "49.0001""#;
            let area = area.0.parse().map_err(|_| wrong("areas", index, Cause::expected(form)))?;
            filter.areas.push(area);
        }
        for (index, name) in self.kinds.iter().enumerate() {
            let kind = enum_names::kind(name)
                .map_err(|error| wrong("kinds", index, Cause::Library(error.to_string())))?;
            filter.kinds.push(match kind {
                api::ObjectKind::Link => ObjectKind::Link,
                api::ObjectKind::Prefix => ObjectKind::Prefix,
                api::ObjectKind::Srv6Sid => ObjectKind::Sid,
                api::ObjectKind::Node | api::ObjectKind::Unspecified => ObjectKind::Node,
            });
        }
        filter.topologies.extend(self.topologies.iter().map(|id| id.0));
        Ok(filter)
    }
}
