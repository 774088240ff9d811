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
    let mut may_have_arrived = false;
    deliver(
        node,
        message,
        Instant::now() + patience,
        &mut may_have_arrived,
    )
    .map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => "it timed out".into(),
            _ if is_hang_up(&error) => "it hung up".into(),
            _ => error.to_string(),
        };
        let doubt = if may_have_arrived {
            ", so the update may or may not be in force"
        } else {
            ""
        };
        io::Error::new(error.kind(), cause + doubt)
    })
}

fn is_hang_up(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
    )
}

fn deliver(
    node: SocketAddr,
    message: &[u8],
    deadline: Instant,
    may_have_arrived: &mut bool,
) -> io::Result<Reply> {
    if message.len() > limits::DATAGRAM_BYTES {
        return over_tcp(node, message, deadline, may_have_arrived);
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
        let reply = await_reply(
            &socket,
            UpdateId::of(message),
            deadline.min(Instant::now() + wait),
            &mut damaged,
        )?;
        *may_have_arrived = true;
        match reply {
            Some(Reply::UseTcp) => return over_tcp(node, message, deadline, may_have_arrived),
            Some(reply) => return Ok(reply),
            None if wait < LONGEST_WAIT => wait *= 2,
            // UDP may be filtered, or the reply may come from another of the node's addresses.
            None => match (
                over_tcp(node, message, deadline, may_have_arrived),
                damaged.take(),
            ) {
                (Ok(reply), _) => return Ok(reply),
                (Err(_), Some(refusal)) => return Ok(Reply::Refused(refusal)),
                (Err(_), None) => {}
            },
        }
    }
    Err(ErrorKind::TimedOut.into())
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
        match socket
            .recv(&mut buffer)
            .map(|length| Reply::decode(&buffer[..length]))
        {
            Ok(Some((echoed, reply))) if echoed == id => return Ok(Some(reply)),
            Ok(Some((_, Reply::Refused(refusal)))) => *damaged = Some(refusal),
            Ok(_) => {}
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                ) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(None)
}

/// A node that is being replaced hangs up, and its successor takes the same bytes.
fn over_tcp(
    node: SocketAddr,
    message: &[u8],
    deadline: Instant,
    may_have_arrived: &mut bool,
) -> io::Result<Reply> {
    const ATTEMPTS: usize = 3;
    let mut hang_up = None;
    for _ in 0..ATTEMPTS {
        let stream = time_left(deadline).and_then(|left| TcpStream::connect_timeout(&node, left));
        *may_have_arrived |= stream.is_ok();
        match stream.and_then(|stream| converse(stream, message, deadline)) {
            Err(error) if is_hang_up(&error) => hang_up = Some(error),
            result => return result.map_err(|error| hang_up.unwrap_or(error)),
        }
    }
    Err(ErrorKind::UnexpectedEof.into())
}

fn converse(mut stream: TcpStream, message: &[u8], deadline: Instant) -> io::Result<Reply> {
    stream.set_write_timeout(Some(time_left(deadline)?))?;
    stream.write_all(&[&(message.len() as u32).to_be_bytes()[..], message].concat())?;
    stream.set_read_timeout(Some(time_left(deadline)?))?;
    let (mut length, mut reply) = ([0; 4], Vec::new());
    stream.read_exact(&mut length)?;
    let (length, stranger) = (u64::from(u32::from_be_bytes(length)), || {
        io::Error::other("that is not a DONAR update listener")
    });
    if length > LARGEST_REPLY_BYTES {
        return Err(stranger());
    }
    if (stream.take(length).read_to_end(&mut reply)? as u64) < length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Reply::decode(&reply)
        .map(|(_, reply)| reply)
        .ok_or_else(stranger)
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    deadline
        .checked_duration_since(Instant::now())
        .filter(|left| !left.is_zero())
        .ok_or(ErrorKind::TimedOut.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::net::TcpListener;

    const PATIENCE: Duration = Duration::from_secs(20);

    #[test]
    fn every_failure_after_sending_says_that_the_update_may_be_in_force() {
        let cause = |node: SocketAddr, bytes: usize, patience: Duration| {
            exchange(node, &vec![0; bytes], patience)
                .unwrap_err()
                .to_string()
        };
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        let timed_out = cause(silent.local_addr().unwrap(), 2000, Duration::from_secs(1));
        assert_eq!(
            timed_out,
            "it timed out, so the update may or may not be in force"
        );

        let cutting = TcpListener::bind("127.0.0.1:0").unwrap();
        let node = cutting.local_addr().unwrap();
        let server = std::thread::spawn(move || {
            for mut stream in cutting.incoming().flatten().take(3) {
                stream.read_exact(&mut [0; 2004]).unwrap();
                stream.write_all(b"\0\0\0\x20cut").unwrap();
            }
        });
        assert_eq!(
            cause(node, 2000, PATIENCE),
            "it hung up, so the update may or may not be in force"
        );
        server.join().unwrap();

        let dying = UdpSocket::bind("127.0.0.1:0").unwrap();
        let node = dying.local_addr().unwrap();
        std::thread::spawn(move || dying.recv(&mut [0; 100]));
        assert!(cause(node, 100, PATIENCE).ends_with("may or may not be in force"));
        assert!(!cause(node, 100, PATIENCE).contains("in force"));
    }
}
