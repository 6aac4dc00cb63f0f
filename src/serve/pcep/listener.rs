//! Accepts the routers that are allowed.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use socket2::SockRef;
use tokio::{net::TcpListener, task::JoinSet};
use tokio_util::sync::CancellationToken;

use super::{Pce, Settings, connection, steward};
use crate::{
    collect::{Refusals, tcp},
    ted::Sources,
};

/// A router's session, and further tries that are told of it.
const CONNECTIONS_PER_ROUTER: usize = 3;
const TIDY_INTERVAL: Duration = Duration::from_secs(60);

/// The bound port, with its routers' keys.
pub struct Port(std::net::TcpListener);

impl Port {
    pub fn bind(settings: &Settings) -> io::Result<Self> {
        let address = settings.listen;
        let prepare = |socket: &_| {
            tcp::rekey(socket, address.is_ipv6(), is_dual(address), &[], &settings.keys())
        };
        tcp::listen("PCEP", address, is_dual(address), prepare).map(Self)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    pub fn rekey(&self, old: &Settings, new: &Settings) -> io::Result<()> {
        let address = self.address()?;
        tcp::rekey(
            &SockRef::from(&self.0),
            address.is_ipv6(),
            is_dual(address),
            &old.keys(),
            &new.keys(),
        )
    }

    pub async fn run(
        self: Arc<Self>,
        pce: Arc<Pce>,
        sources: Arc<Sources>,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let (listener, mut refusals) =
            (TcpListener::from_std(self.0.try_clone()?)?, Refusals::new("PCEP", sources));
        let (mut tasks, mut open) = (JoinSet::new(), HashMap::<IpAddr, usize>::new());
        let (mut steward, mut tidy) =
            (tokio::spawn(steward::run(Arc::clone(&pce))), tokio::time::interval(TIDY_INTERVAL));
        loop {
            let (stream, from) = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                ended = &mut steward => return Ok(ended?),
                Some(ended) = tasks.join_next() => {
                    open.entry(ended?).and_modify(|count| *count -= 1);
                    open.retain(|_, count| *count > 0);
                    continue;
                }
                _ = tidy.tick() => {
                    pce.forget(|address| open.contains_key(address));
                    continue;
                }
                accepted = listener.accept() => match accepted {
                    Ok((stream, from)) => (stream, from.ip().to_canonical()),
                    Err(error) => {
                        refusals.cannot_accept(&error).await;
                        continue;
                    }
                },
            };
            let settings = pce.settings();
            let Some(peer) = settings.peer(from).cloned() else {
                refusals.refuse(from, "it is not in pcep.allow, and no pcep.peer");
                continue;
            };
            match open.get(&from) {
                Some(CONNECTIONS_PER_ROUTER..) => refusals
                    .refuse(from, &format!("it has {CONNECTIONS_PER_ROUTER} connections already")),
                None if open.len() >= settings.limits.sessions => {
                    refusals.refuse(from, &format!("pcep.max_sessions is {}", open.len()))
                }
                _ => {
                    *open.entry(from).or_default() += 1;
                    let handle = pce.enrol(from, |address| open.contains_key(address));
                    let (pce, stop) = (Arc::clone(&pce), stop.clone());
                    tasks.spawn(async move {
                        connection::run(&pce, &handle, peer, stream, &stop).await;
                        from
                    });
                }
            }
        }
        tasks.join_all().await;
        Ok(())
    }
}

fn is_dual(address: SocketAddr) -> bool {
    address.is_ipv6() && address.ip().is_unspecified()
}
