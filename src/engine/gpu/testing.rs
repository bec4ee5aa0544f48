//! Adapters for tests, and the faults that tests put into them.

use std::{
    borrow::Cow,
    io::Write,
    sync::{
        LazyLock, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use super::{card::Card, handle::Gpu, residence::Residence, sizes::Sizes};
use crate::error::{Result, ensure};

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

/// Something that goes wrong with a device.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Fault {
    /// Allocations fail after this many more.
    Full { after: usize },
    /// The device is lost after this many more submissions.
    Lost { after: usize },
    /// The device cannot be replaced.
    Gone,
    /// wgpu panics, as it does when the driver reports a loss.
    Panic,
    /// Work outlasts the wait for it.
    Hang,
    /// Shaders are compiled as if the first text were the second.
    Miscompile(&'static str, &'static str),
}

#[derive(Default)]
pub(super) struct Faults {
    fault: Mutex<Option<Fault>>,
    /// What it has been asked for so far.
    pub submissions: AtomicUsize,
    pub allocations: AtomicUsize,
    pub openings: AtomicUsize,
}

impl Gpu {
    /// The same adapters, each changed.
    pub(super) fn changed(&self, change: impl Fn(&mut Card)) -> Self {
        let mut cards = self.residence.cards.clone();
        cards.iter_mut().for_each(change);
        Self { residence: Residence::new(cards, self.residence.budget), ..self.clone() }
    }

    /// The same with tiny limits, so that small products cross all of them.
    pub(crate) fn cramped(self) -> Self {
        let (band_bytes, tile_bytes, buffer_bytes) = (160, 160 * 64, 160 * 32);
        self.changed(|card| {
            card.sizes = Sizes { band_bytes, tile_bytes, buffer_bytes, queries: 20, ..card.sizes }
        })
    }

    /// From now on the first adapter's device has this fault, or none.
    pub(crate) fn inject(&self, fault: Option<Fault>) {
        *self.first().context().faults.fault.lock().unwrap() = fault;
    }
}

impl Faults {
    fn current(&self) -> Option<Fault> {
        *self.fault.lock().unwrap()
    }

    /// The size to ask for. One that no device has makes wgpu itself refuse.
    pub fn allocation(&self, bytes: usize) -> usize {
        self.allocations.fetch_add(1, Relaxed);
        match &mut *self.fault.lock().unwrap() {
            Some(Fault::Full { after: 0 }) => return usize::MAX / 2,
            Some(Fault::Full { after }) => *after -= 1,
            _ => {}
        }
        bytes
    }

    pub fn opening(&self) -> Result<()> {
        self.openings.fetch_add(1, Relaxed);
        ensure!(!matches!(self.current(), Some(Fault::Gone)), Device, "it is gone");
        Ok(())
    }

    pub fn submission(&self, device: &wgpu::Device) {
        self.submissions.fetch_add(1, Relaxed);
        assert!(!matches!(self.current(), Some(Fault::Panic)), "an injected panic");
        match &mut *self.fault.lock().unwrap() {
            Some(Fault::Lost { after: 0 }) => device.destroy(),
            Some(Fault::Lost { after }) => *after -= 1,
            _ => {}
        }
    }

    pub fn wait<T>(&self, outcome: Result<T, wgpu::PollError>) -> Result<T, wgpu::PollError> {
        match self.current() {
            Some(Fault::Hang) => Err(wgpu::PollError::Timeout),
            _ => outcome,
        }
    }

    pub fn source<'a>(&self, source: Cow<'a, str>) -> Cow<'a, str> {
        match self.current() {
            Some(Fault::Miscompile(from, to)) => source.replace(from, to).into(),
            _ => source,
        }
    }
}
