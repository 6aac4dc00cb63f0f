//! BGP's sockets, with TCP-MD5 (RFC 2385) and TTL security (RFC 5082) from the Linux kernel.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use libc::{IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP};
use socket2::{SockRef, Socket};
use tokio::net::{TcpSocket, TcpStream};

use super::{PeerSettings, Settings};
use crate::util::{
    sockopt::{self, set_number},
    tcp::{self, new_socket, set_key},
};

#[derive(Debug, thiserror::Error)]
pub enum TtlError {
    #[error("its TTL is {ttl}, and ttl_security needs {min_ttl} or more")]
    TooLow { ttl: u8, min_ttl: u8 },
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Replaces the keys of the `old` peers on a listening socket with those of the `new` ones.
pub fn set_keys(
    socket: &Socket,
    is_ipv6: bool,
    dual_stack: bool,
    old: &Settings,
    new: &Settings,
) -> io::Result<()> {
    if new.entries().any(|peer| peer.ttl_security.is_some()) {
        set_number(socket, IPPROTO_TCP, libc::TCP_SAVE_SYN, 1)?;
    }
    let [old, new] = [old, new].map(|settings| {
        let keys =
            settings.entries().filter_map(|peer| Some((peer.address, peer.password.as_ref()?)));
        Vec::from_iter(keys)
    });
    tcp::rekey(socket, is_ipv6, dual_stack, &old, &new)
}

pub async fn connect(peer: &PeerSettings) -> io::Result<TcpStream> {
    let address = SocketAddr::new(peer.address.addr(), peer.port);
    let socket = new_socket(address)?;
    if let Some(local) = peer.local_address {
        socket.bind(&SocketAddr::new(local, 0).into())?;
    }
    if let Some(password) = &peer.password {
        set_key(&socket, address.is_ipv6(), peer.address, password)?;
    }
    if let Some(ttl) = peer.min_ttl() {
        set_min_ttl(&socket, address.ip(), ttl)?;
    }
    TcpSocket::from_std_stream(socket.into()).connect(address).await
}

/// Applies the peer's TTL security to an accepted connection, and checks the TTL of its SYN.
pub fn enforce_ttl(stream: &TcpStream, from: IpAddr, peer: &PeerSettings) -> Result<(), TtlError> {
    let Some(min_ttl) = peer.min_ttl() else { return Ok(()) };
    let socket = SockRef::from(stream);
    set_min_ttl(&socket, from, min_ttl)?;
    // Room for IP and TCP headers with all their options.
    let mut headers = [0u8; 512];
    let length = sockopt::get_bytes(&socket, IPPROTO_TCP, libc::TCP_SAVED_SYN, &mut headers)?;
    // With SYN cookies the kernel keeps no SYN. The packets after it are checked all the same.
    let ttl = if from.is_ipv4() { headers[8] } else { headers[7] };
    if length > 0 && ttl < min_ttl { Err(TtlError::TooLow { ttl, min_ttl }) } else { Ok(()) }
}

fn set_min_ttl(socket: &Socket, peer: IpAddr, ttl: u8) -> io::Result<()> {
    match peer {
        IpAddr::V4(_) => set_number(socket, IPPROTO_IP, libc::IP_MINTTL, ttl.into()),
        IpAddr::V6(_) => set_number(socket, IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT, ttl.into()),
    }
}
