//! The HTTP listener: metrics, health, and the TED as JSON.

use std::{io, net::IpAddr, sync::Arc};

use axum::{
    Router,
    body::Body,
    extract::{Path, Query, Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Serialize;
use tokio::net::TcpListener;
use tonic::{Code, Status};

use super::{
    Service,
    document::{Document, encode},
    link_metrics, metrics, query,
};
use crate::{
    api::{self, ObjectKind, words},
    model::text::quoted,
    ted::Selection,
};

const JSON: &str = "application/json";
const INDEX: &str = "tedd\n\n/metrics\n/healthz\n/readyz\n/api/v1/status\n/api/v1/snapshot\n/api/v1/nodes\n\
                     /api/v1/nodes/NAME\n/api/v1/links\n/api/v1/links/ID\n/api/v1/prefixes\n";

type Shared = State<Arc<Service>>;
type Parameters = Query<Vec<(String, String)>>;

/// At most `max_links` links get series of their own; `None` turns those off.
pub async fn run(
    listener: TcpListener,
    service: Arc<Service>,
    max_links: Option<usize>,
) -> io::Result<()> {
    let objects = |kind| {
        get(move |service: Shared, parameters: Parameters| async move {
            snapshot(&service, &parameters, kind)
        })
    };
    let mut routes = Router::new()
        .route("/", get(INDEX))
        .route("/metrics", get(move |service: Shared| async move { scrape(&service, max_links) }))
        .route("/api/v1/status", get(status))
        .route("/api/v1/snapshot", objects(None))
        .route("/api/v1/nodes", objects(Some(ObjectKind::Node)))
        .route("/api/v1/links", objects(Some(ObjectKind::Link)))
        .route("/api/v1/prefixes", objects(Some(ObjectKind::Prefix)))
        .route("/api/v1/nodes/{name}", get(node))
        .route("/api/v1/links/{id}", get(link))
        .fallback(async || Refusal(Status::not_found("there is no such page; / lists them")));
    if listener.local_addr()?.ip().to_canonical().is_loopback() {
        routes = routes.layer(middleware::from_fn(check_host));
    }
    let routes = routes.route("/healthz", get("ok\n")).route("/readyz", get(ready));
    let routes = routes.layer(middleware::map_response(async |mut response: Response| {
        response
            .headers_mut()
            .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }));
    let stop = service.stop.clone().cancelled_owned();
    axum::serve(listener, routes.with_state(service)).with_graceful_shutdown(stop).await
}

/// A web page can point its own name at 127.0.0.1, but cannot choose the Host that it sends.
async fn check_host(request: Request, next: Next) -> Response {
    let is_local = |host: &HeaderValue| {
        Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
            let host = authority.host();
            host.eq_ignore_ascii_case("localhost")
                || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        })
    };
    if request.headers().get(header::HOST).is_none_or(is_local) {
        return next.run(request).await;
    }
    Refusal(Status::permission_denied(
        "a listener on loopback answers only to localhost or an IP address",
    ))
    .into_response()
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

fn scrape(service: &Service, max_links: Option<usize>) -> Result<Response, Refusal> {
    let snapshot = service.published.latest();
    let status = service.status(&snapshot);
    let pieces = service.transfer(move || {
        let omitted = max_links.map(|max| snapshot.links.count().saturating_sub(max));
        [metrics::render(&status, omitted)]
            .into_iter()
            .chain(link_metrics::render(&snapshot, max_links.unwrap_or(0)))
    })?;
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        Body::from_stream(pieces),
    )
        .into_response())
}

fn snapshot(
    service: &Service,
    parameters: &[(String, String)],
    kind: Option<ObjectKind>,
) -> Result<Response, Refusal> {
    let mut request = api::GetSnapshotRequest::default();
    for (name, value) in parameters {
        read_parameter(&mut request, name, value).map_err(|error| {
            Status::invalid_argument(format!(
                "parameter {} is {}: {error}",
                quoted(name),
                quoted(value)
            ))
        })?;
    }
    if let Some(kind) = kind {
        request.filter.get_or_insert_default().kinds = vec![kind.into()];
    }
    let (view, filter) = (query::view(request.view)?, query::filter(request.filter)?);
    let snapshot = service.published.latest();
    let pieces = service.transfer(move || {
        let document = Document::new(&snapshot, &Selection::new(filter, &snapshot), view);
        (0..document.pieces()).map(move |index| document.piece(index))
    })?;
    Ok(([(header::CONTENT_TYPE, JSON)], Body::from_stream(pieces)).into_response())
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
        "area" => filter.areas.push(value.to_owned()),
        "topology" => filter.topology_ids.push(value.parse().map_err(|_| "expected a number")?),
        "node" => filter.nodes.push(value.to_owned()),
        "kind" => filter.kinds.push(words::kind(value)?.into()),
        _ => {
            return Err(
                "the parameters are view, protocol, area, topology, node and kind".to_owned()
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
            Code::InvalidArgument => StatusCode::BAD_REQUEST,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::ResourceExhausted => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (code, answer(&serde_json::json!({ "error": self.0.message() }))).into_response()
    }
}
