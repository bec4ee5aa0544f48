//! The one thread that writes the [`Books`]. The charges that arrive during one write share the next.

use std::{
    iter,
    sync::{Arc, mpsc},
    thread,
    time::SystemTime,
};

use tokio::sync::oneshot;

use super::books::{Books, Charge, Verdict};
use crate::{Error, front::Front, problem::Problem};

type Order = (Charge, oneshot::Sender<Verdict>);

/// A handle to the thread, which ends when this is dropped.
pub struct Bookkeeper {
    /// Bounded by the requests that the front admits.
    orders: Option<mpsc::Sender<Order>>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Bookkeeper {
    /// Starts the thread, which also counts what it charges in the metrics of `front`.
    pub fn start(books: Books, front: Arc<Front>) -> Result<Self, Error> {
        let (orders, inbox) = mpsc::channel();
        let thread = thread::Builder::new()
            .name("pirx-books".into())
            .spawn(move || keep(books, &inbox, &front))
            .map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))?;
        Ok(Self { orders: Some(orders), thread: Some(thread) })
    }

    /// The verdict on `charge`, once it is on the disk.
    pub async fn enter(&self, charge: Charge) -> Result<Verdict, Problem> {
        let (reply, verdict) = oneshot::channel();
        if let Some(orders) = &self.orders {
            orders.send((charge, reply)).ok();
        }
        verdict.await.map_err(|_| {
            Problem::Unavailable(
                "the gate cannot store its counts, so it answers nothing: retry".into(),
            )
        })
    }
}

impl Drop for Bookkeeper {
    /// Waits until the books are closed, so that they need no repair.
    fn drop(&mut self) {
        self.orders = None;
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

/// Enters each order from `inbox`. One that cannot be stored gets no verdict.
fn keep(mut books: Books, inbox: &mpsc::Receiver<Order>, front: &Front) {
    let mut is_failing = false;
    while let Ok(first) = inbox.recv() {
        let waiting = iter::once(first).chain(inbox.try_iter());
        let (charges, replies): (Vec<_>, Vec<_>) =
            waiting.filter(|(_, reply)| !reply.is_closed()).unzip();

        let verdicts = match books.enter(&charges, SystemTime::now()) {
            Ok(verdicts) => verdicts,
            Err(cause) => {
                if !is_failing {
                    tracing::error!(
                        cause = cause.to_string(),
                        "refusing all that cannot be counted"
                    );
                }
                is_failing = true;
                continue;
            }
        };
        if is_failing && verdicts.contains(&Verdict::Charged) {
            tracing::info!("counting again");
            is_failing = false;
        }
        for (charge, reply, verdict) in itertools::izip!(charges, replies, verdicts) {
            if verdict == Verdict::Charged {
                front.metrics.by_name.work(&charge.account.name, charge.keys);
            }
            reply.send(verdict).ok();
        }
    }
}
