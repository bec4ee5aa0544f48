//! Certifying a plan, and drawing its dense queries: random masks, plus the selectors at the wanted words.

use std::{ops::Range, sync::Arc};

use super::{Coins, Decoder, Draw, Masks, Plan, Protocol, Round, Setting, Traffic, certificate};
use crate::{
    code::Code,
    error::Result,
    field::{Coefficients, Element, Form},
    matrix::Matrix,
};

/// The coefficients of one symbol that are drawn at a time: few enough to stay in cache.
const SLICE: usize = 4096;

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
        let code = setting.code.clone();
        let traffic = self.traffic(setting.code);
        Ok(Certified { plan: self, code, words: setting.words, traffic, decoder })
    }
}

impl Plan {
    /// Draws each server's dense queries for a table of `words` words. `wanted` lists for each
    /// block, in ascending order, the words at which its selectors are added.
    pub(super) fn draw_dense(
        &self,
        code: &Code,
        words: usize,
        wanted: &[&[usize]],
        coins: &mut dyn Coins,
    ) -> Vec<Vec<Vec<u8>>> {
        let drawing =
            Drawing { code, words, form: Form::new(self.coefficients(code), self.stripes) };
        let mut queries = vec![Vec::new(); code.servers()];
        for round in &self.rounds {
            let drawn = drawing.round(round, wanted, coins);
            for (&server, query) in round.masks.servers.iter().zip(drawn) {
                queries[server].push(query);
            }
        }
        queries
    }
}

struct Drawing<'a> {
    code: &'a Code,
    words: usize,
    form: Form,
}

impl Drawing<'_> {
    /// The queries of one round, in the order of its masks.
    fn round(&self, round: &Round, wanted: &[&[usize]], coins: &mut dyn Coins) -> Vec<Vec<u8>> {
        let field = self.code.field();
        let stripes = self.form.stripes;
        let columns = round.masks.columns(self.code);
        let mut queries = vec![Vec::new(); columns.len()];
        // Eight words make whole bytes of bits, so that the slices can be written one by one.
        let slice = SLICE.div_ceil(stripes).next_multiple_of(8);
        for first in (0..self.words).step_by(slice) {
            let end = self.words.min(first + slice);
            let mut parts = self.masks(&round.masks, &columns, end - first, coins);
            for selector in &round.selectors {
                let wanted = wanted[selector.block];
                let symbols = columns[selector.query].len();
                let [from, to] =
                    [first, end].map(|edge| wanted.partition_point(|&word| word < edge));
                for word in &wanted[from..to] {
                    let row = (word - first) * symbols + selector.symbol;
                    let coefficient = &mut parts[selector.query][row * stripes + selector.stripe];
                    *coefficient = field.add(*coefficient, selector.value);
                }
            }
            for (query, part) in queries.iter_mut().zip(parts) {
                query.extend(self.form.coefficients.encode(field, &part));
            }
        }
        queries
    }

    /// Each query's coefficients for `words` words, from a fresh word of the masks' code
    /// for every word and stripe.
    fn masks(
        &self,
        masks: &Masks,
        columns: &[Range<usize>],
        words: usize,
        coins: &mut dyn Coins,
    ) -> Vec<Vec<Element>> {
        let field = self.code.field();
        let stripes = self.form.stripes;
        let bits = self.form.coefficients == Coefficients::Bits;
        let order = if bits { 2 } else { field.order() };
        let length = words * stripes;
        let mut seeds = Matrix::zero(field, 0, length);
        (0..masks.generator.rows()).for_each(|_| seeds.push_row(&coins.elements(order, length)));

        let mask = |column| seeds.combine_rows(&masks.generator.column(column));
        let interleave = |columns: &Range<usize>| {
            if columns.len() == 1 {
                return mask(columns.start);
            }
            let mut part = vec![0; length * columns.len()];
            for (symbol, column) in columns.clone().enumerate() {
                let places = part.chunks_mut(stripes).skip(symbol).step_by(columns.len());
                places
                    .zip(mask(column).chunks(stripes))
                    .for_each(|(to, from)| to.copy_from_slice(from));
            }
            part
        };
        columns.iter().map(interleave).collect()
    }
}

impl Protocol for Certified {
    fn traffic(&self) -> Traffic {
        self.traffic.clone()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        assert_eq!(wanted.len(), self.plan.blocks);
        assert!(wanted.iter().all(|&word| word < self.words));
        let wanted: Vec<_> = wanted.chunks(1).collect();
        let queries = self.plan.draw_dense(&self.code, self.words, &wanted, coins);
        Draw { queries, decoder: self.decoder.clone() }
    }

    fn plan(&self) -> Option<(&Plan, &Arc<Decoder>)> {
        Some((&self.plan, &self.decoder))
    }

    fn decoder_without(&self, absent: &[usize]) -> Result<Decoder> {
        certificate::decoder(&self.plan, &self.code, absent)
    }
}
