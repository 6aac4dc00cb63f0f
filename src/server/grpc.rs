//! The gRPC services: `TedService`, `IngestService`, `PathService`, `LspService`, health and reflection.

use std::sync::Arc;

use tonic::{Request, Response, service::Routes};

use super::{
    AppState,
    access::Role,
    call::{RpcResult, caller},
    ingest::Ingest,
    listener::Protocol,
    paths::PathApi,
    query,
    stream::ResponseStream,
    stubs::{
        ingest_service_server::IngestServiceServer,
        lsp_service_server::LspServiceServer,
        path_service_server::PathServiceServer,
        ted_service_server::{TedService, TedServiceServer},
    },
};
use crate::{api, render, ted::Selection};

pub const PROTOCOL: Protocol =
    Protocol { name: "gRPC", is_http2: true, role, error_response: |_, status| status.into_http() };

/// The largest request: enough for a filter with its longest lists.
const MAX_REQUEST_BYTES: usize = 1 << 20;
/// The largest request to `IngestService`: enough for the most measurements in one call.
const MAX_WRITE_BYTES: usize = 4 << 20;
/// The largest request for health or reflection, which holds one name.
const MAX_NAME_BYTES: usize = 4 << 10;

pub async fn routes(state: Arc<AppState>, ingest: Ingest) -> anyhow::Result<axum::Router> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<TedServiceServer<AppState>>().await;
    reporter.set_serving::<IngestServiceServer<Ingest>>().await;
    reporter.set_serving::<PathServiceServer<PathApi>>().await;
    reporter.set_serving::<LspServiceServer<AppState>>().await;
    let lsps = LspServiceServer::from_arc(Arc::clone(&state));
    let paths = PathServiceServer::new(PathApi(Arc::clone(&state)));
    let ted = TedServiceServer::from_arc(state);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let routes = Routes::new(ted.max_decoding_message_size(MAX_REQUEST_BYTES))
        .add_service(IngestServiceServer::new(ingest).max_decoding_message_size(MAX_WRITE_BYTES))
        .add_service(paths.max_decoding_message_size(MAX_REQUEST_BYTES))
        .add_service(lsps.max_decoding_message_size(MAX_REQUEST_BYTES))
        .add_service(health.max_decoding_message_size(MAX_NAME_BYTES))
        .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_NAME_BYTES))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_NAME_BYTES));
    Ok(routes.prepare().into_axum_router())
}

/// The role that a method needs. A method that is not listed here is refused.
fn role(path: &str) -> Option<Role> {
    Some(match path.strip_prefix('/')?.split_once('/')? {
        ("grpc.health.v1.Health", "Check" | "Watch") => Role::Anyone,
        (
            "grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection",
            "ServerReflectionInfo",
        )
        | ("tedd.v1.TedService", "GetSnapshot" | "Watch" | "GetStatus")
        | ("tedd.v1.TedService", "GetLink" | "GetLinkHistory" | "GetNode")
        | ("tedd.v1.PathService", "ComputePath" | "ComputeTree" | "ExpandRoute" | "WatchPath")
        | ("tedd.v1.IngestService", "ListOverrides")
        | ("tedd.v1.LspService", "ListLsps") => Role::Reader,
        ("tedd.v1.IngestService", "Publish" | "SetOverride" | "ClearOverride")
        | ("tedd.v1.LspService", "CreateLsp" | "DeleteLsp") => Role::Writer,
        _ => return None,
    })
}

#[tonic::async_trait]
impl TedService for AppState {
    type GetSnapshotStream = ResponseStream<render::Chunk>;
    type WatchStream = ResponseStream<render::Event>;

