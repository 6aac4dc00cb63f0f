//! The HTTP routes: metrics, health, and the TED as JSON.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Extension, Router,
    body::Body,
    extract::{Path, Query, State},
    http::{HeaderValue, StatusCode, header},
    middleware,
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Serialize;
use tonic::{Code, Status};

use super::{
    Service,
    access::Role,
    document::{Document, encode},
    gate::Caller,
    link_metrics, metrics, pcep, query,
};
use crate::{
    api::{self, ObjectKind, words},
    formats::moment,
    model::text::quoted,
    ted::Selection,
};

const JSON: &str = "application/json";
const INDEX: &str = "tedd\n\n/metrics\n/healthz\n/readyz\n/api/v1/status\n/api/v1/snapshot\n/api/v1/nodes\n\
                     /api/v1/nodes/NAME\n/api/v1/links\n/api/v1/links/ID\n/api/v1/links/ID/history\n\
                     /api/v1/prefixes\n/api/v1/lsps\n";

type Shared = State<Arc<Service>>;
type Client = Extension<Caller>;
type Parameters = Query<Vec<(String, String)>>;

/// At most `max_links` links get series of their own; `None` turns those off.
pub fn routes(service: Arc<Service>, max_links: Option<usize>) -> Router {
    let objects = |kind| {
        get(move |service: Shared, client: Client, parameters: Parameters| async move {
            snapshot(&service, client.0.0, &parameters, kind).await
        })
    };
    Router::new()
        .route("/", get(INDEX))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route(
            "/metrics",
            get(move |service: Shared, client: Client| async move {
                scrape(&service, client.0.0, max_links)
            }),
        )
        .route("/api/v1/status", get(status))
        .route("/api/v1/snapshot", objects(None))
        .route("/api/v1/nodes", objects(Some(ObjectKind::Node)))
        .route("/api/v1/links", objects(Some(ObjectKind::Link)))
        .route("/api/v1/prefixes", objects(Some(ObjectKind::Prefix)))
        .route("/api/v1/lsps", get(lsps))
        .route("/api/v1/nodes/{name}", get(node))
        .route("/api/v1/links/{id}", get(link))
        .route("/api/v1/links/{id}/history", get(history))
        .fallback(async || Refusal(Status::not_found("there is no such page; / lists them")))
        .layer(middleware::map_response(async |response| without_sniffing(response)))
        .with_state(service)
}

pub fn role(path: &str) -> Role {
    if matches!(path, "/healthz" | "/readyz") { Role::Anyone } else { Role::Reader }
}

pub fn refuse(status: Status) -> Response {
    without_sniffing(Refusal(status).into_response())
}

fn without_sniffing(mut response: Response) -> Response {
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

async fn ready(service: Shared) -> impl IntoResponse {
    if service.published.latest().synced() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "waiting for the sources' first transfer\n")
    }
}

async fn status(service: Shared) -> Response {
    answer(&service.status(&service.published.latest()))
}

async fn node(service: Shared, name: Path<String>) -> Result<Response, Refusal> {
    Ok(answer(&query::node(&service.published.latest(), &name)?))
}

async fn link(service: Shared, id: Path<String>) -> Result<Response, Refusal> {
    Ok(answer(&query::link(&service.published.latest(), &id)?))
}

async fn lsps(service: Shared, parameters: Parameters) -> Result<Response, Refusal> {
    let mut request = api::ListLspsRequest::default();
    read_parameters(&parameters, |name, value| {
        match name {
            "pcc" => value.clone_into(&mut request.pcc),
            "name" => value.clone_into(&mut request.name),
            "page_token" => value.clone_into(&mut request.page_token),
            _ => return Err("the parameters are pcc, name and page_token".to_owned()),
        }
        Ok(())
    })?;
    Ok(answer(&pcep::service::list(&service, &request)?))
}

fn scrape(
    service: &Service,
    client: IpAddr,
    max_links: Option<usize>,
) -> Result<Response, Refusal> {
    let snapshot = service.published.latest();
    let status = service.status(&snapshot);
    let pce = service.pce.clone();
    let pieces = service.transfer(client, move || {
        let omitted = max_links.map(|max| snapshot.links.count().saturating_sub(max));
        let stale = snapshot.links.iter().filter(|link| link.stale).count();
        let most = max_links.unwrap_or(0);
        let lsps = pce.map(|pce| pcep::metrics::render(&pce, Arc::clone(&snapshot), most));
        [metrics::render(&status, stale, omitted)]
            .into_iter()
            .chain(link_metrics::render(&snapshot, most))
            .chain(lsps.into_iter().flatten())
    })?;
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        Body::from_stream(pieces),
    )
        .into_response())
}

