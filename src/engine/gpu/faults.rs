//! The faults that tests put into a device.

use std::{
    borrow::Cow,
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use crate::error::{Result, ensure};

/// Something that goes wrong with a device.
#[derive(Debug, Clone, Copy)]
pub(crate) enum DeviceFailure {
    /// Allocations fail once `after` more have succeeded.
    Full { after: usize },
    /// The device is lost after `after` more submissions.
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
    pub fault: Mutex<Option<DeviceFailure>>,
    /// How many submissions, allocations and openings the device has been asked for so far.
    pub submissions: AtomicUsize,
    pub allocations: AtomicUsize,
    pub openings: AtomicUsize,
}

impl Faults {
    fn current(&self) -> Option<DeviceFailure> {
        *self.fault.lock().unwrap()
    }

    /// Counts an allocation of `bytes`, and returns the size to ask wgpu for. If the device is to
    /// be full, that is a size that no device has, so that wgpu itself refuses.
    pub fn allocation(&self, bytes: usize) -> usize {
        self.count_allocation();
        match &mut *self.fault.lock().unwrap() {
            Some(DeviceFailure::Full { after: 0 }) => return usize::MAX / 2,
            Some(DeviceFailure::Full { after }) => *after -= 1,
            _ => {}
        }
        bytes
    }

    pub fn count_allocation(&self) {
        self.allocations.fetch_add(1, Relaxed);
    }

    pub fn opening(&self) -> Result<()> {
        self.openings.fetch_add(1, Relaxed);
        ensure!(!matches!(self.current(), Some(DeviceFailure::Gone)), Device, "it is gone");
        Ok(())
    }

    pub fn submission(&self, device: &wgpu::Device) {
        self.submissions.fetch_add(1, Relaxed);
        assert!(!matches!(self.current(), Some(DeviceFailure::Panic)), "an injected panic");
        match &mut *self.fault.lock().unwrap() {
            Some(DeviceFailure::Lost { after: 0 }) => device.destroy(),
            Some(DeviceFailure::Lost { after }) => *after -= 1,
            _ => {}
        }
    }

    pub fn wait<T>(&self, outcome: Result<T, wgpu::PollError>) -> Result<T, wgpu::PollError> {
        match self.current() {
            Some(DeviceFailure::Hang) => Err(wgpu::PollError::Timeout),
            _ => outcome,
        }
    }

    pub fn source<'a>(&self, source: Cow<'a, str>) -> Cow<'a, str> {
        match self.current() {
            Some(DeviceFailure::Miscompile(from, to)) => source.replace(from, to).into(),
            _ => source,
        }
    }
}
