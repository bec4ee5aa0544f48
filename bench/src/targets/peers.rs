//! The targets that other libraries set.

use anyhow::Result;
use pirx::{
    engine::{Device, Tier},
    field::Coefficients,
};

use super::{Entry, Goal, Suite};
use crate::{
    measure,
    peers::{isal::Isal, m4ri},
};

impl Suite<'_> {
    pub(super) fn against_isal(&mut self) -> Result<()> {
        let avx2 = self.cpu.clone().with_tier(Tier::Avx2).ok().map(|cpu| (cpu, true, 1.0));
        for (cpu, forced, goal) in [(self.cpu.clone(), false, 1.3)].into_iter().chain(avx2) {
            for queries in [8, 64, 256] {
                let batch = self.batch(Coefficients::Field, queries);
                let (isal, expected) =
                    (Isal::tuned(&batch, forced)?, measure::witness(&batch, None)?);
                let peer =
                    Entry(isal.name(), batch.work(), measure::checked(&isal, &batch, &expected));
                let name = format!("{queries} field queries{}", if forced { ", AVX2" } else { "" });
                let ours = Entry::on(
                    name,
                    &Device::Cpu(cpu.clone()),
                    self.batch(Coefficients::Field, queries),
                )?;
                self.compare(Goal::AtLeast(goal), ours, peer)?;
            }
        }
        Ok(())
    }

    pub(super) fn against_m4ri(&mut self) -> Result<()> {
        for queries in [64, 256] {
            let batch = self.batch(Coefficients::Bits, queries);
            let expected = measure::witness(&batch, None)?;
            let (name, run) = m4ri::tuned(&batch, &expected)?;
            let peer = Entry(name, batch.work(), run);
            self.compare(
                Goal::AtLeast(6.0),
                self.ours(format!("{queries} bits queries"), batch)?,
                peer,
            )?;
        }
        Ok(())
    }
}
