//! Accepts TCP connections and serves each in a task, with a limit on how many are open.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

/// How long to wait after a failure to accept, since trying again at once would spin.
const RETRY_DELAY: Duration = Duration::from_millis(10);

/// Serves each connection in a task, for as long as this future lives.
///
/// At `most` connections the oldest is closed, so that idle ones cannot lock new clients out.
pub async fn accept<F>(
    listener: TcpListener,
    most: usize,
    serve: impl FnMut(TcpStream, SocketAddr) -> F,
) where
    F: Future<Output = ()> + Send + 'static,
{
    accept_until(std::future::pending(), listener, most, serve).await;
}

/// As [`accept`], but after `stop` it takes no new connections, and returns when the rest have ended.
pub async fn accept_until<F>(
    stop: impl Future<Output = ()>,
    listener: TcpListener,
    most: usize,
    mut serve: impl FnMut(TcpStream, SocketAddr) -> F,
) where
    F: Future<Output = ()> + Send + 'static,
{
    let mut tasks = JoinSet::new();
    let mut stop = std::pin::pin!(stop);
    let mut by_age: VecDeque<AbortHandle> = VecDeque::new();
    loop {
        let accepted = tokio::select! {
            biased;
            () = &mut stop => break,
            accepted = listener.accept() => accepted,
        };
        let Ok((stream, peer)) = accepted else {
            // The process is most likely out of file descriptors, so free one.
            forget_finished(&mut by_age);
            close_oldest(&mut by_age);
            tokio::time::sleep(RETRY_DELAY).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        // The set holds on to a finished task until that is joined.
        while tasks.try_join_next().is_some() {}
        if by_age.len() >= most {
            forget_finished(&mut by_age);
        }
        if by_age.len() >= most {
            close_oldest(&mut by_age);
        }
        let task = tasks.spawn(serve(stream, peer));
        by_age.push_back(task);
    }
    drop(listener);
    while tasks.join_next().await.is_some() {}
}

fn forget_finished(by_age: &mut VecDeque<AbortHandle>) {
    by_age.retain(|task| !task.is_finished());
}

fn close_oldest(by_age: &mut VecDeque<AbortHandle>) {
    if let Some(oldest) = by_age.pop_front() {
        oldest.abort();
    }
}
