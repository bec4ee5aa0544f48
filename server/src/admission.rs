//! Bounds on the memory and the number of all unfinished requests together.
//!
//! A request that would not fit is refused from its stated length. One that would is charged for
//! its body only as it arrives, so that a promise of bytes that never come keeps nobody out. No client
//! can take the last of the room from the others, and no large request from smaller ones.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use tokio::sync::watch;

use crate::{Limits, client::Client, problem::Problem};

/// A request of more than this many bytes must leave room for smaller ones, even those of its own client.
const SMALL_BYTES: usize = 64 << 10;

/// Admits requests while there is room in memory and in the queue, with a [`Ticket`] for each.
/// Clones share the room.
#[derive(Clone)]
pub struct Admission {
    ledger: watch::Sender<Ledger>,
    most_bytes: usize,
    most_queued: usize,
    /// The bytes of the largest request.
    largest: usize,
}

/// What is admitted at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Load {
    pub bytes: usize,
    /// Requests that have arrived whole.
    pub queued: usize,
    tickets: usize,
}

/// The load of all clients together, and of each one that has any.
#[derive(Default)]
struct Ledger {
    all: Load,
    clients: HashMap<Client, Load>,
    closed: bool,
}

impl Ledger {
    /// What is held besides the `own` bytes of one request from `client`.
    fn others(&self, client: Client, own: usize) -> Others {
        Others { all: self.all.bytes - own, same_client: self.of(client).bytes - own }
    }

    fn of(&self, client: Client) -> Load {
        self.clients.get(&client).copied().unwrap_or_default()
    }

    /// Applies `change` to the total load and to that of `client`.
    fn enter(&mut self, client: Client, change: impl Fn(&mut Load)) {
        change(&mut self.all);
        let own = self.clients.entry(client).or_default();
        change(own);
        if own.tickets == 0 {
            self.clients.remove(&client);
        }
    }
}

/// One request's room, given back when the last clone and the last bytes it covers are dropped.
#[derive(Clone)]
pub struct Ticket(Arc<HeldRoom>);

/// What one request holds of the room. Its counts change only under the ledger's lock.
struct HeldRoom {
    admission: Admission,
    client: Client,
    /// The bytes that the request said it would need.
    expected_bytes: usize,
    /// The bytes that it has been charged for so far.
    bytes: AtomicUsize,
    /// Whether it has a place in the queue.
    queued: AtomicBool,
}

/// The bytes that are held by all requests but one.
#[derive(Clone, Copy)]
struct Others {
    /// Those of every client.
    all: usize,
    /// Those of that one request's own client.
    same_client: usize,
}

impl Admission {
    /// An empty queue, within `limits`.
    pub fn new(limits: &Limits) -> Self {
        Self {
            ledger: watch::Sender::default(),
            most_bytes: limits.queued_bytes,
            most_queued: limits.queued_requests,
            largest: limits.body_bytes + limits.reply_bytes,
        }
    }

    /// What is admitted now.
    pub fn load(&self) -> Load {
        self.ledger.borrow().all
    }

    /// A ticket for a request from `client` that expects to need `expected_bytes` bytes, if there
    /// is room now.
    pub fn admit(&self, client: Client, expected_bytes: usize) -> Result<Ticket, Problem> {
        self.change(|ledger| {
            if ledger.closed {
                return Err(Problem::Unavailable("the server is shutting down".into()));
            }
            self.has_place(ledger, client)?;
            self.has_room(ledger.others(client, 0), expected_bytes, expected_bytes)?;
            ledger.enter(client, |load| load.tickets += 1);
            Ok(())
        })?;
        Ok(Ticket(Arc::new(HeldRoom {
            admission: self.clone(),
            client,
            expected_bytes,
            bytes: AtomicUsize::new(0),
            queued: AtomicBool::new(false),
        })))
    }

    /// Refuses all further requests, and waits until those that were admitted have ended.
    pub async fn close(&self) {
        self.ledger.send_modify(|ledger| ledger.closed = true);
        self.ledger.subscribe().wait_for(|ledger| ledger.all.tickets == 0).await.ok();
    }

    /// Refuses a request from `client` if the queue is full. Past the limit, an eighth more places are kept for
    /// clients that hold few.
    fn has_place(&self, ledger: &Ledger, client: Client) -> Result<(), Problem> {
        let most = self.most_queued;
        let spare = if ledger.of(client).queued < most / 16 { most / 8 } else { 0 };
        if ledger.all.queued < most + spare {
            return Ok(());
        }
        Err(Problem::Unavailable(format!("the queue is at its limit of {most} requests: retry")))
    }

    /// Refuses to let a request hold `own` bytes, of the `expected` that it will take, unless they fit beside
    /// the `others`. A request that is alone always fits.
    ///
    /// A client with several requests must leave free as much as it holds, up to the size of the largest request.
    fn has_room(&self, others: Others, own: usize, expected: usize) -> Result<(), Problem> {
        let Others { all, same_client } = others;
        let most = self.most_bytes;
        let size = own.max(expected);
        let for_others = if same_client > 0 { self.largest.min(same_client + own) } else { 0 };
        let for_smaller = if size > SMALL_BYTES { size.min(most / 16) } else { 0 };
        if all == 0 || all + own + for_others + for_smaller <= most {
            return Ok(());
        }
        Err(Problem::Unavailable(format!(
            "the queue of at most {most} bytes has no room for {own} more from this client: retry"
        )))
    }

