use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};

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
    let (mut tasks, mut stop) = (JoinSet::new(), std::pin::pin!(stop));
    let mut by_age: VecDeque<AbortHandle> = VecDeque::new();
    loop {
        let accepted = tokio::select! {
            biased;
            () = &mut stop => break,
            accepted = listener.accept() => accepted,
        };
        let Ok((stream, peer)) = accepted else {
            // Most likely out of file descriptors; trying again at once would spin.
            by_age.retain(|task| !task.is_finished());
            by_age.pop_front().inspect(AbortHandle::abort);
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        while tasks.try_join_next().is_some() {}
        if by_age.len() >= most {
            by_age.retain(|task| !task.is_finished());
        }
        if by_age.len() >= most {
            by_age.pop_front().inspect(AbortHandle::abort);
        }
        by_age.push_back(tasks.spawn(serve(stream, peer)));
    }
    drop(listener);
    while tasks.join_next().await.is_some() {}
}
