//! `[bgp]`: its peers as sources, and its consumers.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::sync::{mpsc, oneshot};

use super::{Context, SourceDriver, Task};
use crate::{
    bgp::{ReloadRequest, Speaker},
    config::Config,
    ted::{SourceId, Sources, Stopped},
};

pub struct Driver {
    speaker: Option<(Speaker, mpsc::Receiver<ReloadRequest>)>,
    peer_count: usize,
    reloads: mpsc::Sender<ReloadRequest>,
}

impl Driver {
    pub fn new(config: &Config, sources: &Arc<Sources>) -> io::Result<Self> {
        let speaker = Speaker::bind(config.bgp.clone(), Arc::clone(sources))?;
        let (reloads, receiver) = mpsc::channel(1);
        Ok(Self { speaker: Some((speaker, receiver)), peer_count: config.bgp.peers.len(), reloads })
    }
}

#[tonic::async_trait]
impl SourceDriver for Driver {
    fn name(&self) -> &'static str {
        "bgp"
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        self.speaker.iter().flat_map(|(speaker, _)| speaker.addresses()).collect()
    }

    fn awaited(&self) -> Vec<SourceId> {
        (0..self.peer_count).map(SourceId::BgpPeer).collect()
    }

    fn stale_time(&self, config: &Config) -> Option<Duration> {
        config.bgp.peers.iter().map(|peer| peer.stale_time).max()
    }

    fn start(&mut self, context: Context) -> Option<Task> {
        let (speaker, reloads) = self.speaker.take()?;
        let Context { events, ted, state } = context;
        state.consumers.get_or_init(|| speaker.consumers());
        let task =
            speaker.run(events, ted, Arc::clone(&state.snapshots), reloads, state.stop.clone());
        Some(Box::pin(async { Ok(task.await?) }))
    }

    async fn reconfigure(&self, config: &Config) -> anyhow::Result<()> {
        let (reply, result) = oneshot::channel();
        self.reloads.send((config.bgp.clone(), reply)).await.map_err(|_| Stopped)?;
        Ok(result.await.map_err(|_| Stopped)??)
    }
}
