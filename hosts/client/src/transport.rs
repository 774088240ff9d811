//! Gets one update to a node. Every retry sends the same bytes, so the node applies it once.

use donar_core::limits;
use donar_core::update::{Refusal, Reply, UpdateId};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const LARGEST_REPLY_BYTES: u64 = 256 << 20;

pub fn exchange(node: SocketAddr, message: &[u8], patience: Duration) -> io::Result<Reply> {
    let deadline = Instant::now() + patience;
    if message.len() > limits::DATAGRAM_BYTES {
        return over_tcp(node, message, deadline);
    }
    let socket = if node.is_ipv4() {
        UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))
    } else {
        UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))
    }?;
    socket.connect(node)?;
    let (mut wait, mut damaged) = (FIRST_WAIT, None);
    while Instant::now() < deadline {
        socket.send(message)?;
        match await_reply(&socket, UpdateId::of(message), deadline.min(Instant::now() + wait), &mut damaged)? {
            Some(Reply::UseTcp) => return over_tcp(node, message, deadline),
            Some(reply) => return Ok(reply),
            None if wait < LONGEST_WAIT => wait *= 2,
            // UDP may be filtered, or the reply may come from another of the node's addresses.
            None => match (over_tcp(node, message, deadline), damaged.take()) {
                (Ok(reply), _) => return Ok(reply),
                (Err(_), Some(refusal)) => return Ok(Reply::Refused(refusal)),
                (Err(_), None) => {}
            },
        }
    }
    Err(io::Error::new(ErrorKind::TimedOut, "it timed out, so the update may or may not be in force"))
}

/// A refusal under another id means that the update was damaged on its way; it goes in `damaged`.
fn await_reply(
    socket: &UdpSocket,
    id: UpdateId,
    until: Instant,
    damaged: &mut Option<Refusal>,
) -> io::Result<Option<Reply>> {
    let mut buffer = [0; limits::DATAGRAM_BYTES];
    while let Ok(left) = time_left(until) {
        socket.set_read_timeout(Some(left))?;
        match socket.recv(&mut buffer).map(|length| Reply::decode(&buffer[..length])) {
            Ok(Some((echoed, reply))) if echoed == id => return Ok(Some(reply)),
            Ok(Some((_, Reply::Refused(refusal)))) => *damaged = Some(refusal),
            Ok(_) => {}
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(None)
}

/// A node that is being replaced hangs up, and its successor takes the same bytes.
fn over_tcp(node: SocketAddr, message: &[u8], deadline: Instant) -> io::Result<Reply> {
    const ATTEMPTS: usize = 3;
    let mut was_cut = false;
    for _ in 0..ATTEMPTS {
        match on_one_connection(node, message, deadline) {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
                ) =>
            {
                was_cut = true
            }
            Err(_) if was_cut => break,
            result => return result,
        }
    }
    Err(io::Error::other("it hung up, so the update may or may not be in force"))
}

fn on_one_connection(node: SocketAddr, message: &[u8], deadline: Instant) -> io::Result<Reply> {
    let mut stream = TcpStream::connect_timeout(&node, time_left(deadline)?)?;
    stream.set_write_timeout(Some(time_left(deadline)?))?;
    stream.write_all(&[&(message.len() as u32).to_be_bytes()[..], message].concat())?;
    stream.set_read_timeout(Some(time_left(deadline)?))?;
    let (mut length, mut reply) = ([0; 4], Vec::new());
    stream.read_exact(&mut length)?;
    stream.take(u64::from(u32::from_be_bytes(length)).min(LARGEST_REPLY_BYTES)).read_to_end(&mut reply)?;
    let reply = Reply::decode(&reply).map(|(_, reply)| reply);
    reply.ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "that is not a DONAR update listener"))
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()).ok_or(ErrorKind::TimedOut.into())
}
