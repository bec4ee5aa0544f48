//! The lookups a second that each of card, bus, cores and network would allow by itself. The least is the bound.

use std::fs;

use serde::Serialize;

/// The speed taken for the network where the system tells none, as in most virtual machines.
const USUAL_NETWORK_BITS: f64 = 10e9;
/// The bytes that HTTP, TCP, IP and Ethernet add to a reply of a few kilobytes, as a factor.
const FRAMING: f64 = 1.08;

/// The seconds that a card takes for each lookup of a full batch.
#[derive(Clone, Copy)]
pub(super) struct CardSeconds {
    /// The whole product, with its uploads.
    pub product: f64,
    /// The uploads alone.
    pub bus: f64,
}

#[derive(Serialize)]
pub(super) struct Ceilings {
    /// Which of the four is the least.
    pub bound: &'static str,
    pub card: f64,
    pub bus: f64,
    /// `None` where the system does not tell a process's time.
    pub cores: Option<f64>,
    /// Calculated from `network_bits_per_second`, since the benchmark uses only loopback.
    pub network: f64,
    pub network_bits_per_second: f64,
}

impl Ceilings {
    /// `host_seconds` is the server's CPU for a lookup, and `reply_bytes` what it sends for one.
    pub fn new(
        seconds: CardSeconds,
        host_seconds: Option<f64>,
        cores: usize,
        reply_bytes: usize,
        network_bits_per_second: f64,
    ) -> Self {
        // The two are timed apart, so by noise the bus may seem to take all the product's time, or more.
        let card = 1.0 / (seconds.product - seconds.bus).max(seconds.product / 100.0);
        let bus = 1.0 / seconds.bus;
        let cores =
            host_seconds.filter(|&seconds| seconds > 0.0).map(|seconds| cores as f64 / seconds);
        let network = network_bits_per_second / (8.0 * FRAMING * reply_bytes as f64);

        let all = [
            ("card", card),
            ("bus", bus),
            ("cores", cores.unwrap_or(f64::INFINITY)),
            ("network", network),
        ];
        let (bound, _) =
            all.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are four");
        Self { bound, card, bus, cores, network, network_bits_per_second }
    }
}

/// The bits a second of the machine's fastest network card.
pub(super) fn network_bits() -> f64 {
    let interfaces = fs::read_dir("/sys/class/net").into_iter().flatten().flatten();
    let megabits = interfaces.filter_map(|interface| {
        // Only hardware has a device. A bridge or a container's link states a speed that means nothing.
        interface.path().join("device").exists().then_some(())?;
        fs::read_to_string(interface.path().join("speed")).ok()?.trim().parse::<u32>().ok()
    });
    megabits
        .max()
        .filter(|&megabits| megabits > 0)
        .map_or(USUAL_NETWORK_BITS, |megabits| f64::from(megabits) * 1e6)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_of_the_four_is_the_bound() {
        let bound = |product, bus, host, bits| {
            Ceilings::new(CardSeconds { product, bus }, host, 4, 8192, bits).bound
        };
        assert_eq!(bound(12e-6, 2e-6, Some(20e-6), 25e9), "card");
        assert_eq!(bound(12e-6, 9e-6, Some(20e-6), 25e9), "bus");
        assert_eq!(bound(12e-6, 13e-6, None, 25e9), "bus");
        assert_eq!(bound(12e-6, 2e-6, Some(50e-6), 25e9), "cores");
        assert_eq!(bound(12e-6, 2e-6, Some(50e-6), 1e9), "network");
    }
}
