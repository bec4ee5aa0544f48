//! Keeps the cards filled as the policy says, while shares come and go and devices are lost.

use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use itertools::{Itertools, iproduct};

use super::{card::Card, cores::SpareCores, policy, share::TiledShare, util::lock};
use crate::field::Coefficients;

/// The open cards, and the shares that compete for their memory.
pub(super) struct Residence {
    pub cards: Vec<Card>,
    /// The most bytes of shares on each card.
    pub budget: u64,
    pub spare_cores: SpareCores,
    /// The shares, in the order that they came. The lock is held while rows move.
    shares: Mutex<Vec<Weak<TiledShare>>>,
    /// Whether a thread is already waiting to open the lost cards again.
    is_reopening: AtomicBool,
}

impl Residence {
    pub fn new(cards: Vec<Card>, budget: u64) -> Arc<Self> {
        Arc::new(Self {
            cards,
            budget,
            spare_cores: SpareCores::new(),
            shares: Mutex::default(),
            is_reopening: false.into(),
        })
    }

    /// Adds `share` to those that compete for the cards, and moves in as much of it as it is granted.
    pub fn admit(self: &Arc<Self>, share: &Arc<TiledShare>) {
        lock(&self.shares).push(Arc::downgrade(share));
        self.settle();
    }

    /// Moves rows until each card holds what the policy grants it. Products go on meanwhile.
    pub fn settle(self: &Arc<Self>) {
        let mut known = lock(&self.shares);
        known.retain(|share| share.strong_count() > 0);
        let shares = known
            .iter()
            .flat_map(Weak::upgrade)
            .sorted_by_cached_key(|share| share.is_previous.load(Relaxed));
        let shares = shares.collect_vec();
        let mut rooms = self
            .cards
            .iter()
            .map(|card| if card.is_lost() { 0 } else { self.budget })
            .collect_vec();

        // A card may run out of memory within its budget. What it holds by then is taken as all its room, and
        // the rooms are granted again.
        while let Some(full) = self.fill(&shares, rooms.clone()) {
            let held = shares
                .iter()
                .map(|share| share.slabs_on(full) as u64 * share.claim().slab_bytes)
                .sum();
            rooms[full] = rooms[full].saturating_sub(1).min(held);
        }
        drop(known);
        self.reopen_later();
    }

    /// Grants `rooms` to `shares`, and moves their rows to match. Stops at the first card that does not take what
    /// it is granted, and returns its number.
    fn fill(&self, shares: &[Arc<TiledShare>], rooms: Vec<u64>) -> Option<usize> {
        let field = shares.first()?.rows.field();
        let speed = |card: &Card| {
            card.ranking(field, Coefficients::Bits).map_or(1.0, |ranking| ranking.speed())
        };
        let claims = shares.iter().map(|share| share.claim()).collect_vec();
        let grants = policy::grant(&claims, rooms, &self.cards.iter().map(speed).collect_vec());

        // All shares give room up before any takes more.
        let moves = iproduct!(shares.iter().zip(&grants), self.cards.iter().enumerate());
        for ((share, slabs), (number, card)) in moves.clone() {
            if share.shrink(number, slabs[number]) {
                // Memory is freed once the device has done all that it was given.
                card.context().and_then(|context| context.guard(|| context.finish_all())).ok();
            }
        }
        for ((share, slabs), (number, card)) in moves {
            match share.grow(number, card, slabs[number]) {
                Ok(true) => {}
                Ok(false) => return Some(number),
                Err(cause) => {
                    tracing::warn!(%cause, "rows cannot be moved to a GPU");
                    return Some(number);
                }
            }
        }
        None
    }

    /// Runs [`Self::settle`] on another thread, if any share is left that is not all on cards.
    pub fn settle_later(self: &Arc<Self>) {
        if self.may_have_rows_left_out() {
            self.spawn(|residence| {
                if let Some(residence) = residence.upgrade() {
                    residence.settle();
                }
            });
        }
    }

    /// Whether some share is not all on cards. While rows are moving, this does not wait, and says yes.
    fn may_have_rows_left_out(&self) -> bool {
        let Ok(shares) = self.shares.try_lock() else { return true };
        shares.iter().flat_map(Weak::upgrade).any(|share| {
            let held: usize = (0..self.cards.len()).map(|card| share.slabs_on(card)).sum();
            held < share.claim().slabs
        })
    }

    /// Keeps trying to open each card that is lost, for as long as anything uses them.
    pub fn reopen_later(self: &Arc<Self>) {
        if !self.cards.iter().any(Card::is_lost) || self.is_reopening.swap(true, Relaxed) {
            return;
        }
        let lost = self.cards.iter().filter(|card| card.is_lost());
        let wait = lost.map(Card::back_off).min().unwrap_or_default();
        tracing::warn!(
            "a GPU is lost: the CPU computes its rows, and it is opened again in {wait:?}"
        );
        self.spawn(move |residence| {
            thread::sleep(wait);
            let Some(residence) = residence.upgrade() else { return };
            // This drops the lost cards' tiles, which hold their devices.
            residence.settle();
            for cause in residence.cards.iter().filter_map(|card| card.reopen().err()) {
                tracing::warn!(%cause, "the GPU cannot be opened again yet");
            }
            residence.is_reopening.store(false, Relaxed);
            residence.settle();
        });
    }

    /// Runs `work` on a thread of its own, which does not keep the cards open.
    fn spawn(self: &Arc<Self>, work: impl FnOnce(Weak<Self>) + Send + 'static) {
        let residence = Arc::downgrade(self);
        if let Err(cause) = thread::Builder::new().name("pirx-gpu".into()).spawn(|| work(residence))
        {
            self.is_reopening.store(false, Relaxed);
            tracing::warn!(%cause, "cannot start a thread to move rows to the GPU");
        }
    }
}
