//! A SOCKS5 proxy, which is how Chromium can use a resolver on a free port without root.

use super::dig;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};

/// The version, the count of methods, and the one method that Chromium offers.
const GREETING_BYTES: usize = 3;
const NO_AUTHENTICATION: [u8; 2] = [5, 0];
/// Success, with 0.0.0.0:0 as the bound address.
const CONNECTED: [u8; 10] = [5, 0, 0, 1, 0, 0, 0, 0, 0, 0];

/// Starts a proxy, and returns its address.
/// It resolves only names under `.test`, and connects only to loopback.
pub fn start(resolver: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            std::thread::spawn(move || serve(client, resolver));
        }
    });
    address
}

fn serve(mut client: TcpStream, resolver: SocketAddr) -> io::Result<()> {
    read(&mut client, GREETING_BYTES)?;
    client.write_all(&NO_AUTHENTICATION)?;
    let (name, port) = read_target(&mut client)?;
    let Some(address) = resolve(resolver, &name) else {
        return Ok(());
    };
    let mut server = TcpStream::connect((address, port))?;
    client.write_all(&CONNECTED)?;
    let mut from = client.try_clone()?;
    let mut to = server.try_clone()?;
    std::thread::spawn(move || forward(&mut from, &mut to));
    forward(&mut server, &mut client)
}

fn read(client: &mut TcpStream, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    client.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// The name and port of a request to connect.
fn read_target(client: &mut TcpStream) -> io::Result<(String, u16)> {
    // The version, the command, a reserved byte, the type of address, and the name's length.
    let head = read(client, 5)?;
    let name = read(client, head[4].into())?;
    let port = read(client, 2)?;
    Ok((
        String::from_utf8_lossy(&name).into_owned(),
        u16::from_be_bytes([port[0], port[1]]),
    ))
}

fn resolve(resolver: SocketAddr, name: &str) -> Option<Ipv4Addr> {
    if !name.ends_with(".test") {
        return None;
    }
    let answer = dig(resolver, &format!("{name} +short"));
    answer.trim().parse().ok().filter(Ipv4Addr::is_loopback)
}

/// Copies until `from` ends or fails, and then passes the end on.
fn forward(from: &mut TcpStream, to: &mut TcpStream) -> io::Result<()> {
    let copied = io::copy(from, to);
    let closed = to.shutdown(Shutdown::Write);
    copied.and(closed)
}
