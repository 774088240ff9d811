//! Binds the node's listeners, or takes those that an earlier process has bound.

use crate::Config;
use anyhow::{Context, Result};
use donar_dns::Listener;
use socket2::{SockRef, Type};
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

// How many UDP sockets a listener has beside its TCP socket.
const NO_UDP: usize = 0;
const ONE_UDP: usize = 1;

/// Every socket that a node listens on.
pub struct Sockets {
    pub dns: Vec<Listener>,
    pub dns_top: Vec<Listener>,
    pub update: Vec<Listener>,
    pub admin: Vec<Listener>,
    pub http: Vec<Listener>,
    pub https: Vec<Listener>,
    pub mesh: Option<UdpSocket>,
}

impl Sockets {
    /// Takes each socket from `inherited`, or else binds it. Replaces each address in `config`
    /// with the one really bound.
    pub fn open(config: &mut Config, inherited: Vec<OwnedFd>) -> Result<Self> {
        let mut binder = Binder { inherited };
        let listen = &mut config.listen;
        Ok(Self {
            dns: binder.listeners("dns", &mut listen.dns, config.dns_threads)?,
            dns_top: binder.listeners("dns_top", &mut listen.dns_top, ONE_UDP)?,
            update: binder.listeners("update", &mut listen.update, ONE_UDP)?,
            admin: binder.listeners("admin", &mut listen.admin, NO_UDP)?,
            http: binder.listeners("http", &mut listen.http, NO_UDP)?,
            https: binder.listeners("https", &mut listen.https, NO_UDP)?,
            mesh: match config.mesh {
                Some(_) => Some(binder.mesh(&mut listen.mesh)?),
                None => None,
            },
        })
    }

    /// A copy of every socket, for a successor. While these are open, whatever arrives waits in
    /// the sockets.
    pub fn copies(&self) -> io::Result<Vec<OwnedFd>> {
        let groups = [
            &self.dns,
            &self.dns_top,
            &self.update,
            &self.admin,
            &self.http,
            &self.https,
        ];
        let mut sockets = Vec::new();
        for listener in groups.into_iter().flatten() {
            sockets.extend(listener.udp.iter().map(AsFd::as_fd));
            sockets.push(listener.tcp.as_fd());
        }
        sockets.extend(self.mesh.iter().map(AsFd::as_fd));
        sockets.iter().map(BorrowedFd::try_clone_to_owned).collect()
    }
}

/// Provides sockets: an inherited one where it fits, and else a new one.
struct Binder {
    /// Those that are left over are closed.
    inherited: Vec<OwnedFd>,
}

impl Binder {
    /// Takes the inherited sockets of this address and kind.
    fn take(&mut self, address: SocketAddr, kind: Type) -> Vec<OwnedFd> {
        let fits = |socket: &mut OwnedFd| {
            let socket = SockRef::from(&*socket);
            socket.r#type().ok() == Some(kind)
                && socket
                    .local_addr()
                    .is_ok_and(|own| own.as_socket() == Some(address))
        };
        self.inherited.extract_if(.., fits).collect()
    }

    /// A listener for each address of `listen.{key}`.
    fn listeners(
        &mut self,
        key: &str,
        addresses: &mut [SocketAddr],
        udp_sockets: usize,
    ) -> Result<Vec<Listener>> {
        let siblings = addresses.to_vec();
        let mut listeners = Vec::new();
        for address in addresses {
            let inherited = self.take(*address, Type::STREAM).pop();
            let listener = match inherited {
                Some(tcp) => self.adopt(tcp, *address, udp_sockets),
                None => donar_dns::bind_pair(*address, udp_sockets, &siblings),
            };
            let listener =
                listener.with_context(|| format!("listen.{key}: cannot listen on {address}"))?;
            *address = listener.tcp.local_addr()?;
            listeners.push(listener);
        }
        Ok(listeners)
    }

    /// Makes a listener of an inherited TCP socket and the UDP sockets of its address. All of
    /// those are kept, since closing one would drop the queries that wait in it.
    fn adopt(
        &mut self,
        tcp: OwnedFd,
        address: SocketAddr,
        udp_sockets: usize,
    ) -> io::Result<Listener> {
        let inherited = self.take(address, Type::DGRAM);
        let udp: Vec<UdpSocket> = inherited.into_iter().map(UdpSocket::from).collect();
        let has_udp = !udp.is_empty();
        let needs_udp = udp_sockets != NO_UDP;
        if has_udp != needs_udp {
            return Err(io::Error::other(
                "the running node uses it for something else",
            ));
        }
        if udp.len() != udp_sockets {
            tracing::warn!("a new dns_threads takes effect only after a stop and a start");
        }
        Ok(Listener {
            tcp: tcp.into(),
            udp,
        })
    }

    fn mesh(&mut self, addresses: &mut [SocketAddr]) -> Result<UdpSocket> {
        let [address] = addresses else {
            anyhow::bail!("listen.mesh: give one address, or a wildcard")
        };
        let inherited = self.take(*address, Type::DGRAM).pop();
        let socket = match inherited {
            Some(socket) => socket.into(),
            None => UdpSocket::bind(*address)
                .with_context(|| format!("listen.mesh: cannot listen on {address}"))?,
        };
        *address = socket.local_addr()?;
        Ok(socket)
    }
}
