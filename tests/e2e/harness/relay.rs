use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::net::UdpSocket;

#[derive(Default)]
pub struct Conditions {
    /// Nothing passes between these addresses and the others.
    pub cut_off: HashSet<SocketAddr>,
    /// Nothing passes between these two.
    pub broken: Vec<SocketAddr>,
    /// One way.
    pub delay: Duration,
}

/// Stands between nodes on loopback, to cut and delay their links.
pub struct Relay {
    runtime: tokio::runtime::Runtime,
    pub conditions: Arc<Mutex<Conditions>>,
}

impl Relay {
    pub fn new() -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { runtime, conditions: Arc::default() }
    }

    /// A new address that leads to `target`.
    pub fn front(&self, target: SocketAddr) -> SocketAddr {
        let front = Arc::new(self.runtime.block_on(UdpSocket::bind("127.0.0.1:0")).unwrap());
        let (address, conditions) = (front.local_addr().unwrap(), self.conditions.clone());
        self.runtime.spawn(async move {
            let (mut backs, mut buffer) = (HashMap::<SocketAddr, Arc<UdpSocket>>::new(), vec![0; 65_536]);
            while let Ok((length, source)) = front.recv_from(&mut buffer).await {
                if let std::collections::hash_map::Entry::Vacant(entry) = backs.entry(source) {
                    let back = entry.insert(Arc::new(UdpSocket::bind("127.0.0.1:0").await.unwrap())).clone();
                    let (front, conditions, mut buffer) = (front.clone(), conditions.clone(), buffer.clone());
                    tokio::spawn(async move {
                        while let Ok(length) = back.recv(&mut buffer).await {
                            pass(&conditions, &front, &buffer[..length], target, source);
                        }
                    });
                }
                pass(&conditions, &backs[&source], &buffer[..length], source, target);
            }
        });
        address
    }
}

fn pass(conditions: &Mutex<Conditions>, socket: &Arc<UdpSocket>, datagram: &[u8], from: SocketAddr, to: SocketAddr) {
    let Conditions { cut_off, broken, delay } = &*conditions.lock().unwrap();
    if cut_off.contains(&from) != cut_off.contains(&to) || broken.contains(&from) && broken.contains(&to) {
        return;
    }
    if delay.is_zero() && socket.try_send_to(datagram, to).is_ok() {
        return;
    }
    let (socket, datagram, delay) = (socket.clone(), datagram.to_vec(), *delay);
    tokio::spawn(async move {
        tokio::time::sleep(delay).await;
        socket.send_to(&datagram, to).await
    });
}