async fn history(
    service: Shared,
    client: Client,
    id: Path<String>,
    parameters: Parameters,
) -> Result<Response, Refusal> {
    let mut request = api::GetLinkHistoryRequest { id: id.0, ..Default::default() };
    read_parameters(&parameters, |name, value| {
        match name {
            "since" => request.since = Some(time(value)?),
            "until" => request.until = Some(time(value)?),
            "limit" => request.limit = value.parse().map_err(|_| "expected a number")?,
            _ => return Err("the parameters are since, until and limit".to_owned()),
        }
        Ok(())
    })?;
    Ok(answer(&service.link_history(client.0.0, request).await?))
}

async fn snapshot(
    service: &Service,
    client: IpAddr,
    parameters: &[(String, String)],
    kind: Option<ObjectKind>,
) -> Result<Response, Refusal> {
    let mut request = api::GetSnapshotRequest::default();
    read_parameters(parameters, |name, value| read_parameter(&mut request, name, value))?;
    if let Some(kind) = kind {
        request.filter.get_or_insert_default().kinds = vec![kind.into()];
    }
    let (view, filter) = (query::view(request.view)?, query::filter(request.filter)?);
    let pieces = if let Some(time) = request.at {
        let (past, place) = service.past(client, time.into(), view, filter).await?;
        service.transfer(client, || {
            Document::past(past).into_pieces().map(move |piece| (&place, piece).1)
        })?
    } else {
        let snapshot = service.published.latest();
        service.transfer(client, move || {
            Document::new(&snapshot, &Selection::new(filter, &snapshot), view).into_pieces()
        })?
    };
    Ok(([(header::CONTENT_TYPE, JSON)], Body::from_stream(pieces)).into_response())
}

fn read_parameters(
    parameters: &[(String, String)],
    mut read: impl FnMut(&str, &str) -> Result<(), String>,
) -> Result<(), Status> {
    parameters.iter().try_for_each(|(name, value)| {
        read(name, value).map_err(|error| {
            Status::invalid_argument(format!(
                "parameter {} is {}: {error}",
                quoted(name),
                quoted(value)
            ))
        })
    })
}

fn time(text: &str) -> Result<api::Timestamp, String> {
    // In a query, the plus of a time zone reads as a space.
    moment::before_now(text)
        .or_else(|_| moment::before_now(&text.replace(' ', "+")))
        .map(Into::into)
}

fn read_parameter(
    request: &mut api::GetSnapshotRequest,
    name: &str,
    value: &str,
) -> Result<(), String> {
    let filter = request.filter.get_or_insert_default();
    match name {
        "view" => request.view = words::view(value)?.into(),
        "protocol" => filter.protocols.extend(words::protocols(value)?.into_iter().map(i32::from)),
        "at" => request.at = Some(time(value)?),
        "area" => filter.areas.push(value.to_owned()),
        "topology" => filter.topology_ids.push(value.parse().map_err(|_| "expected a number")?),
        "node" => filter.nodes.push(value.to_owned()),
        "kind" => filter.kinds.push(words::kind(value)?.into()),
        _ => {
            return Err(
                "the parameters are view, at, protocol, area, topology, node and kind".to_owned()
            );
        }
    }
    Ok(())
}

fn answer(message: &impl Serialize) -> Response {
    ([(header::CONTENT_TYPE, JSON)], [encode(message), b"\n".into()].concat()).into_response()
}

/// A gRPC error as an HTTP answer.
struct Refusal(Status);

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let code = match self.0.code() {
            Code::InvalidArgument | Code::OutOfRange | Code::FailedPrecondition => {
                StatusCode::BAD_REQUEST
            }
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::ResourceExhausted | Code::DeadlineExceeded => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let challenge =
            (code == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (code, challenge, answer(&serde_json::json!({ "error": self.0.message() }))).into_response()
    }
}
