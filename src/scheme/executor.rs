//! Runs any certified plan.

use std::sync::Arc;

use super::{Coins, Decoder, Draw, Plan, Protocol, Round, Setting, Traffic, certificate};
use crate::{code::Code, error::Result, field::Coefficients};

/// A plan that has passed the certificate: the only kind that can draw queries.
pub(crate) struct Certified {
    plan: Plan,
    code: Code,
    words: usize,
    traffic: Traffic,
    decoder: Arc<Decoder>,
}

impl Plan {
    /// Shows by rank that the plan decodes, and that no `setting.collude` servers learn anything.
    pub fn certify(self, setting: &Setting) -> Result<Certified> {
        let decoder = Arc::new(certificate::certify(&self, setting)?);
        let (code, traffic) = (setting.code.clone(), self.traffic(setting.code));
        Ok(Certified { plan: self, code, words: setting.words, traffic, decoder })
    }
}

impl Certified {
    /// The queries of one round, in the order of its masks.
    fn draw_round(&self, round: &Round, wanted: &[usize], coins: &mut dyn Coins) -> Vec<Vec<u8>> {
        let (field, stripes) = (self.code.field(), self.plan.stripes);
        let coefficients = self.traffic.form.coefficients;
        let order = if coefficients == Coefficients::Bits { 2 } else { field.order() };
        let generator = &round.masks.generator;
        let length = self.words * stripes;
        let seeds: Vec<_> = (0..generator.rows()).map(|_| coins.elements(order, length)).collect();

        let mut queries = Vec::new();
        for (index, columns) in round.masks.columns(&self.code).into_iter().enumerate() {
            let symbols = columns.len();
            let mut query = vec![0; length * symbols];
            for (symbol, column) in columns.enumerate() {
                let mut mask = vec![0; length];
                for (row, seed) in seeds.iter().enumerate() {
                    field.add_scaled(&mut mask, generator[(row, column)], seed);
                }
                let places = query.chunks_mut(stripes).skip(symbol).step_by(symbols);
                places.zip(mask.chunks(stripes)).for_each(|(to, from)| to.copy_from_slice(from));
            }
            for selector in round.selectors.iter().filter(|selector| selector.query == index) {
                let row = wanted[selector.block] * symbols + selector.symbol;
                let coefficient = &mut query[row * stripes + selector.stripe];
                *coefficient = field.add(*coefficient, selector.value);
            }
            queries.push(coefficients.encode(field, &query));
        }
        queries
    }
}

impl Protocol for Certified {
    fn traffic(&self) -> Traffic {
        self.traffic.clone()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        assert_eq!(wanted.len(), self.plan.blocks);
        let mut queries = vec![Vec::new(); self.code.servers()];
        for round in &self.plan.rounds {
            let drawn = self.draw_round(round, wanted, coins);
            for (&server, query) in round.masks.servers.iter().zip(drawn) {
                queries[server].push(query);
            }
        }
        Draw { queries, decoder: self.decoder.clone() }
    }

    fn decoder_without(&self, absent: &[usize]) -> Result<Decoder> {
        certificate::decoder(&self.plan, &self.code, absent)
    }
}
