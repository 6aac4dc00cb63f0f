//! `[bmp]` as a source.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::sync::watch;

use super::{Context, SourceDriver, Task};
use crate::{
    collect::bmp,
    config::Config,
    ted::{SourceId, Sources},
};

pub struct Driver {
    listener: Option<bmp::Listener>,
    policy: watch::Sender<bmp::Policy>,
}

impl Driver {
    pub fn new(config: &Config, sources: &Arc<Sources>) -> io::Result<Self> {
        let listener = config.bmp.as_ref().map(|bmp| bmp::Listener::bind(bmp, Arc::clone(sources)));
        Ok(Self { listener: listener.transpose()?, policy: watch::Sender::new(policy(config)) })
    }
}

#[tonic::async_trait]
impl SourceDriver for Driver {
    fn name(&self) -> &'static str {
        "bmp"
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        self.listener.iter().flat_map(bmp::Listener::address).collect()
    }

    fn awaited(&self) -> Vec<SourceId> {
        self.listener.iter().map(|_| SourceId::Bmp).collect()
    }

    fn stale_time(&self, config: &Config) -> Option<Duration> {
        config.bmp.as_ref().map(|bmp| bmp.stale_time)
    }

    fn start(&mut self, context: Context) -> Option<Task> {
        let stop = context.state.stop.clone();
        let task = self.listener.take()?.run(self.policy.subscribe(), context.events, stop);
        Some(Box::pin(async { Ok(task.await?) }))
    }

    async fn reconfigure(&self, config: &Config) -> anyhow::Result<()> {
        self.policy.send_replace(policy(config));
        Ok(())
    }

    fn needs_restart(&self, old: &Config, new: &Config) -> Option<&'static str> {
        let without_policy = |config: &Config| {
            config.bmp.clone().map(|bmp| bmp::Settings { policy: bmp::Policy::default(), ..bmp })
        };
        (without_policy(old) != without_policy(new)).then_some("[bmp]")
    }
}

fn policy(config: &Config) -> bmp::Policy {
    config.bmp.as_ref().map(|bmp| bmp.policy.clone()).unwrap_or_default()
}
