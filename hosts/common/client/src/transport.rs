//! Gets one update to a node. Every retry sends the same bytes, so the node applies it once.

use crate::other_listener::{OtherListener, connect_udp, quic_probe};
use donar_core::limits;
use donar_core::update::{Refusal, Reply, UpdateId};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

/// The wait for a reply over UDP doubles from the first to the longest, and then TCP is tried too.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// A silence this long is unusual, so the client asks whether the port is the mesh's.
const DOUBTFUL_WAIT: Duration = Duration::from_secs(1);
/// A node that is being replaced hangs up, and its successor takes the same bytes.
const TCP_ATTEMPTS: usize = 3;
/// A larger length is taken for the first bytes of another protocol.
const LARGEST_REPLY_BYTES: u64 = 256 << 20;

/// Sends a signed update until the node replies, or `patience` runs out.
pub fn exchange(node: SocketAddr, message: &[u8], patience: Duration) -> io::Result<Reply> {
    let mut delivery = Delivery {
        node,
        message,
        deadline: Instant::now() + patience,
        may_have_arrived: false,
        damaged: None,
        other_listener: None,
    };
    let result = if message.len() > limits::DATAGRAM_BYTES {
        delivery.over_tcp()
    } else {
        delivery.over_udp()
    };
    result.map_err(|error| {
        if delivery.other_listener.is_none() && !is_timeout(&error) {
            delivery.other_listener = OtherListener::at(node);
        }
        delivery.explain(&error)
    })
}

/// One update on its way to a node.
struct Delivery<'a> {
    node: SocketAddr,
    message: &'a [u8],
    deadline: Instant,
    /// Once this is set, a failure leaves open whether the update is in force.
    may_have_arrived: bool,
    /// A refusal under another id, which means that the update was damaged on its way.
    damaged: Option<Refusal>,
    /// What has answered in place of an update listener.
    other_listener: Option<OtherListener>,
}

impl Delivery<'_> {
    /// Sends datagrams, and falls back on TCP if the node asks for it or stays silent.
    fn over_udp(&mut self) -> io::Result<Reply> {
        let socket = connect_udp(self.node)?;
        let mut wait = FIRST_WAIT;
        while Instant::now() < self.deadline {
            socket.send(self.message)?;
            if wait == DOUBTFUL_WAIT {
                socket.send(&quic_probe())?;
            }
            let reply = self.await_reply(&socket, wait)?;
            self.may_have_arrived = true;
            match reply {
                Some(Reply::UseTcp) => return self.over_tcp(),
                Some(reply) => return Ok(reply),
                None if wait < LONGEST_WAIT => wait *= 2,
                None => {
                    // UDP may be filtered, or the reply may come from another of the node's addresses.
                    if let Ok(reply) = self.over_tcp() {
                        return Ok(reply);
                    }
                    if let Some(refusal) = self.damaged.take() {
                        return Ok(Reply::Refused(refusal));
                    }
                }
            }
        }
        Err(ErrorKind::TimedOut.into())
    }

    /// The reply to this update, or `None` if none comes within `wait`.
    fn await_reply(&mut self, socket: &UdpSocket, wait: Duration) -> io::Result<Option<Reply>> {
        let id = UpdateId::of(self.message);
        let until = self.deadline.min(Instant::now() + wait);
        let mut buffer = [0; limits::DATAGRAM_BYTES];
        while let Ok(left) = time_left(until) {
            socket.set_read_timeout(Some(left))?;
            let length = match socket.recv(&mut buffer) {
                Ok(length) => length,
                Err(error) if is_timeout(&error) || error.kind() == ErrorKind::Interrupted => {
                    continue;
                }
                Err(error) => return Err(error),
            };
            self.other_listener = OtherListener::of_datagram(&buffer[..length]);
            if self.other_listener.is_some() {
                return Err(ErrorKind::InvalidData.into());
            }
            match Reply::decode(&buffer[..length]) {
                Some((echoed, reply)) if echoed == id => return Ok(Some(reply)),
                Some((_, Reply::Refused(refusal))) => self.damaged = Some(refusal),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Sends over TCP, and again if the node hangs up.
    fn over_tcp(&mut self) -> io::Result<Reply> {
        let mut hang_up = None;
        for _ in 0..TCP_ATTEMPTS {
            match self.over_one_connection() {
                Ok(reply) => return Ok(reply),
                Err(error) if is_hang_up(&error) => hang_up = Some(error),
                // An earlier hang-up says more than the failure to connect again.
                Err(error) => return Err(hang_up.unwrap_or(error)),
            }
        }
        Err(ErrorKind::UnexpectedEof.into())
    }

    fn over_one_connection(&mut self) -> io::Result<Reply> {
        let mut stream = TcpStream::connect_timeout(&self.node, time_left(self.deadline)?)?;
        self.may_have_arrived = true;
        let length = (self.message.len() as u32).to_be_bytes();
        stream.set_write_timeout(Some(time_left(self.deadline)?))?;
        stream.write_all(&[&length[..], self.message].concat())?;
        stream.set_read_timeout(Some(time_left(self.deadline)?))?;
        read_reply(stream)
    }

    /// Puts a failure in the user's words, and says whether the update may be in force.
    fn explain(&self, error: &io::Error) -> io::Error {
        if let Some(listener) = self.other_listener {
            return io::Error::new(error.kind(), listener.hint());
        }
        let mut cause = if is_timeout(error) {
            "it timed out".into()
        } else if is_hang_up(error) {
            "it hung up".into()
        } else {
            error.to_string()
        };
        if self.may_have_arrived {
            cause.push_str(", so the update may or may not be in force");
        }
        io::Error::new(error.kind(), cause)
    }
}

/// Reads a reply that follows its length.
fn read_reply(mut stream: TcpStream) -> io::Result<Reply> {
    let wrong_protocol = || io::Error::other("that is not a DONAR update listener");
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let length = u64::from(u32::from_be_bytes(length));
    if length > LARGEST_REPLY_BYTES {
        return Err(wrong_protocol());
    }
    let mut bytes = Vec::new();
    stream.take(length).read_to_end(&mut bytes)?;
    if (bytes.len() as u64) < length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    let (_, reply) = Reply::decode(&bytes).ok_or_else(wrong_protocol)?;
    Ok(reply)
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
}

fn is_hang_up(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
    )
}

/// The time until the deadline. It is never zero, which a socket refuses as a timeout.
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
