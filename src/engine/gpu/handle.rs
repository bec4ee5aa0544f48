//! [`Gpu`], the public handle on the adapters that a user has opened.

use std::{fmt, sync::Arc};

use itertools::Itertools;

use super::{adapter, card::Card, missing, policy::Rates, residence::Residence};
use crate::{
    engine::Cpu,
    error::{Result, ensure, error},
    field::{Coefficients, Field},
};

/// One or more open GPU adapters. Clones share them.
///
/// An adapter needs no optional feature, and no more than wgpu's downlevel limits. The CPU computes most of
/// what the adapters cannot hold, and stands in for one that is lost until it can be opened again.
#[derive(Clone)]
pub struct Gpu {
    pub(super) residence: Arc<Residence>,
    pub(super) cpu: Cpu,
    /// Whether a card computes all the rows that it holds, even where the CPU would be quicker.
    pub(super) always_uses_cards: bool,
    /// The workers' rates that a newly loaded share starts from, before it has timed them.
    pub(super) rates: Rates,
}

impl Gpu {
    /// The best hardware adapter, if there is one. For each size of batch, it divides the work with the
    /// CPU by their measured rates, so a slow adapter does no harm.
    pub fn hardware() -> Option<Self> {
        Self::find_hardware().ok()
    }

    /// Does as [`Self::hardware`]. The error says why there is none, and what would mend that.
    pub(crate) fn find_hardware() -> Result<Self> {
        let mut adapters = adapter::all();
        adapters.retain(|adapter| !adapter::is_software(&adapter.get_info()));
        ensure!(!adapters.is_empty(), Device, "no hardware GPU was found: {}", missing::explain());
        let card = first_that_opens(adapters.iter().map(open_card))?;
        Ok(Self { always_uses_cards: false, ..Self::on(vec![card]) })
    }

    /// Opens the adapter whose number is `adapter` or whose name contains it. With `None` it opens
    /// the best, software included.
    ///
    /// Adapters are numbered from 0, best first. If none matches, the error lists them. Several with
    /// commas between, or `all`, divide each share's rows among them.
    pub fn open(adapter: Option<&str>) -> Result<Self> {
        let adapters = adapter::find(adapter)?;
        Ok(Self::on(adapters.iter().map(open_card).try_collect()?))
    }

    pub(super) fn on(cards: Vec<Card>) -> Self {
        Self {
            residence: Residence::new(cards, u64::MAX),
            cpu: Cpu::default(),
            always_uses_cards: true,
            rates: Rates::default(),
        }
    }

    /// Keeps at most `bytes` bytes of shares on each adapter, over all that this value and its
    /// clones load. Products take up to about 256 MiB more, and timing the kernels briefly takes 512 MiB.
    ///
    /// The default is what fits the driver's budget. Metal grants more than the card has and then
    /// pages, so set this there for shares that may not fit.
    #[must_use]
    pub fn with_memory(self, bytes: u64) -> Self {
        Self { residence: Residence::new(self.residence.cards.clone(), bytes), ..self }
    }

    /// Computes the CPU's part on the threads of `cpu`, in place of rayon's global pool.
    #[must_use]
    pub fn with_cpu(self, cpu: Cpu) -> Self {
        Self { cpu, ..self }
    }

    pub(super) fn first(&self) -> &Card {
        &self.residence.cards[0]
    }

    /// The first adapter's name, as its driver gives it.
    pub fn name(&self) -> &str {
        &self.first().info.name
    }

    /// The first adapter's driver and its version, as far as it tells them.
    pub(crate) fn driver(&self) -> String {
        let info = &self.first().info;
        format!("{} {}", info.driver, info.driver_info).trim().into()
    }

    /// Whether any adapter is a program on the CPU, whose speed says nothing about any card.
    pub fn is_software(&self) -> bool {
        self.residence.cards.iter().any(|card| adapter::is_software(&card.info))
    }

    pub(in crate::engine) fn working_cards(&self) -> usize {
        self.residence
            .cards
            .iter()
            .filter(|card| !adapter::is_software(&card.info) && !card.is_lost())
            .count()
    }

    /// Describes the kernel that the first adapter uses for a batch of `queries` queries, written
    /// as `coefficients` over `field`.
    ///
    /// The kernels for a kind of field are timed when first needed, here or by loading a share.
    pub fn kernel(
        &self,
        field: &Field,
        coefficients: Coefficients,
        queries: usize,
    ) -> Result<String> {
        let card = self.first();
        Ok(card.ranking(field, coefficients)?.best(queries).kernel.to_string())
    }
}

fn open_card(adapter: &wgpu::Adapter) -> Result<Card> {
    let card = Card::open(adapter, adapter.limits())?;
    if !adapter::is_software(&card.info) {
        missing::warn_of_cache(&card.info);
    }
    Ok(card)
}

/// The first of `attempts` that succeeds. No later one is made. If all fail, the error gives each cause.
fn first_that_opens<T>(attempts: impl Iterator<Item = Result<T>>) -> Result<T> {
    let mut causes = Vec::new();
    for attempt in attempts {
        match attempt {
            Ok(card) => return Ok(card),
            Err(cause) => {
                tracing::warn!(%cause, "a GPU is passed over");
                causes.push(cause);
            }
        }
    }
    Err(error!(
        Device,
        "no hardware GPU would open: {}. Another process may hold the card or its memory, and the \
         kernel's log may say more",
        causes.iter().join("; ")
    ))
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

#[cfg(test)]
mod tests {
    use super::first_that_opens;
    use crate::{ErrorKind, error::error, testing::assert_fails_as};

    #[test]
    fn a_card_that_will_not_open_is_passed_over_and_its_error_is_kept() {
        let failed = |name: &str| Err(error!(Device, "cannot open {name}"));
        assert_eq!(first_that_opens([failed("A"), Ok(1), Ok(2)].into_iter()).unwrap(), 1);
        let none = first_that_opens([failed("A"), failed("B")].into_iter());
        assert_fails_as(
            none,
            ErrorKind::Device,
            "no hardware GPU would open: cannot open A; cannot open B",
        );
    }
}
