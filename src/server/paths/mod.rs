//! The gRPC `PathService`: paths, trees, route expansion and watched paths.

mod expand;
pub mod no_path;
pub mod request;
pub mod response;
mod watch;

use std::{net::IpAddr, sync::Arc};

use tonic::{Request, Response, Status};

pub use self::expand::ExpandCodes;
use self::{
    request::{name_error, time_limit},
    response::ResponseBuilder,
};
use super::{
    AppState,
    call::{RpcResult, caller},
    stream::ResponseStream,
    stubs::path_service_server::PathService,
};
use crate::{
    api,
    compute::{self, PoolError},
    path::{self, ResolvedRequest},
};

/// The `[paths]` settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub limits: compute::Limits,
    pub codes: ExpandCodes,
}

impl From<PoolError> for Status {
    fn from(error: PoolError) -> Self {
        match error {
            // UNAVAILABLE sends the client on to another daemon.
            PoolError::ShuttingDown => Self::unavailable(error.to_string()),
            _ => Self::internal(error.to_string()),
        }
    }
}

pub struct PathApi(pub Arc<AppState>);

impl AppState {
    pub(super) async fn compute_path(
        &self,
        client: IpAddr,
        request: api::ComputePathRequest,
    ) -> Result<api::ComputePathResponse, Status> {
        let time_limit = time_limit(request.time_limit_ms);
        let request = request::path(request)?;
        let graph_key = request.policy.graph_key;
        let search = self.search_pool.run(client, graph_key, time_limit, move |job| {
            let policy = &request.policy;
            let resolved = ResolvedRequest::new(job.graph, &request).map_err(name_error)?;
            let answer = job.count(path::compute(job.graph, policy, &resolved, job.budget));
            Ok(ResponseBuilder::new(job.graph, policy, &resolved.excluded).path_response(answer))
        });
        search.await?
    }

    pub(super) fn path_status(&self) -> api::PathStatus {
        let names = compute::SEARCH_OUTCOMES.map(str::to_owned);
        api::PathStatus {
            searches: names.into_iter().zip(self.search_pool.outcomes()).collect(),
            search_time_us: self.search_pool.search_time_us(),
            graph_builds: self.search_pool.graph_builds(),
        }
    }
}

#[tonic::async_trait]
impl PathService for PathApi {
    type WatchPathStream = ResponseStream<api::PathEvent>;

    async fn compute_path(
        &self,
        call: Request<api::ComputePathRequest>,
    ) -> RpcResult<api::ComputePathResponse> {
        self.0.compute_path(caller(&call)?, call.into_inner()).await.map(Response::new)
    }

    async fn compute_tree(
        &self,
        call: Request<api::ComputeTreeRequest>,
    ) -> RpcResult<api::ComputeTreeResponse> {
        let client = caller(&call)?;
        let time_limit = time_limit(call.get_ref().time_limit_ms);
        let request = request::tree(call.into_inner())?;
        let graph_key = request.policy.graph_key;
        let search = self.0.search_pool.run(client, graph_key, time_limit, move |job| {
            let resolved = ResolvedRequest::new(job.graph, &request).map_err(name_error)?;
            let answer =
                job.count(path::compute(job.graph, &request.policy, &resolved, job.budget));
            let leaves: Vec<_> = resolved.targets.iter().copied().zip(request.to).collect();
            let builder = ResponseBuilder::new(job.graph, &request.policy, &resolved.excluded);
            Ok(builder.tree_response(answer, &leaves))
        });
        search.await?.map(Response::new)
    }

    async fn expand_route(
        &self,
        call: Request<api::ExpandRouteRequest>,
    ) -> RpcResult<api::ExpandRouteResponse> {
        expand::expand_route(&self.0, caller(&call)?, call.into_inner()).await.map(Response::new)
    }

    async fn watch_path(
        &self,
        call: Request<api::WatchPathRequest>,
    ) -> RpcResult<Self::WatchPathStream> {
        watch::start(&self.0, caller(&call)?, call.into_inner()).await.map(Response::new)
    }
}
