//! Real-time priority for the threads that answer UDP, by system calls that have no safe wrapper.

#![allow(unsafe_code)]

use libc::c_int;
use std::time::{Duration, Instant};

/// How often a thread looks at how busy it has been.
const REVIEW_INTERVAL: Duration = Duration::from_millis(10);
/// The share of its time on a processor at which a thread gives up its priority.
const LOWER_AT_BUSY_SHARE: f64 = 0.7;
/// The share below which it takes it back. The gap keeps it from flapping.
const RAISE_BELOW_BUSY_SHARE: f64 = 0.4;
/// The lowest real-time priority, which is still above every ordinary thread.
const REAL_TIME_PRIORITY: c_int = 1;
/// The only priority that the ordinary scheduling policy has.
const ORDINARY_PRIORITY: c_int = 0;
/// The id that stands for the calling thread.
const THIS_THREAD: libc::pid_t = 0;

/// Lets a thread take its core at once from a round or a reload, where the process may use real-time
/// priority. It gives that up while it is busy, so that a flood of queries starves nothing.
pub struct Priority {
    is_allowed: bool,
    is_raised: bool,
    reviewed_at: Instant,
    /// The thread's processor time at the last review.
    processor_time: Duration,
}

impl Priority {
    /// Raises the calling thread's priority, if that is wanted and allowed. A thread that was
    /// started under any but the ordinary policy keeps it.
    pub fn new(is_wanted: bool) -> Self {
        let is_raised = if is_wanted && policy() == libc::SCHED_OTHER {
            set_real_time(true)
        } else {
            false
        };
        Self {
            is_allowed: is_raised,
            is_raised,
            reviewed_at: Instant::now(),
            processor_time: processor_time(),
        }
    }

    /// Lowers or raises the calling thread's priority by how busy it has been, if a review is due.
    #[inline]
    pub fn review(&mut self) {
        if !self.is_allowed || self.reviewed_at.elapsed() < REVIEW_INTERVAL {
            return;
        }
        let busy_share = self.measure_busy_share();
        let threshold = if self.is_raised {
            LOWER_AT_BUSY_SHARE
        } else {
            RAISE_BELOW_BUSY_SHARE
        };
        let should_be_raised = busy_share < threshold;
        if should_be_raised != self.is_raised {
            let has_changed = set_real_time(should_be_raised);
            if has_changed {
                self.is_raised = should_be_raised;
            }
        }
    }

    /// Returns the share of time that the thread has run since the last review, and starts anew.
    fn measure_busy_share(&mut self) -> f64 {
        let now = Instant::now();
        let used = processor_time();
        let share = (used - self.processor_time).div_duration_f64(now - self.reviewed_at);
        self.reviewed_at = now;
        self.processor_time = used;
        share
    }
}

/// The calling thread's scheduling policy.
fn policy() -> c_int {
    // SAFETY: it takes no pointer.
    unsafe { libc::syscall(libc::SYS_sched_getscheduler, THIS_THREAD) as c_int }
}

/// Moves the calling thread to or from real-time scheduling, and returns whether that worked.
fn set_real_time(is_real_time: bool) -> bool {
    let (policy, priority) = if is_real_time {
        (libc::SCHED_RR, REAL_TIME_PRIORITY)
    } else {
        (libc::SCHED_OTHER, ORDINARY_PRIORITY)
    };
    // SAFETY: the kernel's `sched_param` is one integer, and `priority` outlives the call.
    let result = unsafe {
        libc::syscall(
            libc::SYS_sched_setscheduler,
            THIS_THREAD,
            policy,
            &raw const priority,
        )
    };
    result == 0
}

/// How long the calling thread has run on a processor.
fn processor_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs real-time priority"]
    fn a_busy_thread_gives_up_its_priority_and_an_idle_one_takes_it_back() {
        let mut priority = Priority::new(true);
        assert!(priority.is_allowed, "this test needs real-time priority");
        let deadline = Instant::now() + Duration::from_secs(30);
        for (rest, before) in [
            (Duration::ZERO, libc::SCHED_RR),
            (REVIEW_INTERVAL, libc::SCHED_OTHER),
        ] {
            assert_eq!(policy(), before);
            while policy() == before {
                assert!(Instant::now() < deadline, "the policy stays {before}");
                std::thread::sleep(rest);
                priority.review();
            }
        }
    }
}
