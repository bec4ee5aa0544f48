//! The GPU backend: the WGSL in `shaders/`, run through wgpu.
//!
//! The `policy` says which rows of a `share` stay on which `card`, and the `residence` moves them there.
//! A `loaded` share divides each product among the cards and the CPU. The `schedule` cuts a card's
//! part into jobs, and a `flight` keeps several going. Which `kernel` runs them is found by `tuning`.

mod adapter;
mod arithmetic;
mod band;
mod buckets;
mod card;
mod context;
mod flight;
mod kernel;
mod loaded;
mod matrices;
mod policy;
mod pool;
mod product;
mod residence;
mod schedule;
mod shader;
mod share;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tuning;

use std::{
    fmt,
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use card::Card;
use itertools::{Itertools, iproduct};
use loaded::Loaded;
use policy::Rates;
use residence::Residence;
pub use shader::{Listing, Turn, shaders};
use share::Share;

use super::{Backend, Cpu, Rows};
use crate::{
    error::Result,
    field::{Coefficients, Field},
};

/// One or more open adapters. Clones share them.
///
/// It needs no optional feature, and no more than wgpu's downlevel limits. The CPU computes most of
/// what they cannot hold, and stands in for one that is lost until it can be opened again.
#[derive(Clone)]
pub struct Gpu {
    residence: Arc<Residence>,
    cpu: Cpu,
    /// Whether a card computes all the rows that it holds, even where the CPU would be quicker.
    is_insisted: bool,
    /// What a new share takes the rates to be.
    rates: Rates,
}

impl Gpu {
    /// The best hardware adapter, if there is one. For each size of batch, it divides the work with the
    /// CPU by their measured rates, so a slow adapter does no harm.
    pub fn hardware() -> Option<Self> {
        let adapters = adapter::all();
        let card =
            adapters.iter().filter(|a| !adapter::is_software(&a.get_info())).find_map(|adapter| {
                Card::open(adapter, adapter.limits())
                    .inspect_err(|cause| tracing::warn!(%cause, "a GPU is passed over"))
                    .ok()
            });
        Some(Self { is_insisted: false, ..Self::on(vec![card?]) })
    }

    /// The adapter with this number or this text in its name, or else the best, software included.
    ///
    /// Adapters are numbered from 0, best first. If none matches, the error lists them. Several with
    /// commas between, or `all`, divide each share's rows among them.
    pub fn open(adapter: Option<&str>) -> Result<Self> {
        let adapters = adapter::find(adapter)?;
        Ok(Self::on(
            adapters.iter().map(|adapter| Card::open(adapter, adapter.limits())).try_collect()?,
        ))
    }

    fn on(cards: Vec<Card>) -> Self {
        Self {
            residence: Residence::new(cards, u64::MAX),
            cpu: Cpu::default(),
            is_insisted: true,
            rates: Rates::default(),
        }
    }

    /// Keeps at most this many bytes of shares on each adapter, over all that this value and its
    /// clones load. Products take up to about 256 MiB more.
    ///
    /// The default is what fits the driver's budget. Metal grants more than the card has and then
    /// pages, so set this there for shares that may not fit.
    #[must_use]
    pub fn with_memory(self, bytes: u64) -> Self {
        Self { residence: Residence::new(self.residence.cards.clone(), bytes), ..self }
    }

    /// Computes the CPU's part on these threads, in place of rayon's global pool.
    #[must_use]
    pub fn with_cpu(self, cpu: Cpu) -> Self {
        Self { cpu, ..self }
    }

    fn first(&self) -> &Card {
        &self.residence.cards[0]
    }

    /// The first adapter's name, as its driver gives it.
    pub fn name(&self) -> &str {
        &self.first().info.name
    }

    /// Whether any adapter is a program on the CPU, whose speed says nothing about any card.
    pub fn is_software(&self) -> bool {
        self.residence.cards.iter().any(|card| adapter::is_software(&card.info))
    }

    pub(super) fn working_cards(&self) -> usize {
        self.residence
            .cards
            .iter()
            .filter(|card| !adapter::is_software(&card.info) && !card.is_lost())
            .count()
    }

    /// In words, the kernel that a batch of this many queries runs on, on the first adapter.
    ///
    /// The kernels for a kind of field are timed when first needed, here or by loading a share.
    pub fn kernel(
        &self,
        field: &Field,
        coefficients: Coefficients,
        queries: usize,
    ) -> Result<String> {
        let card = self.first();
        Ok(card.tuner.ranking(card, field, coefficients)?.best(queries).0.to_string())
    }

    pub(super) fn load(&self, rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        // Timing comes first, while there is memory for its sample.
        for (card, coefficients) in
            iproduct!(&self.residence.cards, [Coefficients::Field, Coefficients::Bits])
        {
            match card.tuner.ranking(card, rows.field(), coefficients) {
                Err(cause) if !card.is_lost() => return Err(cause),
                _ => {}
            }
        }
        Ok(Box::new(Loaded::new(self, Share::new(rows, self.first().sizes.band_bytes))))
    }
}

impl fmt::Display for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.residence.cards.iter().map(|card| adapter::describe(&card.info)).join(" and "),
        )
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Nothing that is locked here can be left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `range` in consecutive parts of `size`, or of 1 if that is 0.
fn split(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let (end, size) = (range.end, size.max(1));
    range.step_by(size).map(move |start| start..end.min(start.saturating_add(size)))
}
