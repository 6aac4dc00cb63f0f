//! Turns the PCE's LSPs, status and errors into messages.

use std::{collections::BTreeMap, net::IpAddr};

use tonic::{Code, Status};

use crate::{
    api::{self, LspHealth, compute_path_response::Result as PathResult},
    model::Routers,
    path::{Exclusions, Graph, Policy},
    pce::{
        Found, Health, InitiateError, Lsp, NoRoute, PccStatus, Pce, REQUEST_OUTCOMES,
        UPDATE_REASONS,
    },
    server::paths::{
        no_path, request,
        response::{self, ResponseBuilder},
    },
    server::peer_descriptions::Descriptions,
    util::{clock, units},
    wire::pcep::PathSetupType,
};

pub fn status(pce: &Pce, descriptions: &Descriptions) -> api::PcepStatus {
    let mut pccs = BTreeMap::new();
    for pcc in pce.status() {
        pccs.insert(pcc.stats.address, pcc_status(pcc, descriptions));
    }
    for address in pce.settings().listed_routers() {
        pccs.entry(address).or_insert_with(|| unseen_pcc(address, descriptions));
    }
    api::PcepStatus { pccs: pccs.into_values().collect() }
}

/// A router in the settings that has never connected, or so long ago that the PCE has evicted it.
fn unseen_pcc(address: IpAddr, descriptions: &Descriptions) -> api::PccStatus {
    api::PccStatus {
        address: address.to_string(),
        description: descriptions.of_pcc(address).unwrap_or_default().to_owned(),
        requests: REQUEST_OUTCOMES.map(|outcome| (outcome.to_owned(), 0)).into(),
        updates: UPDATE_REASONS.map(|reason| (reason.to_owned(), 0)).into(),
        ..Default::default()
    }
}

fn pcc_status(status: PccStatus, descriptions: &Descriptions) -> api::PccStatus {
    let stats = status.stats;
    let (last_error_time, last_error) = stats.last_error.unzip();
    api::PccStatus {
        address: stats.address.to_string(),
        description: descriptions.of_pcc(stats.address).unwrap_or_default().to_owned(),
        up: status.is_up,
        since: Some(stats.since.wall.into()),
        session: status.capabilities,
        synced: status.is_synced,
        lsps: status.lsps,
        delegated_lsps: status.delegated_lsps,
        stranded_lsps: status.stranded_lsps,
        pending_requests: status.pending_requests,
        requests: REQUEST_OUTCOMES.map(str::to_owned).into_iter().zip(stats.requests).collect(),
        updates: UPDATE_REASONS.map(str::to_owned).into_iter().zip(stats.updates).collect(),
        errors_sent: stats.errors_sent,
        errors_received: stats.errors_received,
        sessions: stats.sessions,
        last_error: last_error.unwrap_or_default(),
        last_error_time: last_error_time.map(|time| time.wall.into()),
        last_no_path: stats.last_no_path,
    }
}

pub fn lsp(lsp: &Lsp, names: &Routers) -> api::Lsp {
    let state = &lsp.state;
    let setup =
        if state.setup == PathSetupType::SR { api::SetupType::Sr } else { api::SetupType::RsvpTe };
    let health = match lsp.health() {
        Health::Unknown => LspHealth::Unspecified,
        Health::Ok => LspHealth::Ok,
        Health::Broken => LspHealth::Broken,
        Health::Lost => LspHealth::Lost,
        Health::Ecmp => LspHealth::Spread,
    };
    let path_and_violations = lsp.evaluation.as_ref().and_then(|evaluation| {
        let values = evaluation.values?;
        let path = api::Path {
            links: evaluation.links.iter().map(|link| link.key.to_string()).collect(),
            stale: evaluation.links.iter().any(|link| link.stale),
            ..response::totals(values)
        };
        Some((path, no_path::violations(&evaluation.violations, &values)))
    });
    let (path, violations) = path_and_violations.unzip();
    api::Lsp {
        pcc: lsp.key.pcc.to_string(),
        id: lsp.key.plsp_id,
        name: lsp.name.to_string(),
        from: state.from.to_string(),
        to: state.to.map(|to| to.to_string()).unwrap_or_default(),
        setup_type: setup.into(),
        state: api::LspState::try_from(i32::from(lsp.operational) + 1).unwrap_or_default().into(),
        delegated: lsp.is_delegated,
        created: lsp.is_created_here(),
        route: lsp.route(),
        objectives: request::objectives(&state.constraints.policy),
        constraints: Some(request::constraints(&state.constraints.policy)),
        health: health.into(),
        path,
        routers: lsp.routers(names),
        broken: violations.unwrap_or_default(),
        stranded: lsp.is_stranded(),
        notes: notes(lsp),
        updates: lsp.updates.count,
        update_time: lsp.updates.last_sent.map(|time| time.wall.into()),
    }
}

