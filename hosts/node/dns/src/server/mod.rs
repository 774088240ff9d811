//! The server's sockets and threads: a thread for each UDP socket, and Tokio tasks for TCP.

mod batch;
mod listener;
mod priority;
mod socket_options;
mod tcp;
mod udp;

pub use batch::{Batch, Deferred};
pub use listener::{Listener, bind_pair};

use crate::{Level, QueryChannel, Responder};
use priority::Priority;
use std::io;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;

/// How long a thread may wait for a query before it looks whether to stop.
const STOP_POLL: Duration = Duration::from_millis(100);

/// A running DNS server. It answers until it is closed or dropped.
pub struct Server {
    udp_threads: Vec<JoinHandle<()>>,
    /// Tells the UDP threads to end.
    stop: Arc<AtomicBool>,
    tcp_tasks: JoinSet<()>,
    /// Tells the TCP tasks to take no more connections.
    closing: watch::Sender<bool>,
}

impl Server {
    /// Starts answering on `listeners`. With `priority`, UDP threads ask for real-time priority.
    ///
    /// It must be called inside a Tokio runtime, which then serves TCP.
    pub fn start(
        listeners: Vec<Listener>,
        channel: &Arc<QueryChannel>,
        level: Level,
        priority: bool,
    ) -> io::Result<Self> {
        let mut server = Self {
            udp_threads: Vec::new(),
            stop: Arc::default(),
            tcp_tasks: JoinSet::new(),
            closing: Default::default(),
        };
        let tcp_responder = Arc::new(Mutex::new(Responder::new(channel.recorder()).at(level)));
        for listener in listeners {
            let tcp_listener = tokio::net::TcpListener::from_std(listener.tcp)?;
            server.tcp_tasks.spawn(tcp::serve(
                server.closing.subscribe(),
                tcp_listener,
                channel.clone(),
                tcp_responder.clone(),
            ));
            for socket in listener.udp {
                server.start_udp_thread(socket, channel.clone(), level, priority)?;
            }
        }
        Ok(server)
    }

    fn start_udp_thread(
        &mut self,
        socket: UdpSocket,
        channel: Arc<QueryChannel>,
        level: Level,
        wants_priority: bool,
    ) -> io::Result<()> {
        socket.set_read_timeout(Some(STOP_POLL))?;
        socket_options::never_fragment(&socket);
        let batch = Batch::new(socket)?;
        let stop = self.stop.clone();
        let serve = move || {
            let priority = Priority::new(wants_priority);
            udp::serve(batch, &channel, level, priority, &stop);
        };
        let thread = std::thread::Builder::new()
            .name("dns".into())
            .spawn(serve)?;
        self.udp_threads.push(thread);
        Ok(())
    }

    /// Answers what it has taken, and leaves the rest in the sockets for whoever else reads them.
    /// Open TCP connections are served for `grace` at most.
    pub async fn close(mut self, grace: Duration) {
        self.stop.store(true, Relaxed);
        self.closing.send_replace(true);
        let tcp_ends = async { while self.tcp_tasks.join_next().await.is_some() {} };
        // Dropping the server aborts the tasks that are left after that time.
        let _ = tokio::time::timeout(grace, tcp_ends).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        for thread in self.udp_threads.drain(..) {
            let _ = thread.join();
        }
    }
}