    async fn get_snapshot(
        &self,
        request: Request<api::GetSnapshotRequest>,
    ) -> RpcResult<Self::GetSnapshotStream> {
        let client = caller(&request)?;
        let request = request.into_inner();
        let view = query::view(request.view)?;
        let filter = query::filter(request.filter)?;
        if let Some(time) = request.at {
            let (past, permit) = self.objects_at(client, time.into(), view, filter).await?;
            let objects = past.objects.into_iter().map(move |stored| (&permit, stored.object()).1);
            let chunks = self.transfer(client, || render::chunks(past.header, objects));
            return chunks.map(Response::new);
        }
        let snapshot = self.snapshots.latest();
        let chunks = self.transfer(client, move || {
            let items = snapshot.items(Arc::new(Selection::new(filter, &snapshot)));
            let render = if request.origins { render::object_with_origins } else { render::object };
            let objects = items.map(move |item| render(&item, view));
            render::chunks(render::snapshot_header(&snapshot, view), objects)
        });
        chunks.map(Response::new)
    }

    async fn watch(&self, request: Request<api::WatchRequest>) -> RpcResult<Self::WatchStream> {
        AppState::watch(self, caller(&request)?, request.into_inner()).map(Response::new)
    }

    async fn get_link(
        &self,
        request: Request<api::GetLinkRequest>,
    ) -> RpcResult<api::GetLinkResponse> {
        query::link(&self.snapshots.latest(), &request.get_ref().id).map(Response::new)
    }

    async fn get_link_history(
        &self,
        request: Request<api::GetLinkHistoryRequest>,
    ) -> RpcResult<api::GetLinkHistoryResponse> {
        self.link_history(caller(&request)?, request.into_inner()).await.map(Response::new)
    }

    async fn get_node(
        &self,
        request: Request<api::GetNodeRequest>,
    ) -> RpcResult<api::GetNodeResponse> {
        query::node(&self.snapshots.latest(), &request.get_ref().name).map(Response::new)
    }

    async fn get_status(&self, _: Request<api::GetStatusRequest>) -> RpcResult<api::Status> {
        Ok(Response::new(self.status(&self.snapshots.latest())))
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use tonic::{Code, Status, client::Grpc, transport::Endpoint};

    use super::*;
    use crate::server::{
        access::{Policy, Token},
        listener::Listener,
    };

    #[tokio::test]
    async fn a_method_without_a_role_is_unimplemented_even_if_it_has_a_route() {
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Endpoint::from_shared(format!("http://{}", socket.local_addr().unwrap()));
        let mut policy = Policy::default();
        policy.tokens.read.push(Token::new(b"secret"));
        let served = async || Status::aborted("served").into_http::<axum::body::Body>();
        let routes = axum::Router::new().fallback(served);
        let listener = Listener::new(&PROTOCOL, policy, Default::default());
        tokio::spawn(listener.run(socket.into_std().unwrap(), routes, Default::default()));

        let mut client = Grpc::new(server.unwrap().connect_lazy());
        for (method, token, expected) in [
            ("GetStatus", "Bearer secret", Code::Aborted),
            ("Unlisted", "Bearer secret", Code::Unimplemented),
            ("Unlisted", "Bearer wrong", Code::Unauthenticated),
        ] {
            let mut request = Request::new(());
            request.metadata_mut().insert("authorization", token.parse().unwrap());
            let path = format!("/tedd.v1.TedService/{method}").parse().unwrap();
            client.ready().await.unwrap();
            let reply = client.unary(request, path, tonic_prost::ProstCodec::<(), ()>::default());
            assert_eq!(reply.await.unwrap_err().code(), expected, "{method} with {token}");
        }
    }

    #[test]
    fn every_method_in_the_proto_has_a_role_and_no_other_has_one() {
        let files = prost_types::FileDescriptorSet::decode(api::DESCRIPTORS).unwrap().file;
        let services = Vec::from_iter(files.iter().flat_map(|file| &file.service));
        assert!(services.len() >= 4);
        for service in services {
            let role = |method| role(&format!("/tedd.v1.{}/{method}", service.name()));
            for method in &service.method {
                assert!(role(method.name()).is_some(), "{method:?}");
            }
            assert_eq!(role("Unlisted"), None);
        }
    }
}
