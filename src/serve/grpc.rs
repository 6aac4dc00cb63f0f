//! The gRPC listener: `TedService`, `IngestService`, health and reflection.

use std::{sync::Arc, time::Duration};

use tokio::net::TcpListener;
use tonic::{
    Request, Response, Status,
    transport::{Server, server::TcpIncoming},
};

use super::{Service, ingest::Ingest, outlet::Pieces, query, render};
use crate::{
    api::{
        self,
        ingest_service_server::IngestServiceServer,
        ted_service_server::{TedService, TedServiceServer},
    },
    ted::{Cursor, Selection},
};

/// Room for a filter with its longest lists.
const MAX_REQUEST_BYTES: usize = 1 << 20;
/// Room for the most measurements that a call may have.
const MAX_WRITE_BYTES: usize = 4 << 20;
/// Frees the places of readers whose hosts have gone without a word.
const PING: Duration = Duration::from_secs(60);

pub async fn run(
    listener: TcpListener,
    service: Arc<Service>,
    ingest: Ingest,
) -> anyhow::Result<()> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<TedServiceServer<Service>>().await;
    reporter.set_serving::<IngestServiceServer<Ingest>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let stop = service.stop.clone();
    Server::builder()
        .add_service(
            TedServiceServer::from_arc(service).max_decoding_message_size(MAX_REQUEST_BYTES),
        )
        .add_service(IngestServiceServer::new(ingest).max_decoding_message_size(MAX_WRITE_BYTES))
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)).with_keepalive(Some(PING)),
            stop.cancelled(),
        )
        .await?;
    Ok(())
}

pub type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl TedService for Service {
    type GetSnapshotStream = Pieces<api::Snapshot>;
    type WatchStream = Pieces<api::WatchResponse>;

    async fn get_snapshot(
        &self,
        request: Request<api::GetSnapshotRequest>,
    ) -> Answer<Self::GetSnapshotStream> {
        let request = request.into_inner();
        let (view, filter) = (query::view(request.view)?, query::filter(request.filter)?);
        let snapshot = self.published.latest();
        let chunks = self.transfer(move || {
            let items = snapshot.items(&Selection::new(filter, &snapshot)).collect();
            render::chunks(render::heading(&snapshot, view), items, view)
        });
        chunks.map(Response::new)
    }

    async fn watch(&self, request: Request<api::WatchRequest>) -> Answer<Self::WatchStream> {
        let api::WatchRequest { filter, cursor } = request.into_inner();
        let cursor = cursor.map(|api::Cursor { epoch, version }| Cursor { epoch, version });
        Service::watch(self, query::filter(filter)?, cursor).map(Response::new)
    }

    async fn get_link(
        &self,
        request: Request<api::GetLinkRequest>,
    ) -> Answer<api::GetLinkResponse> {
        query::link(&self.published.latest(), &request.get_ref().id).map(Response::new)
    }

    async fn get_node(
        &self,
        request: Request<api::GetNodeRequest>,
    ) -> Answer<api::GetNodeResponse> {
        query::node(&self.published.latest(), &request.get_ref().name).map(Response::new)
    }

    async fn get_status(&self, _: Request<api::GetStatusRequest>) -> Answer<api::Status> {
        Ok(Response::new(self.status(&self.published.latest())))
    }
}
