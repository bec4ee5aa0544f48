//! Batches of point queries, as lookups on two replicas send them, and the engine's time for one.

use std::sync::Arc;

use anyhow::{Result, ensure};
use itertools::Itertools;
use pirx::{
    engine::{Cut, Device, Engine, Health, Rows, Verify},
    field::{Coefficients, Form},
    internal::{
        EngineExt, Workspace,
        query::{Kind, point::key_pair},
    },
};

use crate::{measure::Timing, workload};

/// On rows this short a card has next to nothing to compute, so a product's time is that of moving its queries.
const THIN_ROW_BYTES: usize = 16;
/// The queries that fill a card's widest tile.
pub(crate) const CARD_BATCH: usize = 1024;

/// Point queries for some rows, each with another key.
pub(crate) struct Points(pub Vec<Vec<u8>>);

/// The median seconds that the engine takes for each query of a batch.
pub(crate) struct Seconds {
    pub product: f64,
    /// Expansion and the check.
    pub host: f64,
}

impl Points {
    pub fn new(rows: usize, count: usize) -> Self {
        let query = |number: usize| {
            let seed = (number as u128).to_le_bytes();
            let [key, _] = key_pair(rows, number % rows, [seed, [7; 16]]);
            // The mark of a word's one symbol.
            [key, vec![1]].concat()
        };
        Self((0..count).map(query).collect())
    }

    /// Has `engine` answer these into `workspace`.
    pub fn answer(&self, engine: &Engine, workspace: &mut Workspace) -> Result<()> {
        let cut = Cut::from(Form::new(Coefficients::Bits, 1));
        let queries = self.0.iter().map(|key| (Kind::Point { terms: 1 }, &key[..])).collect_vec();
        Ok(engine.answer_in(workspace, cut, &queries)?)
    }
}

/// Times `samples` batches of `count` point queries to `rows` on `device`.
pub(crate) fn time(
    rows: &Arc<Rows>,
    device: &Device,
    count: usize,
    samples: usize,
) -> Result<Seconds> {
    let points = Points::new(rows.count(), count);
    let engine = Engine::new(rows.clone(), device, Verify::Digest);
    let mut workspace = Workspace::default();
    let mut totals = Vec::new();
    for _ in 0..=samples {
        points.answer(&engine, &mut workspace)?;
        let health = engine.health();
        ensure!(
            health.check_failures + health.device_failures == 0,
            "a product on {device} failed"
        );
        totals.push(health);
    }

    // The first batch is left out, since a GPU compiles its shaders in it.
    let median = |total: fn(&Health) -> std::time::Duration| {
        let each = totals.windows(2).map(|pair| (total(&pair[1]) - total(&pair[0])).as_secs_f64());
        Timing::of(each.collect()).median / count as f64
    };
    Ok(Seconds {
        product: median(|health| health.product_time),
        host: median(|health| health.expansion_time + health.check_time),
    })
}

/// The seconds that it takes to move one query for `rows` to a card, in a batch of `count`.
pub(crate) fn time_bus(rows: &Rows, card: &Device, count: usize, samples: usize) -> Result<f64> {
    let thin = workload::share(rows.field(), rows.count() * THIN_ROW_BYTES, THIN_ROW_BYTES)?;
    Ok(time(&thin, card, count, samples)?.product)
}

#[cfg(test)]
mod tests {
    use pirx::{engine::Cpu, field::Field};

    use super::*;

    #[test]
    fn point_queries_are_timed_in_both_parts() {
        let rows = workload::share(&Field::default(), 100_000, 704).unwrap();
        let seconds = time(&rows, &Device::Cpu(Cpu::default()), 20, 1).unwrap();
        assert!(seconds.product > 0.0 && seconds.host > 0.0);
    }
}
