//! Receives and sends datagrams many to a system call. This needs unsafe code because
//! the safe wrappers of `recvmmsg` allocate on every call or cannot reply from a chosen address.

#![allow(unsafe_code)]

use super::socket_options;
use crate::wire::LARGEST_DATAGRAM;
use libc::{c_int, in_pktinfo, in6_pktinfo, iovec, mmsghdr, sockaddr_in, sockaddr_in6};
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::{io, mem, ptr};

/// The most datagrams in a batch. More save no time, and make the first query wait for the last.
pub const SIZE: usize = 64;
/// The room for one query: Ethernet's MTU, which no real query comes near.
const LARGEST_QUERY: usize = 1500;

/// A UDP socket, with buffers for a batch of queries and their replies.
pub struct Batch {
    socket: Arc<UdpSocket>,
    /// Whether the socket is on a wildcard address. Each reply must then name the address that its
    /// query came to.
    wildcard: bool,
    slots: Vec<Slot>,
    /// How many slots the last call of `receive` filled.
    received: usize,
}

/// A datagram that is to be answered later, from any thread.
pub struct Deferred(Batch);

/// A datagram that was received, with its sender and the place for its reply.
pub(super) struct Exchange<'a> {
    pub message: &'a [u8],
    pub source: IpAddr,
    pub reply: &'a mut Vec<u8>,
}

/// The buffers for one datagram and its reply.
#[derive(Clone)]
struct Slot {
    query: [u8; LARGEST_QUERY],
    query_length: usize,
    /// The sender's address. This type is large enough for either family.
    peer: sockaddr_in6,
    peer_length: libc::socklen_t,
    /// The address that the query came to, if the socket is on a wildcard address.
    control: Control,
    control_length: usize,
    reply: Vec<u8>,
}

/// Room for one control message, the only one that the socket is asked for.
#[derive(Clone, Copy)]
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    info: PacketInfo,
}

#[derive(Clone, Copy)]
#[repr(C)]
union PacketInfo {
    v4: in_pktinfo,
    v6: in6_pktinfo,
}

impl Batch {
    /// Takes over a bound, blocking socket.
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        let local = socket.local_addr()?;
        let wildcard = local.ip().is_unspecified();
        if wildcard {
            socket_options::receive_destinations(&socket, local)?;
        }
        Ok(Self {
            socket: Arc::new(socket),
            wildcard,
            slots: (0..SIZE).map(|_| Slot::new()).collect(),
            received: 0,
        })
    }

    /// Waits for one datagram, up to the socket's timeout, and takes any others already there.
    /// Returns how many it took.
    pub fn receive(&mut self) -> usize {
        let mut call = Call::new();
        for (index, slot) in self.slots.iter_mut().enumerate() {
            slot.peer_length = size_of::<sockaddr_in6>() as _;
            slot.control_length = if self.wildcard {
                size_of::<Control>()
            } else {
                0
            };
            call.describe(index, slot, Direction::In);
        }
        let fd = self.socket.as_raw_fd();
        let headers = call.headers(SIZE);
        // SAFETY: each header points into `call` and into its own slot, with their true lengths.
        // Neither moves or is touched during the call.
        let count = unsafe {
            libc::recvmmsg(
                fd,
                headers,
                SIZE as _,
                libc::MSG_WAITFORONE as _,
                ptr::null_mut(),
            )
        };
        self.received = usize::try_from(count).unwrap_or(0);
        for (slot, header) in self.slots.iter_mut().zip(&call.headers).take(self.received) {
            slot.query_length = (header.msg_len as usize).min(slot.query.len());
            slot.peer_length = header.msg_hdr.msg_namelen.min(slot.peer_length);
            slot.control_length = slot.control_length.min(header.msg_hdr.msg_controllen as _);
        }
        self.received
    }

    /// The datagrams last received.
    pub(super) fn exchanges(&mut self) -> impl Iterator<Item = Exchange<'_>> {
        self.slots[..self.received].iter_mut().map(|slot| Exchange {
            message: &slot.query[..slot.query_length],
            source: source(&slot.peer),
            reply: &mut slot.reply,
        })
    }

    /// Lets `respond` write a reply to each datagram received, and sends them.
    pub fn answer(&mut self, mut respond: impl FnMut(&[u8], IpAddr, &mut Vec<u8>)) {
        for exchange in self.exchanges() {
            respond(exchange.message, exchange.source, exchange.reply);
        }
        self.send();
    }

    /// Sends the replies that are not empty.
    pub fn send(&mut self) {
        let mut call = Call::new();
        let mut count = 0;
        for slot in &mut self.slots[..self.received] {
            if !slot.reply.is_empty() {
                slot.clear_interface();
                call.describe(count, slot, Direction::Out);
                count += 1;
            }
        }
        let fd = self.socket.as_raw_fd();
        let headers = call.headers(count);
        let mut done = 0;
        while done < count {
            // SAFETY: as in `receive`, for the headers from `done` up to `count`.
            let sent = unsafe { libc::sendmmsg(fd, headers.add(done), (count - done) as _, 0) };
            // A failure concerns the first datagram alone, such as one from a forged address.
            done += sent.max(1) as usize;
        }
    }

    /// Copies one of the datagrams last received, counting from 0, so that it can be answered later.
    pub fn defer(&self, index: usize) -> Deferred {
        Deferred(Self {
            socket: self.socket.clone(),
            wildcard: self.wildcard,
            slots: vec![self.slots[index].clone()],
            received: 1,
        })
    }
}

