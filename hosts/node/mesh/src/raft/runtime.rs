//! Tokio as openraft's runtime, but without openraft's timeouts on calls.
//!
//! openraft gives a peer one heartbeat interval to answer, and that interval is fixed at the start.
//! A far peer or a large entry would miss it every time. Here a call lasts as long as its
//! connection does, and QUIC ends that by the round trip that it measures.

use openraft::{AsyncRuntime, TokioRuntime};
use std::time::Duration;

/// Only a peer that is connected but stuck takes this long.
const LONGEST_CALL: Duration = Duration::from_secs(600);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Runtime;

impl AsyncRuntime for Runtime {
    type JoinError = <TokioRuntime as AsyncRuntime>::JoinError;
    type JoinHandle<T: openraft::OptionalSend + 'static> =
        <TokioRuntime as AsyncRuntime>::JoinHandle<T>;
    type Sleep = <TokioRuntime as AsyncRuntime>::Sleep;
    type Instant = <TokioRuntime as AsyncRuntime>::Instant;
    type TimeoutError = <TokioRuntime as AsyncRuntime>::TimeoutError;
    type Timeout<R, F: Future<Output = R> + openraft::OptionalSend> = tokio::time::Timeout<F>;
    type ThreadLocalRng = <TokioRuntime as AsyncRuntime>::ThreadLocalRng;
    type OneshotSender<T: openraft::OptionalSend> =
        <TokioRuntime as AsyncRuntime>::OneshotSender<T>;
    type OneshotReceiver<T: openraft::OptionalSend> =
        <TokioRuntime as AsyncRuntime>::OneshotReceiver<T>;
    type OneshotReceiverError = <TokioRuntime as AsyncRuntime>::OneshotReceiverError;

    fn timeout<R, F: Future<Output = R> + Send>(_: Duration, call: F) -> Self::Timeout<R, F> {
        tokio::time::timeout(LONGEST_CALL, call)
    }

    fn timeout_at<R, F: Future<Output = R> + Send>(
        deadline: Self::Instant,
        future: F,
    ) -> Self::Timeout<R, F> {
        TokioRuntime::timeout_at(deadline, future)
    }

    fn spawn<F: Future<Output: Send + 'static> + Send + 'static>(
        future: F,
    ) -> Self::JoinHandle<F::Output> {
        TokioRuntime::spawn(future)
    }

    fn sleep(duration: Duration) -> Self::Sleep {
        TokioRuntime::sleep(duration)
    }

    fn sleep_until(deadline: Self::Instant) -> Self::Sleep {
        TokioRuntime::sleep_until(deadline)
    }

    fn is_panic(error: &Self::JoinError) -> bool {
        TokioRuntime::is_panic(error)
    }

    fn thread_rng() -> Self::ThreadLocalRng {
        TokioRuntime::thread_rng()
    }

    fn oneshot<T: Send>() -> (Self::OneshotSender<T>, Self::OneshotReceiver<T>) {
        TokioRuntime::oneshot()
    }
}
