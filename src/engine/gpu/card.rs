//! One adapter, whose device can be opened again when it is lost.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use super::{adapter, context::GpuContext, ranking::KernelTimings, sizes::Sizes, util::lock};
use crate::error::{Result, error};

/// The wait before a lost device is opened again. It doubles with each attempt.
const SHORTEST_WAIT: Duration = Duration::from_millis(500);
/// The most that the wait grows to. It begins again once a device has lasted this long.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// An adapter with its open device, its limits and its kernels' timings. Clones share the device.
#[derive(Clone)]
pub(super) struct Card {
    pub info: wgpu::AdapterInfo,
    pub sizes: Sizes,
    pub kernel_timings: Arc<KernelTimings>,
    link: Arc<Link>,
}

/// What a card's clones share: its device, and what it takes to open that again.
///
/// This must keep no `wgpu::Adapter`. On DX12 an adapter holds its device, and for as long as anything holds
/// a lost device, opening the card gives the same lost one.
struct Link {
    limits: wgpu::Limits,
    state: Mutex<LinkState>,
}

struct LinkState {
    /// `None` between letting a lost device go and opening the next.
    context: Option<Arc<GpuContext>>,
    /// When the last attempt to open a device began.
    opened: Instant,
    /// The wait before that attempt.
    wait: Duration,
}

impl Card {
    pub fn open(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let info = adapter.get_info();
        let context = Some(GpuContext::new(adapter, limits.clone())?.into());
        let sizes = if adapter::is_software(&info) {
            Sizes::for_software(&limits)
        } else {
            Sizes::for_card(&limits)
        };
        let state = LinkState { context, opened: Instant::now(), wait: Duration::ZERO }.into();
        Ok(Self {
            info,
            sizes,
            kernel_timings: Arc::default(),
            link: Arc::new(Link { limits, state }),
        })
    }

    /// The card's latest device, which may be lost.
    pub fn context(&self) -> Result<Arc<GpuContext>> {
        lock(&self.link.state).context.clone().ok_or_else(|| error!(Device, "the GPU is lost"))
    }

    pub fn is_lost(&self) -> bool {
        match self.context() {
            Ok(context) => context.is_lost(),
            Err(_) => true,
        }
    }

    /// How long to wait before the next attempt to reopen the device. The wait grows with each
    /// call, until a device lasts.
    pub fn back_off(&self) -> Duration {
        let mut state = lock(&self.link.state);
        let has_lasted = state.opened.elapsed() > LONGEST_WAIT + state.wait;
        state.wait = if has_lasted {
            SHORTEST_WAIT
        } else {
            (2 * state.wait).clamp(SHORTEST_WAIT, LONGEST_WAIT)
        };
        state.wait
    }

    /// Opens a new device on the adapter, if the current one is lost.
    pub fn reopen(&self) -> Result<()> {
        if !self.is_lost() {
            return Ok(());
        }
        lock(&self.link.state).opened = Instant::now();
        #[cfg(test)]
        if let Ok(lost) = self.context() {
            lost.faults.opening()?;
        }

        // The lost device must be gone before the next is opened. It is dropped outside the lock, since that may wait.
        let lost = lock(&self.link.state).context.take();
        drop(lost);

        let adapter = adapter::all()
            .into_iter()
            .find(|adapter| adapter::is_same(&adapter.get_info(), &self.info));
        let adapter = adapter.ok_or_else(|| error!(Device, "{} is not there", self.info.name))?;
        let context = GpuContext::new(&adapter, self.link.limits.clone())?;
        lock(&self.link.state).context = Some(context.into());
        tracing::info!(gpu = self.info.name, "the GPU is open again");
        Ok(())
    }
}