fn notes(lsp: &Lsp) -> Vec<String> {
    let Lsp { state, updates, evaluation, .. } = lsp;
    let mut notes = Vec::from_iter(evaluation.as_ref().and_then(|evaluation| evaluation.problem()));
    notes.extend(updates.error.as_ref().map(ToString::to_string));
    if !lsp.is_delegated {
        return notes;
    }
    notes.extend(state.pin_reason.map(|reason| format!("the LSP is never moved, as {reason}")));
    let stranded = updates.stranded.as_ref();
    notes.extend(stranded.map(|reason| format!("there is no other path: {reason}")));
    notes.extend(updates.pending.map(|_| "the router has not answered the last update".to_owned()));
    let now = clock::now();
    if let Some(due) = updates.due.filter(|&due| updates.is_held && due > now.tick) {
        let time = units::time(Some(now.advanced_to(due).wall));
        notes.push(format!("the next update is held back until {time}"));
    }
    if state.objective_unknown && state.pin_reason.is_none() {
        let note = "the LSP is not moved to better paths, as tedd does not know its objective";
        notes.push(note.to_owned());
    }
    notes
}

/// The result of the search for a new LSP's path.
pub fn path_response(
    graph: &Graph,
    policy: &Policy,
    result: &Result<Found, NoRoute>,
) -> api::ComputePathResponse {
    let mut builder = ResponseBuilder::new(graph, policy, &Exclusions::new(graph, policy));
    let result = match result {
        Ok(Found { routes, is_optimal }) => {
            if !is_optimal {
                let note =
                    "a better path may exist: the MSD or the search's limits cut the search short";
                builder.notes.push(note.to_owned());
            }
            builder.add_path_notes(&routes[0].edges);
            PathResult::Path(builder.path(&routes[0].edges, *is_optimal).into())
        }
        Err(NoRoute::GaveUp) => PathResult::GaveUp(no_path::gave_up()),
        Err(NoRoute::Infeasible(explanation)) => PathResult::NoPath(no_path::message(explanation)),
        Err(other) => {
            PathResult::NoPath(api::NoPath { message: other.to_string(), ..Default::default() })
        }
    };
    builder.with_result(result)
}

impl From<InitiateError> for Status {
    fn from(error: InitiateError) -> Self {
        use InitiateError::*;
        let code = match error {
            RouterName(error) => return request::name_error(error),
            Pool(error) => return error.into(),
            InvalidName { .. } | ColorWithoutSr | MessageTooLong | AmbiguousLsp(..) => {
                Code::InvalidArgument
            }
            TedNotSynced => Code::Unavailable,
            UnknownEndpoint | UnknownLsp(_) => Code::NotFound,
            NoRouterId(_) | NoSession(_) | WrongPcc(..) | NotReady(..) | NotRemovable(..) => {
                Code::FailedPrecondition
            }
            NameInUse(_) | OtherDestination | BeingCreated => Code::AlreadyExists,
            TooManyPending(_) => Code::ResourceExhausted,
            SessionChanged | SessionEnded | Router(_) => Code::Aborted,
            Timeout(_) => Code::DeadlineExceeded,
        };
        Self::new(code, error.to_string())
    }
}
