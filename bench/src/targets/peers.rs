//! Compares the kernels with other libraries: ISA-L and M4RI.

use anyhow::Result;
use itertools::iproduct;
use pirx::{
    engine::{Cpu, Device, Tier},
    field::Coefficients,
};

use super::{Contest, Contestant, Goal};
use crate::{
    measure,
    peers::{isal::Isal, m4ri},
};

impl Contest<'_> {
    /// This processor's best tier, and AVX2 if that is another.
    fn tiers(&self) -> Vec<Cpu> {
        let avx2 =
            self.cpu.clone().with_tier(Tier::Avx2).ok().filter(|_| self.cpu.tier() != Tier::Avx2);
        [self.cpu.clone()].into_iter().chain(avx2).collect()
    }

    pub(super) fn against_isal(&mut self) -> Result<()> {
        for (cpu, queries) in iproduct!(self.tiers(), [8, 64, 256]) {
            let goal = match (cpu.tier(), queries) {
                (Tier::Avx512, _) => Goal::AtLeast(1.3),
                (Tier::Avx2, 256) => Goal::AtLeast(1.7),
                (Tier::Avx2, _) => Goal::AtLeast(1.0),
                _ => Goal::None,
            };
            let batch = self.batch(Coefficients::Field, queries);
            let isal = Isal::tuned(&batch, cpu.tier() == Tier::Avx2)?;
            let expected = measure::witness(&batch, None)?;
            let peer =
                Contestant::new(isal.name(), &batch, measure::checked(&isal, &batch, &expected));
            let name = format!("{queries} field queries, {}", cpu.tier());
            let ours =
                Contestant::on(name, &Device::Cpu(cpu), self.batch(Coefficients::Field, queries))?;
            self.compare(goal, ours, peer)?;
        }
        Ok(())
    }

    pub(super) fn against_m4ri(&mut self) -> Result<()> {
        for (cpu, queries) in iproduct!(self.tiers(), [64, 256]) {
            let goal = match (cpu.tier(), queries) {
                (Tier::Avx512, _) => Goal::AtLeast(6.0),
                (Tier::Avx2, 256) => Goal::AtLeast(2.5),
                _ => Goal::None,
            };
            let batch = self.batch(Coefficients::Bits, queries);
            let expected = measure::witness(&batch, None)?;
            let (name, run) = m4ri::tuned(&batch, &expected)?;
            let peer = Contestant::new(name, &batch, run);
            let ours = Contestant::on(
                format!("{queries} bit queries, {}", cpu.tier()),
                &Device::Cpu(cpu),
                batch,
            )?;
            self.compare(goal, ours, peer)?;
        }
        Ok(())
    }
}
