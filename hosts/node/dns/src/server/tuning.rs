//! Settings of the kernel that have no safe wrapper.

#![allow(unsafe_code)]

use libc::c_int;
use std::io;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

pub fn set_option(socket: &UdpSocket, level: c_int, option: c_int, value: c_int) -> io::Result<()> {
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            option,
            (&raw const value).cast(),
            size_of::<c_int>() as _,
        )
    };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// Replies fit any path, so IPv4 ones are marked "don't fragment" and reports of a smaller path are
/// ignored (RFC 9715). That defeats forged fragments, and spares the kernel an id for each packet.
pub fn never_fragment(socket: &UdpSocket) {
    let _ = set_option(
        socket,
        libc::IPPROTO_IP,
        libc::IP_MTU_DISCOVER,
        libc::IP_PMTUDISC_PROBE,
    );
}

/// Lets a thread take its core at once from a round or a reload, where the process may use real-time
/// priority. It gives that up while it is busy, so that a flood of queries starves nothing.
pub struct Priority {
    is_allowed: bool,
    is_raised: bool,
    /// When it was last reviewed, and the thread's processor time then.
    reviewed: (Instant, Duration),
}

impl Priority {
    const REVIEW: Duration = Duration::from_millis(10);

    pub fn new(is_wanted: bool) -> Self {
        let is_allowed = is_wanted && policy() == libc::SCHED_OTHER && set_policy(true);
        Self {
            is_allowed,
            is_raised: is_allowed,
            reviewed: (Instant::now(), processor_time()),
        }
    }

    #[inline]
    pub fn review(&mut self) {
        if self.is_allowed && self.reviewed.0.elapsed() >= Self::REVIEW {
            let (then, used) =
                std::mem::replace(&mut self.reviewed, (Instant::now(), processor_time()));
            let busy = (self.reviewed.1 - used).div_duration_f64(self.reviewed.0 - then);
            let is_due = busy < if self.is_raised { 0.7 } else { 0.4 };
            if is_due != self.is_raised && set_policy(is_due) {
                self.is_raised = is_due;
            }
        }
    }
}

fn policy() -> c_int {
    // SAFETY: it takes no pointer.
    unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) as c_int }
}

fn set_policy(is_raised: bool) -> bool {
    let (policy, priority): (c_int, c_int) = if is_raised {
        (libc::SCHED_RR, 1)
    } else {
        (libc::SCHED_OTHER, 0)
    };
    // SAFETY: the kernel's `sched_param` is one integer, and `priority` outlives the call.
    unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority) == 0 }
}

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
            (Priority::REVIEW, libc::SCHED_OTHER),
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
