//! Adapters for tests.

use std::{io::Write, sync::LazyLock, thread};

pub(crate) use super::faults::DeviceFailure;
use super::{card::Card, handle::Gpu, residence::Residence, sizes::Sizes};
use crate::error::Result;

/// The adapter that tests share, so that each kernel is compiled once.
pub fn gpu() -> Option<Gpu> {
    static SHARED: LazyLock<Result<Gpu>> = LazyLock::new(|| Gpu::open(None));
    or_skip(SHARED.clone())
}

/// An adapter for one test to break.
pub fn private_gpu() -> Option<Gpu> {
    or_skip(Gpu::open(None))
}

/// Without an adapter, says that the test is skipped, or fails it if `PIRX_REQUIRE` is set.
pub(super) fn or_skip<T>(opened: Result<T>) -> Option<T> {
    let skip = |cause: &_| {
        assert!(std::env::var_os("PIRX_REQUIRE").is_none(), "{cause}");
        let test = thread::current().name().unwrap_or("a GPU test").to_owned();
        // Unlike `eprintln!`, this is not captured.
        writeln!(std::io::stderr(), "SKIPPED {test}: {cause}").ok();
    };
    opened.inspect_err(skip).ok()
}

impl Gpu {
    /// These adapters, with `change` applied to each card.
    pub(super) fn changed(&self, change: impl Fn(&mut Card)) -> Self {
        let mut cards = self.residence.cards.clone();
        cards.iter_mut().for_each(change);
        Self { residence: Residence::new(cards, self.residence.budget), ..self.clone() }
    }

    /// These adapters with tiny limits, so that small products cross all of them.
    pub(crate) fn cramped(self) -> Self {
        let band_bytes = 160;
        let tile_bytes = 160 * 64;
        let buffer_bytes = 160 * 32;
        self.changed(|card| {
            card.sizes = Sizes { band_bytes, tile_bytes, buffer_bytes, queries: 20, ..card.sizes }
        })
    }

    /// Gives the first adapter's device `fault` from now on, or clears its fault.
    pub(crate) fn inject(&self, fault: Option<DeviceFailure>) {
        *self.first().context().unwrap().faults.fault.lock().unwrap() = fault;
    }
}