    /// Applies `change` to the ledger, under its lock. Only a server that is closing waits to hear of that.
    fn change<T>(&self, change: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut result = None;
        self.ledger.send_if_modified(|ledger| {
            result = Some(change(ledger));
            ledger.closed
        });
        result.expect("the closure has run")
    }
}

impl Ticket {
    /// The bytes that the ticket has room for.
    pub fn bytes(&self) -> usize {
        self.0.bytes.load(Relaxed)
    }

    /// Takes room for `more` further bytes, or fails if there is none.
    pub fn grow(&self, more: usize) -> Result<(), Problem> {
        let HeldRoom { admission, client, expected_bytes, bytes, .. } = &*self.0;
        admission.change(|ledger| {
            let own = bytes.load(Relaxed);
            admission.has_room(ledger.others(*client, own), own + more, *expected_bytes)?;
            bytes.store(own + more, Relaxed);
            ledger.enter(*client, |load| load.bytes += more);
            Ok(())
        })
    }

    /// Takes a place in the queue, and room for a reply of `reply_bytes` bytes.
    pub fn enqueue(&self, reply_bytes: usize) -> Result<(), Problem> {
        self.grow(reply_bytes)?;
        let HeldRoom { admission, client, queued, .. } = &*self.0;
        admission.change(|ledger| {
            admission.has_place(ledger, *client)?;
            let more = usize::from(!queued.swap(true, Relaxed));
            ledger.enter(*client, |load| load.queued += more);
            Ok(())
        })
    }

    /// Wraps `bytes` so that the ticket's room stays taken for as long as they live, wherever they
    /// go: into a batch after their client has left, or into the socket of one that reads slowly.
    pub fn cover(&self, bytes: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        struct Covered<T> {
            bytes: T,
            _ticket: Ticket,
        }
        impl<T: AsRef<[u8]>> AsRef<[u8]> for Covered<T> {
            fn as_ref(&self) -> &[u8] {
                self.bytes.as_ref()
            }
        }
        Bytes::from_owner(Covered { bytes, _ticket: self.clone() })
    }
}

impl Drop for HeldRoom {
    fn drop(&mut self) {
        self.admission.change(|ledger| {
            ledger.enter(self.client, |load| {
                load.bytes -= self.bytes.load(Relaxed);
                load.queued -= usize::from(self.queued.load(Relaxed));
                load.tickets -= 1;
            });
        });
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use futures_util::FutureExt;

    use super::*;

    const MIB: usize = 1 << 20;
    const GREEDY: Client = Client::Unknown;
    const POLITE: Client = Client::Address(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST));

    fn admission() -> Admission {
        Admission::new(&Limits::default())
    }

    fn queued(admission: &Admission, client: Client, bytes: usize) -> Result<Ticket, Problem> {
        let ticket = admission.admit(client, bytes)?;
        ticket.enqueue(bytes).map(|()| ticket)
    }

    #[test]
    fn whatever_one_client_holds_another_can_send_a_large_request() {
        for sizes in [&[192 * MIB, 64 * MIB, MIB, 100][..], &[100], &[MIB / 4, MIB / 16]] {
            let admission = admission();
            let fill = |&bytes| {
                iter::from_fn({
                    let admission = &admission;
                    move || queued(admission, GREEDY, bytes).ok()
                })
            };
            let held: Vec<_> = sizes.iter().flat_map(fill).collect();
            assert!(held.len() > 1 && queued(&admission, POLITE, 128 * MIB).is_ok(), "{sizes:?}");
        }
    }

    #[test]
    fn stalled_uploads_leave_room_for_a_small_request_of_their_own_client() {
        let admission = admission();
        let stalled: Vec<_> = (0..20).map(|_| admission.admit(GREEDY, 60 * MIB).unwrap()).collect();
        assert_eq!(admission.load().bytes, 0, "bytes that never come keep nobody out");
        for ticket in &stalled {
            (0..5000).take_while(|_| ticket.grow(10_000).is_ok()).for_each(drop);
        }
        assert!(admission.admit(GREEDY, 60 * MIB).is_err());
        assert!(queued(&admission, GREEDY, MIB).is_ok());
    }

    #[test]
    fn the_queue_holds_a_bounded_number_of_requests() {
        let admission = admission();
        let late = admission.admit(GREEDY, 1).unwrap();
        let fill =
            |client| iter::from_fn(|| queued(&admission, client, 1).ok()).collect::<Vec<_>>();
        let mut greedy = fill(GREEDY);
        let polite = fill(POLITE);
        assert_eq!((greedy.len(), polite.len()), (2048, 128));
        assert!(late.enqueue(1).is_err());
        greedy.truncate(2048 - 129);
        assert!(admission.admit(GREEDY, 1).is_ok());
    }

    #[test]
    fn room_is_held_until_the_covered_bytes_are_dropped() {
        let admission = admission();
        let bytes = queued(&admission, POLITE, 10).unwrap().cover(vec![0; 10]);
        assert_eq!((admission.load().bytes, admission.load().queued), (10, 1));
        drop(bytes);
        assert_eq!(admission.load(), Load::default());
        assert!(admission.ledger.borrow().clients.is_empty());
    }

    #[test]
    fn closing_refuses_newcomers_and_waits_for_the_admitted() {
        let admission = admission();
        let ticket = admission.admit(POLITE, 1).unwrap();
        let mut closing = Box::pin(admission.close());
        assert!((&mut closing).now_or_never().is_none());
        assert!(admission.admit(POLITE, 1).is_err() && ticket.enqueue(1).is_ok());
        drop(ticket);
        assert!(closing.now_or_never().is_some());
    }
}
