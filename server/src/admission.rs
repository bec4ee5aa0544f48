//! Bounds on the memory and the number of all unfinished requests together.
//!
//! A request that would not fit is refused from its stated length. One that would is charged for
//! its body only as it arrives, so that a promise of bytes that never come keeps nobody out.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use bytes::Bytes;
use tokio::sync::watch;

use crate::{Limits, problem::Problem};

/// Hands out tickets while there is room. Clones share the room.
#[derive(Clone)]
pub struct Admission {
    load: watch::Sender<Load>,
    most_bytes: usize,
    most_queued: usize,
}

/// What is admitted at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Load {
    pub bytes: usize,
    /// Requests that have arrived whole.
    pub queued: usize,
    tickets: usize,
    closed: bool,
}

/// One request's room, given back when the last clone and the last bytes it covers are dropped.
#[derive(Clone)]
pub struct Ticket(Arc<Held>);

struct Held {
    admission: Admission,
    bytes: AtomicUsize,
    queued: AtomicBool,
}

impl Admission {
    pub fn new(limits: &Limits) -> Self {
        Self {
            load: watch::Sender::default(),
            most_bytes: limits.queued_bytes,
            most_queued: limits.queued_requests,
        }
    }

    pub fn load(&self) -> Load {
        *self.load.borrow()
    }

    /// A ticket, if there is room now for a request that expects to need so many bytes.
    pub fn admit(&self, expected_bytes: usize) -> Result<Ticket, Problem> {
        self.change(|load| {
            if load.closed {
                return Err(Problem::Unavailable("the server is shutting down".into()));
            }
            self.has_place(load)?;
            self.has_room(load.bytes, expected_bytes)?;
            load.tickets += 1;
            Ok(())
        })?;
        Ok(Ticket(Arc::new(Held {
            admission: self.clone(),
            bytes: 0.into(),
            queued: false.into(),
        })))
    }

    /// Admits no more, and waits for what was admitted.
    pub async fn close(&self) {
        self.load.send_modify(|load| load.closed = true);
        self.load.subscribe().wait_for(|load| load.tickets == 0).await.ok();
    }

    fn has_place(&self, load: &Load) -> Result<(), Problem> {
        if load.queued < self.most_queued {
            return Ok(());
        }
        let most = self.most_queued;
        Err(Problem::Unavailable(format!("the queue is at its limit of {most} requests: retry")))
    }

    /// A request must leave as much as it takes, up to an eighth of the whole, so that large
    /// ones cannot squeeze out small ones. Alone, it always fits.
    fn has_room(&self, others: usize, own: usize) -> Result<(), Problem> {
        let most = self.most_bytes;
        if others == 0 || others + own + own.min(most / 8) <= most {
            return Ok(());
        }
        Err(Problem::Unavailable(format!(
            "the queue of at most {most} bytes has no room for {own} more: retry"
        )))
    }

    fn change<T>(&self, change: impl FnOnce(&mut Load) -> T) -> T {
        let mut result = None;
        self.load.send_if_modified(|load| {
            result = Some(change(load));
            load.closed
        });
        result.expect("the closure has run")
    }
}

impl Ticket {
    /// Takes room for so many more bytes.
    pub fn grow(&self, more: usize) -> Result<(), Problem> {
        let Held { admission, bytes, .. } = &*self.0;
        admission.change(|load| {
            let own = bytes.load(Relaxed);
            admission.has_room(load.bytes - own, own + more)?;
            bytes.store(own + more, Relaxed);
            load.bytes += more;
            Ok(())
        })
    }

    /// Takes a place in the queue, and room for the reply.
    pub fn enqueue(&self, reply_bytes: usize) -> Result<(), Problem> {
        self.grow(reply_bytes)?;
        let Held { admission, queued, .. } = &*self.0;
        admission.change(|load| {
            admission.has_place(load)?;
            load.queued += usize::from(!queued.swap(true, Relaxed));
            Ok(())
        })
    }

    /// Keeps the room for as long as `bytes` live, wherever they go: into a batch after their
    /// client has left, or into the socket of one that reads slowly.
    pub fn cover(&self, bytes: Vec<u8>) -> Bytes {
        struct Covered {
            bytes: Vec<u8>,
            _ticket: Ticket,
        }
        impl AsRef<[u8]> for Covered {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }
        Bytes::from_owner(Covered { bytes, _ticket: self.clone() })
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.admission.change(|load| {
            load.bytes -= self.bytes.load(Relaxed);
            load.queued -= usize::from(self.queued.load(Relaxed));
            load.tickets -= 1;
        });
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn admission() -> Admission {
        Admission::new(&Limits { queued_bytes: 800, queued_requests: 3, ..Limits::default() })
    }

    fn queued(admission: &Admission, bytes: usize) -> Result<Ticket, Problem> {
        let ticket = admission.admit(bytes)?;
        ticket.enqueue(bytes).map(|()| ticket)
    }

    #[test]
    fn large_requests_leave_room_for_small_ones() {
        let admission = admission();
        let _large = queued(&admission, 400).unwrap();
        assert!(admission.admit(400).is_err());
        let _smaller = queued(&admission, 300).unwrap();
        assert!(admission.admit(51).is_err());
        assert!(admission.admit(50).is_ok());
    }

    #[test]
    fn bytes_that_never_come_keep_nobody_out() {
        let admission = admission();
        let stalled: Vec<_> = (0..10).map(|_| admission.admit(700).unwrap()).collect();
        let _prompt = queued(&admission, 700).unwrap();
        assert!(stalled[0].grow(100).is_err());
    }

    #[test]
    fn the_queue_holds_a_bounded_number_of_requests() {
        let admission = admission();
        let late = admission.admit(1).unwrap();
        let mut tickets: Vec<_> = (0..3).map(|_| queued(&admission, 1).unwrap()).collect();
        assert!(admission.admit(1).is_err() && late.enqueue(1).is_err());
        tickets.pop();
        assert!(admission.admit(1).is_ok());
    }

    #[test]
    fn room_is_held_until_the_covered_bytes_are_dropped() {
        let admission = admission();
        let bytes = queued(&admission, 10).unwrap().cover(vec![0; 10]);
        assert_eq!((admission.load().bytes, admission.load().queued), (10, 1));
        drop(bytes);
        assert_eq!(admission.load(), Load::default());
    }

    #[test]
    fn closing_refuses_newcomers_and_waits_for_the_admitted() {
        let admission = admission();
        let ticket = admission.admit(1).unwrap();
        let mut closing = Box::pin(admission.close());
        assert!((&mut closing).now_or_never().is_none());
        assert!(admission.admit(1).is_err() && ticket.enqueue(1).is_ok());
        drop(ticket);
        assert!(closing.now_or_never().is_some());
    }
}
