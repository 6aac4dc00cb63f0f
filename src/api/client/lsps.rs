//! The calls of `LspService`.

use super::{Client, Error};
use crate::api::{
    CreateLspRequest, CreateLspResponse, DeleteLspRequest, DeleteLspResponse, ListLspsRequest, Lsp,
};

impl Client {
    /// The LSPs that routers report, from all pages.
    pub async fn lsps(&mut self, request: ListLspsRequest) -> Result<Vec<Lsp>, Error> {
        let request = &request;
        let pages = self.servers.read(|server| async move {
            let (mut service, mut all, mut request) = (server.lsps(), Vec::new(), request.clone());
            loop {
                let page = service.list_lsps(request.clone()).await?.into_inner();
                all.extend(page.lsps);
                request.page_token = page.next_page_token;
                if request.page_token.is_empty() {
                    return Ok(all);
                }
            }
        });
        pages.await
    }

    /// Has a router set up an LSP. That there is no path is an answer, and no error. Of several daemons,
    /// the first that can give the order does.
    pub async fn create_lsp(
        &mut self,
        request: CreateLspRequest,
    ) -> Result<CreateLspResponse, Error> {
        let request = &request;
        let answer = self
            .servers
            .order(|server| async move { server.lsps().create_lsp(request.clone()).await });
        Ok(answer.await?.into_inner())
    }

    /// Has a router remove an LSP that a PCE has initiated.
    pub async fn delete_lsp(
        &mut self,
        request: DeleteLspRequest,
    ) -> Result<DeleteLspResponse, Error> {
        let request = &request;
        let answer = self
            .servers
            .order(|server| async move { server.lsps().delete_lsp(request.clone()).await });
        Ok(answer.await?.into_inner())
    }
}
