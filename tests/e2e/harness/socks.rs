//! A SOCKS5 proxy, which is how Chromium can use a resolver on a free port without root.

use super::dig;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};

/// It resolves only names under `.test`, and connects only to loopback.
pub fn start(resolver: SocketAddr) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        listener
            .incoming()
            .flatten()
            .for_each(|client| drop(std::thread::spawn(move || serve(client, resolver))))
    });
    address
}

fn serve(mut client: TcpStream, resolver: SocketAddr) -> io::Result<()> {
    let read = |client: &mut TcpStream, length: usize| {
        let mut bytes = vec![0; length];
        client.read_exact(&mut bytes).map(|()| bytes)
    };
    read(&mut client, 3)?;
    client.write_all(&[5, 0])?;
    let length = read(&mut client, 5)?[4];
    let (name, port) = (
        String::from_utf8_lossy(&read(&mut client, length.into())?).into_owned(),
        read(&mut client, 2)?,
    );
    let found = name.ends_with(".test").then(|| {
        dig(resolver, &format!("{name} +short"))
            .trim()
            .parse::<Ipv4Addr>()
            .ok()
    });
    let Some(address) = found.flatten().filter(Ipv4Addr::is_loopback) else {
        return Ok(());
    };
    let mut server = TcpStream::connect((address, u16::from_be_bytes([port[0], port[1]])))?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    let (mut from, mut to) = (client.try_clone()?, server.try_clone()?);
    std::thread::spawn(move || io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Write)));
    io::copy(&mut server, &mut client).and(client.shutdown(Shutdown::Write))
}
