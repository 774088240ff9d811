//! Options of UDP sockets that have no safe wrapper.

#![allow(unsafe_code)]

use libc::c_int;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

/// Replies fit any path, so IPv4 ones are marked "don't fragment" and reports of a smaller path are
/// ignored (RFC 9715). That defeats forged fragments, and spares the kernel an id for each packet.
pub fn never_fragment(socket: &UdpSocket) {
    // A socket that refuses the option still works.
    let _ = set_option(
        socket,
        libc::IPPROTO_IP,
        libc::IP_MTU_DISCOVER,
        libc::IP_PMTUDISC_PROBE,
    );
}

/// Has the kernel tell which address each datagram came to. The socket is bound to `local`.
pub fn receive_destinations(socket: &UdpSocket, local: SocketAddr) -> io::Result<()> {
    const ON: c_int = 1;
    if local.is_ipv4() {
        set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, ON)
    } else {
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, ON)
    }
}

fn set_option(socket: &UdpSocket, level: c_int, option: c_int, value: c_int) -> io::Result<()> {
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            option,
            (&raw const value).cast(),
            size_of::<c_int>() as _,
        )
    };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
