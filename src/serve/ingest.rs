//! `IngestService`: measurements and overrides.

use std::{sync::Arc, time::SystemTime};

use prost::Message;
use tonic::{Request, Response, Status};

use super::{
    access::{self, Token},
    grpc::Answer,
    render,
};
use crate::{
    api::{self, ingest_service_server::IngestService, parse},
    collect::publishers::{Item, Publishers},
    model::{Now, Parts, Target, text::Printable},
    ted::{Desk, Miss, Placed, Source, SourceKind, SourceSettings, Sources, State, Stopped, Ted},
};

/// One call then holds the TED up for some tens of milliseconds.
const MAX_MEASUREMENTS: usize = 10_000;
/// In a large call, they keep the answer under the 4 MiB that clients take.
const MAX_REASON_CHARS: usize = 90;

pub struct Ingest {
    desk: Desk,
    token: Option<Token>,
    publishers: Arc<Publishers>,
    overrides: Arc<Source>,
}

impl Ingest {
    pub fn new(desk: Desk, token: Option<Token>, sources: &Arc<Sources>) -> Self {
        let settings = SourceSettings::laying("override".to_owned(), SourceKind::Override, 0);
        let overrides = Source::new(settings, SystemTime::now());
        if token.is_some() {
            overrides.health().enter(State::Up, "Open", SystemTime::now());
            sources.add(Arc::clone(&overrides));
        }
        Self { desk, token, publishers: Publishers::new(Arc::clone(sources)).into(), overrides }
    }

    fn admit<T>(&self, request: Request<T>) -> Result<T, Status> {
        access::check_write(self.token.as_ref(), request.metadata())?;
        Ok(request.into_inner())
    }

    async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Ted, Now) -> Result<T, Status> + Send + 'static,
    ) -> Answer<T> {
        let answer = self
            .desk
            .ask(work)
            .await
            .map_err(|Stopped| Status::unavailable(Stopped.to_string()))?;
        answer.map(Response::new)
    }
}

#[tonic::async_trait]
impl IngestService for Ingest {
    async fn publish(&self, request: Request<api::PublishRequest>) -> Answer<api::PublishResponse> {
        let api::PublishRequest { source, measurements } = self.admit(request)?;
        Publishers::check_name(&source)
            .map_err(|what| Status::invalid_argument(format!("the source {what}")))?;
        if measurements.len() > MAX_MEASUREMENTS {
            return Err(Status::invalid_argument(format!(
                "a call takes at most {MAX_MEASUREMENTS} measurements"
            )));
        }
        let item = |measurement: api::Measurement| match measurement.withdraw {
            true => parse::target(measurement.link).map(Item::Withdrawal),
            false => parse::measurement(measurement).map(Item::Measurement),
        };
        let (items, publishers) =
            (measurements.into_iter().map(item).collect(), Arc::clone(&self.publishers));
        self.ask(move |ted, now| {
            let outcomes =
                publishers.publish(&source, items, ted, now).map_err(Status::resource_exhausted)?;
            let (mut answer, is_large) = (api::PublishResponse::default(), outcomes.len() > 1000);
            for (index, outcome) in (0..).zip(outcomes) {
                let note = |reason: String| {
                    let reason = if is_large {
                        reason.chars().take(MAX_REASON_CHARS).collect()
                    } else {
                        reason
                    };
                    api::ItemNote { index, reason }
                };
                answer.accepted += u32::from(outcome.is_ok());
                match outcome {
                    Ok(miss) => answer.waiting.extend(miss.map(|miss| note(miss.to_string()))),
                    Err(reason) => answer.refused.push(note(reason)),
                }
            }
            Ok(answer)
        })
        .await
    }

