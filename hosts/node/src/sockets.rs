//! Binds the node's listeners, or takes those that an earlier process has bound.

use crate::Config;
use anyhow::{Context, Result};
use donar_dns::Listener;
use socket2::{SockRef, Type};
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};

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
    /// Replaces each address in `config` with the one really bound.
    pub fn open(config: &mut Config, inherited: Vec<OwnedFd>) -> Result<Self> {
        let (mut spare, listen) = (Spare(inherited), &mut config.listen);
        Ok(Self {
            dns: spare.listeners("dns", &mut listen.dns, config.dns_threads)?,
            dns_top: spare.listeners("dns_top", &mut listen.dns_top, 1)?,
            update: spare.listeners("update", &mut listen.update, 1)?,
            admin: spare.listeners("admin", &mut listen.admin, 0)?,
            http: spare.listeners("http", &mut listen.http, 0)?,
            https: spare.listeners("https", &mut listen.https, 0)?,
            mesh: config
                .mesh
                .as_ref()
                .map(|_| spare.mesh(&mut listen.mesh))
                .transpose()?,
        })
    }

    /// For a successor. While these are open, whatever arrives waits in the sockets.
    pub fn copies(&self) -> io::Result<Vec<OwnedFd>> {
        let listeners = [
            &self.dns,
            &self.dns_top,
            &self.update,
            &self.admin,
            &self.http,
            &self.https,
        ]
        .into_iter()
        .flatten();
        let all = listeners
            .flat_map(|Listener { tcp, udp }| udp.iter().map(AsFd::as_fd).chain([tcp.as_fd()]));
        all.chain(self.mesh.iter().map(AsFd::as_fd))
            .map(|socket| socket.try_clone_to_owned())
            .collect()
    }
}

struct Spare(Vec<OwnedFd>);

impl Spare {
    fn take(&mut self, address: SocketAddr, kind: Type) -> Vec<OwnedFd> {
        let fits = |socket: &mut OwnedFd| {
            let socket = SockRef::from(&*socket);
            socket.r#type().ok() == Some(kind)
                && socket
                    .local_addr()
                    .is_ok_and(|own| own.as_socket() == Some(address))
        };
        self.0.extract_if(.., fits).collect()
    }

    fn listeners(
        &mut self,
        key: &str,
        addresses: &mut [SocketAddr],
        udp_sockets: usize,
    ) -> Result<Vec<Listener>> {
        let siblings = addresses.to_vec();
        let open = |address: &mut SocketAddr| {
            let listener = match self.take(*address, Type::STREAM).pop() {
                Some(tcp) => self.adopt(tcp, *address, udp_sockets),
                None => donar_dns::bind_pair(*address, udp_sockets, &siblings),
            };
            let listener =
                listener.with_context(|| format!("listen.{key}: cannot listen on {address}"))?;
            *address = listener.tcp.local_addr()?;
            Ok(listener)
        };
        addresses.iter_mut().map(open).collect()
    }

    /// Every socket of the address is kept, since closing one would drop what it holds.
    fn adopt(
        &mut self,
        tcp: OwnedFd,
        address: SocketAddr,
        udp_sockets: usize,
    ) -> io::Result<Listener> {
        let udp: Vec<UdpSocket> = self
            .take(address, Type::DGRAM)
            .into_iter()
            .map(UdpSocket::from)
            .collect();
        if udp.is_empty() != (udp_sockets == 0) {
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
        let socket = self
            .take(*address, Type::DGRAM)
            .pop()
            .map_or_else(|| UdpSocket::bind(*address), |socket| Ok(socket.into()));
        let socket = socket.with_context(|| format!("listen.mesh: cannot listen on {address}"))?;
        *address = socket.local_addr()?;
        Ok(socket)
    }
}
