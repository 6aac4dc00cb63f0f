//! `[paths]` and `[paths.expand]`.

use std::time::Duration;

use serde::Deserialize;

use super::{
    error::{Cause, Result},
    values::{Int, Size, Timespan},
};
use crate::{
    compute::Limits,
    server::paths::{ExpandCodes, Settings},
    wire::ero::{ASSIGNED_TYPES, DraftTypes},
};

/// The most searches at once. They share the runtime's 512 blocking threads with other work.
const MAX_SEARCHES: u64 = 256;

type SubobjectType = Int<u8, 0, 127>;
type ErrorValue = Int<u16, 0, 65535>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    max_time: Option<Timespan>,
    max_memory: Option<Size>,
    max_searches: Option<Int<usize, 1, MAX_SEARCHES>>,
    expand: Expand,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Expand {
    objective_type: Option<SubobjectType>,
    bound_type: Option<SubobjectType>,
    unsupported_objective_value: Option<ErrorValue>,
    forbidden_objective_value: Option<ErrorValue>,
    unmet_bound_value: Option<ErrorValue>,
    missed_bound_value: Option<ErrorValue>,
    allowed_objectives: Option<Vec<Int<u8, 0, 255>>>,
}

impl Section {
    pub fn validate(self) -> Result<Settings> {
        let default = Limits::default();
        let max_bytes = self.max_memory.map(|size| size.0.try_into().unwrap_or(usize::MAX));
        let limits = Limits {
            max_time: self.max_time.map_or(default.max_time, |time| time.0),
            max_bytes: max_bytes.unwrap_or(default.max_bytes),
            max_searches: self.max_searches.map_or(default.max_searches, |count| count.0),
        };
        let codes = self.expand.validate()?;
        // The search must end before the call does, which times out after 60s.
        if !(Duration::from_millis(1)..=Duration::from_secs(50)).contains(&limits.max_time) {
            Err(Cause::expected("1ms to 50s").of("paths.max_time"))
        } else if limits.max_bytes < 1_000_000 {
            Err(Cause::expected("1MB or more").of("paths.max_memory"))
        } else {
            Ok(Settings { limits, codes })
        }
    }
}

impl Expand {
    fn validate(self) -> Result<ExpandCodes> {
        let default = ExpandCodes::default();
        let kind = |given: Option<SubobjectType>, default: u8, key: &str| match given {
            Some(Int(kind)) if ASSIGNED_TYPES.contains(&kind) => {
                let form = format!("a type other than the standard ones, {ASSIGNED_TYPES:?}");
                Err(Cause::expected(form).at("paths.expand", key))
            }
            _ => Ok(given.map_or(default, |kind| kind.0)),
        };
        let types = DraftTypes {
            objective: kind(self.objective_type, default.types.objective, "objective_type")?,
            bound: kind(self.bound_type, default.types.bound, "bound_type")?,
        };
        if types.objective == types.bound {
            let cause = Cause::Rule("gives both subobjects the same type", "change one");
            return Err(cause.of("paths.expand"));
        }
        let supported = default.allowed_objectives;
        let allowed =
            self.allowed_objectives.map(|codes| Vec::from_iter(codes.iter().map(|code| code.0)));
        if let Some(index) = allowed.iter().flatten().position(|code| !supported.contains(code)) {
            let cause = Cause::expected(format!("one of the supported codes, {supported:?}"));
            return Err(cause.of(format!("paths.expand.allowed_objectives[{index}]")));
        }
        let or = |given: Option<ErrorValue>, default| given.map_or(default, |value| value.0);
        let unsupported = self.unsupported_objective_value;
        Ok(ExpandCodes {
            types,
            unsupported_objective: or(unsupported, default.unsupported_objective),
            forbidden_objective: or(self.forbidden_objective_value, default.forbidden_objective),
            unmet_bound: or(self.unmet_bound_value, default.unmet_bound),
            missed_best_effort_bound: or(self.missed_bound_value, default.missed_best_effort_bound),
            allowed_objectives: allowed.unwrap_or(supported),
        })
    }
}