    async fn set_override(
        &self,
        request: Request<api::SetOverrideRequest>,
    ) -> Answer<api::SetOverrideResponse> {
        let (request, source) = (self.admit(request)?, Arc::clone(&self.overrides));
        self.ask(move |ted, now| {
            let allow_missing = request.allow_missing;
            let overlay =
                parse::set_override(request, now.wall).map_err(Status::invalid_argument)?;
            if overlay.lifetime.is_some_and(|lifetime| lifetime.is_zero()) {
                return Err(Status::invalid_argument("the expiry has passed"));
            }
            let (target, parts) = (Arc::clone(&overlay.target), overlay.parts());
            match ted.find(&target) {
                Err(miss) if miss.is_ambiguous() || !allow_missing => {
                    return Err(missed(&target, &miss));
                }
                _ => {}
            }
            let comment = overlay.comment.clone();
            ted.lay(&source, overlay, now)
                .map_err(|limit| Status::resource_exhausted(limit.to_string()))?;
            log("set", &source, &target, parts, &comment);
            let is_new =
                |(laid, _): &&Placed| laid.time == now.wall && laid.overlay.target == target;
            Ok(api::SetOverrideResponse {
                overrides: ted
                    .overrides_on(&target)
                    .iter()
                    .filter(is_new)
                    .map(render::placed)
                    .collect(),
            })
        })
        .await
    }

    async fn clear_override(
        &self,
        request: Request<api::ClearOverrideRequest>,
    ) -> Answer<api::ClearOverrideResponse> {
        let (request, source) = (self.admit(request)?, Arc::clone(&self.overrides));
        let target = parse::target(request.link).map_err(Status::invalid_argument)?;
        let parts = parse::parts(&request.attributes).map_err(Status::invalid_argument)?;
        self.ask(move |ted, now| {
            let cleared = ted.lift(&source, &target, parts, now);
            if cleared.is_empty() {
                return Err(nothing_to_clear(ted, &target, parts));
            }
            for (laid, _) in &cleared {
                log("cleared", &source, &laid.overlay.target, laid.overlay.parts(), "");
            }
            Ok(api::ClearOverrideResponse {
                overrides: cleared.iter().map(render::placed).collect(),
            })
        })
        .await
    }

    async fn list_overrides(
        &self,
        request: Request<api::ListOverridesRequest>,
    ) -> Answer<api::ListOverridesResponse> {
        let after: u64 = match request.get_ref().page_token.as_str() {
            "" => 0,
            token => {
                token.parse().map_err(|_| Status::invalid_argument("that is no page token"))?
            }
        };
        self.ask(move |ted, _| {
            let mut rest = ted.overrides();
            rest.retain(|(laid, _)| laid.number > after);
            let page =
                render::batches(rest.iter().map(render::placed), api::Override::encoded_len).next();
            let (overrides, is_last) = page.unwrap_or_default();
            let last = rest[..overrides.len()].last().filter(|_| !is_last);
            let next_page_token = last.map(|(laid, _)| laid.number.to_string()).unwrap_or_default();
            Ok(api::ListOverridesResponse { overrides, next_page_token })
        })
        .await
    }
}

fn missed(target: &Target, miss: &Miss) -> Status {
    let message = format!("no link for {}: {miss}", Printable(&target.to_string()));
    if miss.is_ambiguous() { Status::invalid_argument(message) } else { Status::not_found(message) }
}

fn nothing_to_clear(ted: &Ted, target: &Target, parts: Parts) -> Status {
    let links = match ted.find(target) {
        Err(miss) if miss.is_ambiguous() => return missed(target, &miss),
        links => links.unwrap_or_default(),
    };
    let other = ted.overrides().into_iter().find(|(laid, under)| {
        let lies_there = under.iter().flatten().any(|key| links.contains(key));
        (lies_there || *laid.overlay.target == *target) && laid.overlay.only(parts).is_some()
    });
    Status::not_found(match other {
        None => format!("there is no such override on {}", Printable(&target.to_string())),
        Some((laid, _)) if laid.source.settings.order > 0 => {
            "that override is in the settings; remove it there".to_owned()
        }
        Some((laid, _)) => {
            format!(
                "that override lies on more links; clear it as {}",
                Printable(&laid.overlay.target.to_string())
            )
        }
    })
}

fn log(verb: &str, source: &Source, target: &Target, parts: Parts, comment: &str) {
    source.health().messages += 1;
    let words: Vec<&str> = parts
        .fields
        .iter()
        .map(|field| field.words())
        .chain(parts.drain.then_some("drain"))
        .collect();
    let comment = if comment.is_empty() { String::new() } else { format!(" ({comment})") };
    let line = format!("{verb} an override on {target}: {}{comment}", words.join(", "));
    tracing::info!("{}", Printable(&line));
}
