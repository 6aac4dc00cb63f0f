//! Reloads the settings at each SIGHUP. A reload applies all changes that need no restart, or none.

use std::{net::SocketAddr, sync::Arc};

use tokio::signal::unix::Signal;

use super::{sources::SourceDriver, systemd};
use crate::{
    config::{self, Config},
    model::text::Printable,
    overrides::{OverrideManager, SettingsOverrides},
    pce,
    server::AppState,
    ted::TedHandle,
    util::lock,
};

/// Reads the settings, and the files that they name.
pub type Loader = Arc<dyn Fn() -> Result<Config, config::Error> + Send + Sync>;

pub struct Reloader {
    /// The settings that the daemon started with.
    pub initial: Config,
    /// The addresses of the gRPC and HTTP listeners.
    pub addresses: [SocketAddr; 2],
    pub state: Arc<AppState>,
    pub ted: TedHandle,
    pub override_manager: Arc<OverrideManager>,
    pub settings_overrides: SettingsOverrides,
    pub drivers: Vec<Box<dyn SourceDriver>>,
    pub pcep: Option<Arc<pce::Listener>>,
}

impl Reloader {
    pub async fn run(mut self, mut hangups: Signal, load: Loader) {
        while hangups.recv().await.is_some() {
            systemd::reloading();
            let error =
                self.reload(Arc::clone(&load)).await.err().map(|error| format!("{error:#}"));
            *lock(&self.state.reload_error) = error.clone().unwrap_or_default();
            match error {
                None => tracing::info!("reloaded the settings"),
                Some(error) => {
                    tracing::error!("the old settings stay in force: {}", Printable(&error))
                }
            }
            systemd::ready();
        }
    }

    async fn reload(&mut self, load: Loader) -> anyhow::Result<()> {
        let mut config = tokio::task::spawn_blocking(move || load()).await??;
        let unapplied = self.needs_restart(&config);
        // The listeners stay at their addresses until a restart, so the new rules must be safe there.
        let listeners = [&mut config.grpc, &mut config.http];
        for (listener, address) in listeners.into_iter().zip(self.addresses) {
            listener.set_address(address, "until a restart, a listener")?;
        }
        // Only changes to sockets can fail, so they come first.
        self.reconfigure_sessions(&config).await?;

        for (listener, settings) in self.state.listeners.iter().zip([&config.grpc, &config.http]) {
            listener.set_policy(settings.policy());
        }
        *lock(&self.state.descriptions) = Arc::new(config.descriptions);
        self.state.layouts.set_locations(config.router_locations);
        self.override_manager.update_listing(config.is_writable);
        let mut overrides = self.settings_overrides.clone();
        let sources = Arc::clone(&self.state.sources);
        let applied = self.ted.call(move |ted, now| {
            ted.set_damping(config.ted.damping, now);
            overrides.apply(config.overrides, ted, &sources, now);
            overrides
        });
        self.settings_overrides = applied.await?;
        let hint = (!unapplied.is_empty()).then(|| {
            format!("these settings have changed, and need a restart: {}", unapplied.join(", "))
        });
        hint.iter().for_each(|hint| tracing::warn!("{hint}"));
        self.state.sources.hints.set("restart", hint);
        Ok(())
    }

    /// Reconfigures PCEP and the sources. If a source fails, PCEP gets its old TCP-MD5 keys back.
    async fn reconfigure_sessions(&self, config: &Config) -> anyhow::Result<()> {
        let Some((listener, pce)) = self.pcep.as_ref().zip(self.state.pce.as_ref()) else {
            return self.reconfigure_sources(config).await;
        };
        let old = pce.settings();
        let without_peers = || pce::Settings { peers: Vec::new(), ..(*old).clone() };
        let new = config.pcep.clone().unwrap_or_else(without_peers);
        let result = match listener.rekey(&old, &new) {
            Ok(()) => self.reconfigure_sources(config).await,
            Err(error) => Err(error.into()),
        };
        match result {
            Ok(()) => pce.reconfigure(new),
            Err(_) => listener.rekey(&new, &old)?,
        }
        result
    }

    async fn reconfigure_sources(&self, config: &Config) -> anyhow::Result<()> {
        for driver in &self.drivers {
            driver.reconfigure(config).await?;
        }
        Ok(())
    }

    /// The settings that have changed since the start, and that a reload cannot apply.
    fn needs_restart(&self, new: &Config) -> Vec<&'static str> {
        let old = &self.initial;
        let pcep = |config: &Config| config.pcep.as_ref().map(|pcep| pcep.listen);
        let changes = [
            ("state_dir or [history]", old.state != new.state),
            ("sync_wait", old.ted.sync_wait != new.ted.sync_wait),
            ("grpc.listen", old.grpc.address != new.grpc.address),
            ("http.listen", old.http.address != new.http.address),
            ("the link metrics", old.max_link_metrics != new.max_link_metrics),
            ("[limits]", old.limits != new.limits),
            ("[paths]", old.paths != new.paths),
            ("pcep.listen, or whether there is [pcep]", pcep(old) != pcep(new)),
            ("[network], or the nodes that [[router]] joins", old.ted.routers != new.ted.routers),
        ];
        let changed = changes.into_iter().filter_map(|(name, differs)| differs.then_some(name));
        let in_sources = self.drivers.iter().filter_map(|driver| driver.needs_restart(old, new));
        changed.chain(in_sources).collect()
    }
}