impl Deferred {
    /// The datagram's bytes.
    pub fn query(&self) -> &[u8] {
        let slot = &self.0.slots[0];
        &slot.query[..slot.query_length]
    }

    /// Sends the reply, unless it is empty.
    pub fn send(mut self, reply: Vec<u8>) {
        self.0.slots[0].reply = reply;
        self.0.send();
    }
}

/// The IP address in a socket address of either family. An IPv4-mapped one becomes IPv4.
#[inline]
fn source(peer: &sockaddr_in6) -> IpAddr {
    if c_int::from(peer.sin6_family) == libc::AF_INET6 {
        return IpAddr::from(peer.sin6_addr.s6_addr).to_canonical();
    }
    // SAFETY: `sockaddr_in` is smaller than `sockaddr_in6`, as aligned, and valid for any bytes.
    let peer: sockaddr_in = unsafe { *ptr::from_ref(peer).cast() };
    peer.sin_addr.s_addr.to_ne_bytes().into()
}

impl Slot {
    fn new() -> Self {
        Self {
            query: [0; LARGEST_QUERY],
            query_length: 0,
            // SAFETY: a plain C structure, for which all zeros is a value.
            peer: unsafe { mem::zeroed() },
            peer_length: 0,
            // SAFETY: plain C structures, for which all zeros is a value.
            control: unsafe { mem::zeroed() },
            control_length: 0,
            reply: Vec::with_capacity(LARGEST_DATAGRAM),
        }
    }

    /// Keeps the query's destination as the reply's source, but lets routing choose the interface.
    fn clear_interface(&mut self) {
        if self.control.header.cmsg_level == libc::IPPROTO_IPV6 {
            self.control.info.v6.ipi6_ifindex = 0;
        } else {
            self.control.info.v4.ipi_ifindex = 0;
        }
    }
}

/// Whether a system call fills slots' queries or sends their replies.
#[derive(Clone, Copy)]
enum Direction {
    In,
    Out,
}

/// The arguments of one system call.
struct Call {
    headers: [mmsghdr; SIZE],
    buffers: [iovec; SIZE],
}

impl Call {
    fn new() -> Self {
        // SAFETY: plain C structures, for which all zeros is a value.
        unsafe { mem::zeroed() }
    }

    /// Points the header and the buffer at `index` to a slot's memory.
    fn describe(&mut self, index: usize, slot: &mut Slot, direction: Direction) {
        let bytes: &mut [u8] = match direction {
            Direction::In => &mut slot.query,
            Direction::Out => &mut slot.reply,
        };
        self.buffers[index] = iovec {
            iov_base: bytes.as_mut_ptr().cast(),
            iov_len: bytes.len(),
        };
        let header = &mut self.headers[index].msg_hdr;
        header.msg_name = (&raw mut slot.peer).cast();
        header.msg_namelen = slot.peer_length;
        header.msg_control = (&raw mut slot.control).cast();
        header.msg_controllen = slot.control_length as _;
    }

    /// Ties the first `count` headers to their buffers; `self` must not move afterwards.
    fn headers(&mut self, count: usize) -> *mut mmsghdr {
        for (header, buffer) in self.headers.iter_mut().zip(&mut self.buffers).take(count) {
            header.msg_hdr.msg_iov = buffer;
            header.msg_hdr.msg_iovlen = 1;
        }
        self.headers.as_mut_ptr()
    }
}
