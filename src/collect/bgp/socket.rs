//! BGP's sockets, with TCP-MD5 (RFC 2385) and TTL security (RFC 5082) from the Linux kernel.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use ipnet::IpNet;
use libc::{IPPROTO_IP, IPPROTO_IPV6, IPPROTO_TCP};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::{TcpSocket, TcpStream};

use super::{Password, PeerSettings};
use crate::collect::kernel::{self, NETWORK_CONTROL, set_bytes, set_number};

/// Binds with the keys of `peers` in place, so that no connection slips in without its key.
pub fn listen(
    address: SocketAddr,
    dual_stack: bool,
    peers: &[PeerSettings],
) -> io::Result<std::net::TcpListener> {
    let socket = new_socket(address)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(!dual_stack)?;
    }
    rekey(&socket, address.is_ipv6(), dual_stack, &[], peers)?;
    socket.bind(&address.into())?;
    socket.listen(128)?;
    Ok(socket.into())
}

/// Gives a listening socket the keys of the `new` peers, for those of the `old` ones.
pub fn rekey(
    socket: &Socket,
    is_ipv6: bool,
    dual_stack: bool,
    old: &[PeerSettings],
    new: &[PeerSettings],
) -> io::Result<()> {
    let reachable = |peer: &&PeerSettings| dual_stack || peer.address.addr().is_ipv6() == is_ipv6;
    for peer in new.iter().filter(reachable) {
        if let Some(password) = &peer.password {
            set_key(socket, is_ipv6, peer.address, password)?;
        }
        if peer.ttl_security.is_some() {
            set_number(socket, IPPROTO_TCP, libc::TCP_SAVE_SYN, 1)?;
        }
    }
    for peer in old.iter().filter(reachable).filter(|peer| peer.password.is_some()) {
        if !new.iter().any(|other| other.address == peer.address && other.password.is_some()) {
            // A key of no bytes removes it.
            match set_key(socket, is_ipv6, peer.address, &Password(Vec::new())) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
    }
    Ok(())
}

pub async fn dial(peer: &PeerSettings) -> io::Result<TcpStream> {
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

/// Holds an accepted connection to the peer's TTL security, from its SYN on.
pub fn guard(stream: &TcpStream, from: IpAddr, peer: &PeerSettings) -> io::Result<()> {
    let Some(least) = peer.min_ttl() else { return Ok(()) };
    let socket = SockRef::from(stream);
    set_min_ttl(&socket, from, least)?;
    // Room for IP and TCP headers with all their options.
    let mut headers = [0u8; 512];
    let length = kernel::get_bytes(&socket, IPPROTO_TCP, libc::TCP_SAVED_SYN, &mut headers)?;
    // With SYN cookies the kernel keeps no SYN. The packets after it are checked all the same.
    let ttl = if from.is_ipv4() { headers[8] } else { headers[7] };
    if length > 0 && ttl < least {
        return Err(io::Error::other(format!(
            "its TTL is {ttl}, and ttl_security needs {least} or more"
        )));
    }
    Ok(())
}

/// Sends a whole message now. tedd sends so little that a full buffer means a peer that has not
/// read for hours.
pub fn send(stream: &TcpStream, message: &[u8]) -> io::Result<()> {
    match SockRef::from(stream).send_with_flags(message, libc::MSG_NOSIGNAL) {
        Ok(sent) if sent == message.len() => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::other("the peer does not read")),
    }
}

/// Sends with TTL 255, which suits multihop peers and those with TTL security alike.
fn new_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    // With a hold time of 0, nothing else finds a peer that has died.
    kernel::probe_when_idle(&socket)?;
    socket.set_ttl_v4(255)?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    if address.is_ipv6() {
        socket.set_unicast_hops_v6(255)?;
        socket.set_tclass_v6(NETWORK_CONTROL)?;
    }
    Ok(socket)
}

fn set_min_ttl(socket: &Socket, peer: IpAddr, ttl: u8) -> io::Result<()> {
    match peer {
        IpAddr::V4(_) => set_number(socket, IPPROTO_IP, libc::IP_MINTTL, ttl.into()),
        IpAddr::V6(_) => set_number(socket, IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT, ttl.into()),
    }
}

/// Lays out `struct tcp_md5sig` of `linux/tcp.h`.
fn set_key(
    socket: &Socket,
    ipv6_socket: bool,
    peers: IpNet,
    password: &Password,
) -> io::Result<()> {
    const FLAG_PREFIX: u8 = 1;
    const SOCKADDR_STORAGE: usize = 128;
    let (family, address) = match peers.network() {
        IpAddr::V4(address) if !ipv6_socket => {
            (libc::AF_INET, [&[0; 2][..], &address.octets()].concat())
        }
        IpAddr::V4(address) => {
            (libc::AF_INET6, [&[0; 6][..], &address.to_ipv6_mapped().octets()].concat())
        }
        IpAddr::V6(address) => (libc::AF_INET6, [&[0; 6][..], &address.octets()].concat()),
    };
    let mut option = [&(family as u16).to_ne_bytes()[..], &address].concat();
    option.resize(SOCKADDR_STORAGE, 0);
    option.extend([FLAG_PREFIX, peers.prefix_len()]);
    option.extend((password.0.len() as u16).to_ne_bytes());
    option.extend(0i32.to_ne_bytes());
    option.extend(password.0.iter().chain(&[0; Password::MAX_BYTES]).take(Password::MAX_BYTES));
    set_bytes(socket, IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &option).map_err(|error| {
        io::Error::new(error.kind(), format!("the kernel refused the TCP-MD5 key: {error}"))
    })
}
