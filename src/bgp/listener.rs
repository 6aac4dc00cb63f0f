//! The sockets that BGP listens on, with their peers' TCP-MD5 keys.

use std::{future::poll_fn, io, net::SocketAddr, task::Poll};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};

use super::{Settings, socket::set_keys};
use crate::util::tcp;

pub struct Listener<S = TcpListener> {
    /// The address in the settings, whose port may be 0.
    address: SocketAddr,
    dual_stack: bool,
    socket: S,
}

impl Listener<std::net::TcpListener> {
    pub fn bind(address: SocketAddr, settings: &Settings) -> io::Result<Self> {
        let has_ipv4_listener =
            settings.listen.iter().any(|other| other.is_ipv4() && other.port() == address.port());
        let dual_stack = address.is_ipv6() && address.ip().is_unspecified() && !has_ipv4_listener;
        let socket = tcp::listen("BGP", address, dual_stack, |socket| {
            set_keys(socket, address.is_ipv6(), dual_stack, &Settings::default(), settings)
        })?;
        Ok(Self { address, dual_stack, socket })
    }

    pub fn local_address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Registers the socket with the current runtime.
    pub fn start(self) -> io::Result<Listener> {
        let Self { address, dual_stack, socket } = self;
        Ok(Listener { address, dual_stack, socket: TcpListener::from_std(socket)? })
    }
}

impl Listener {
    fn rekey(&self, old: &Settings, new: &Settings) -> io::Result<()> {
        set_keys(&SockRef::from(&self.socket), self.address.is_ipv6(), self.dual_stack, old, new)
    }
}

/// Makes the listeners those of `new`, or on an error changes nothing. Sessions are not affected.
pub fn reconfigure(all: &mut Vec<Listener>, old: &Settings, new: &Settings) -> io::Result<()> {
    let start = |&address| Listener::bind(address, new)?.start();
    let added = new.listen.iter().filter(|address| !old.listen.contains(address));
    let added = added.map(start).collect::<io::Result<Vec<_>>>()?;
    let is_kept = |listener: &Listener| new.listen.contains(&listener.address);
    let mut kept = all.iter().filter(|listener| is_kept(listener));
    if let Err(error) = kept.try_for_each(|listener| listener.rekey(old, new)) {
        // Restoring the old keys should not fail, as the kernel has accepted them before.
        all.iter().for_each(|listener| drop(listener.rekey(new, old)));
        return Err(error);
    }
    all.retain(is_kept);
    all.extend(added);
    Ok(())
}

pub async fn accept(listeners: &[Listener]) -> io::Result<(TcpStream, SocketAddr)> {
    poll_fn(|context| {
        let mut polls = listeners.iter().map(|listener| listener.socket.poll_accept(context));
        polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
    })
    .await
}
