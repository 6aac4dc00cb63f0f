//! One `WatchPath` call. It looks at the latest version, and so never falls behind.

use std::{net::IpAddr, sync::Arc, time::Duration};

use tonic::Status;

use super::{
    answer::Writer,
    question::{self, MAX_ITEMS},
    reasons,
    workers::Job,
};
use crate::{
    api::{self, PathEvent, PathReason, compute_path_response::Result as Outcome},
    model::{LinkKey, text::quoted},
    path::{self, Answer, Edge, Excluded, Margin, News, Places, Request, Review, Values},
    serve::{
        Service,
        outlet::{Outlet, Pieces},
    },
    ted::View,
};

/// Between two looks. Changes that come together, as both halves of a link do, make one message.
const PAUSE: Duration = Duration::from_millis(200);
const DEFAULT_MARGIN: f64 = 10.0;

#[derive(Clone)]
struct Watcher {
    request: Arc<Request>,
    margin: Margin,
    millis: u32,
    /// The path that is watched; empty if there is none.
    links: Vec<LinkKey>,
    /// Whether the TED was synced at the last message.
    told: Option<bool>,
    allows_missing: bool,
}

pub async fn begin(
    service: &Arc<Service>,
    client: IpAddr,
    request: api::WatchPathRequest,
) -> Result<Pieces<PathEvent>, Status> {
    let (mut watcher, place) = (Watcher::new(request)?, service.watchers.take(client)?);
    let (service, mut versions) = (Arc::clone(service), service.published.subscribe());
    let (outlet, pieces) = Outlet::new();
    // A wrong name fails the call itself.
    let mut event = watcher.look(&service).await?;
    tokio::spawn(async move {
        let run = async {
            loop {
                if let Some(event) = event.take() {
                    outlet.0.send(Ok(event)).await.ok()?;
                }
                // What is worked out for a reader who is not reading would grow old.
                drop(outlet.0.reserve().await.ok()?);
                versions.changed().await.ok()?;
                tokio::time::sleep(PAUSE).await;
                versions.mark_unchanged();
                match watcher.look(&service).await {
                    Ok(news) => event = news,
                    Err(error) => return Some(error),
                }
            }
        };
        let error = tokio::select! {
            error = run => error,
            () = outlet.0.closed() => None,
            () = service.stop.cancelled() => None,
        };
        drop(place);
        outlet.fail(error.unwrap_or_else(crate::serve::shutting_down)).await;
    });
    Ok(pieces)
}

impl Watcher {
    fn new(request: api::WatchPathRequest) -> Result<Self, Status> {
        let api::WatchPathRequest { request, margin_percent, margin, links, allow_missing } =
            request;
        let request = request.unwrap_or_default();
        question::at_most(&links, MAX_ITEMS, "links")?;
        let key = |id: &String| {
            id.parse()
                .map_err(|_| question::invalid(format!("{}, which is no link id", quoted(id))))
        };
        let percent = margin_percent.unwrap_or(if margin.is_none() { DEFAULT_MARGIN } else { 0.0 });
        Ok(Self {
            margin: Margin {
                percent: question::figure(percent, "margin_percent")?,
                absolute: question::figure(margin.unwrap_or(0.0), "margin")?,
            },
            millis: request.time_limit_ms,
            request: question::path(request)?.into(),
            links: links.iter().map(key).collect::<Result<_, _>>()?,
            told: None,
            allows_missing: allow_missing,
        })
    }

    async fn look(&mut self, service: &Service) -> Result<Option<PathEvent>, Status> {
        // Half a network would seem to have lost the links of a path that is in use.
        if self.told.is_none() && !self.links.is_empty() && !service.published.latest().synced() {
            return Ok(None);
        }
        let (mut next, lens) = (self.clone(), self.request.policy.lens);
        let work =
            service.searches.run_aside(lens, self.millis, move |job| Ok((next.judge(job)?, next)));
        let event;
        (event, *self) = work.await?;
        Ok(event)
    }

    fn judge(&mut self, job: &Job<'_>) -> Result<Option<PathEvent>, Status> {
        let (graph, request) = (job.graph, Arc::clone(&self.request));
        let (policy, synced) = (&request.policy, graph.snapshot.synced());
        let places = match Places::new(graph, &request) {
            Err(error) if self.told.is_none() && !self.allows_missing => {
                return Err(question::misnamed(error));
            }
            places => places,
        };
        if self.told == Some(false) && synced {
            self.links.clear();
        }
        let is_first = self.told.replace(synced) != Some(synced);
        let present = |key: &LinkKey| graph.edge(key).filter(|&edge| graph.is_two_way(edge));
        let lost = self.links.iter().filter(|key| present(key).is_none());
        let mut event = PathEvent {
            time: Some(graph.snapshot.time(View::Announced).into()),
            lost_links: lost.map(ToString::to_string).collect(),
            ..PathEvent::default()
        };
        let held: Vec<Edge> =
            self.links.iter().map(present).collect::<Option<_>>().unwrap_or_default();
        let mut reason = match (event.lost_links.is_empty(), held.is_empty()) {
            (false, _) => Some(PathReason::LinkLost),
            (true, false) => Some(PathReason::Broken),
            (true, true) => is_first.then_some(PathReason::Initial),
        };
        let none = Excluded::default();
        let mut writer =
            Writer::new(graph, policy, places.as_ref().map_or(&none, |places| &places.excluded));
        event.previous = (!held.is_empty()).then(|| writer.path(&held, false));
        let best = match &places {
            Err(error) => Err(api::NoPath { message: error.to_string(), ..Default::default() }),
            Ok(places) if held.is_empty() => {
                Ok(job.count(path::compute(graph, policy, places, job.budget)))
            }
            Ok(places) => {
                let Review { news, best } =
                    path::review(graph, policy, places, job.budget, (&held, self.margin));
                let best = job.count(best);
                match news {
                    News::Fine { .. } if !is_first => return Ok(None),
                    News::Fine { is_optimal } => {
                        writer.remark(std::slice::from_ref(&held), true, path::Missing::default());
                        let path = Outcome::Path(writer.path(&held, is_optimal).into());
                        let (reason, answer) =
                            (PathReason::Initial.into(), Some(writer.with_result(path)));
                        return Ok(Some(PathEvent { reason, answer, previous: None, ..event }));
                    }
                    News::Better => reason = Some(PathReason::Better),
                    News::Broken(rules) => {
                        let values = Values::of_path(graph, policy, &held);
                        event.broken =
                            rules.into_iter().map(|rule| reasons::broken(rule, &values)).collect();
                    }
                }
                Ok(best)
            }
        };
        self.links.clear();
        if let Ok(Answer::Found { legs, .. }) = &best {
            self.links.extend(legs[0].iter().map(|&edge| graph.entry(edge).key));
            reason.get_or_insert(PathReason::Found);
        }
        event.answer = Some(match best {
            Ok(answer) => writer.path_response(answer),
            Err(nameless) => writer.with_result(Outcome::NoPath(nameless)),
        });
        Ok(reason.map(|reason| PathEvent { reason: reason.into(), ..event }))
    }
}
