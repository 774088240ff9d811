//! Binds the TCP and UDP sockets of one address.

use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

/// Rides out a stall of some tens of milliseconds. The kernel may grant less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;
/// How many TCP connections may wait to be accepted.
const BACKLOG: i32 = 1024;
/// How often to try another port, since the one that the kernel chose for TCP may be taken for UDP.
const PORT_RETRIES: usize = 20;

/// TCP and UDP sockets on one address.
pub struct Listener {
    /// The TCP socket, which does not block.
    pub tcp: TcpListener,
    /// The UDP sockets, one for each thread.
    pub udp: Vec<UdpSocket>,
}

/// Binds TCP and `udp_sockets` UDP sockets. With port 0, it finds a port that is free for both.
///
/// `[::]` takes IPv4 too, unless `siblings` has an IPv4 address with the same port.
pub fn bind_pair(
    address: SocketAddr,
    udp_sockets: usize,
    siblings: &[SocketAddr],
) -> io::Result<Listener> {
    let takes_any_port = address.port() == 0;
    let only_v6 = !takes_any_port
        && siblings
            .iter()
            .any(|other| other.is_ipv4() && other.port() == address.port());
    if takes_any_port {
        for _ in 0..PORT_RETRIES {
            if let Ok(listener) = bind_once(address, udp_sockets, only_v6) {
                return Ok(listener);
            }
        }
    }
    bind_once(address, udp_sockets, only_v6)
}

fn bind_once(address: SocketAddr, udp_sockets: usize, only_v6: bool) -> io::Result<Listener> {
    // TCP goes first and does not share its port, so a second node on this address fails here
    // instead of silently taking half of the datagrams.
    let tcp = new_socket(address, Type::STREAM, only_v6)?;
    tcp.set_reuse_address(true)?;
    tcp.bind(&address.into())?;
    tcp.listen(BACKLOG)?;
    tcp.set_nonblocking(true)?;
    let bound = tcp.local_addr()?;

    let mut udp = Vec::new();
    for _ in 0..udp_sockets {
        let socket = new_socket(address, Type::DGRAM, only_v6)?;
        socket.set_reuse_port(udp_sockets > 1)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
        socket.bind(&bound)?;
        udp.push(socket.into());
    }
    Ok(Listener {
        tcp: tcp.into(),
        udp,
    })
}

fn new_socket(address: SocketAddr, kind: Type, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    Ok(socket)
}
