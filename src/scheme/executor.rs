//! Runs a plan: certifies it, and draws its dense queries.
//!
//! Each round's queries are fresh random masks, with the selectors added at the wanted words. They are
//! drawn a slice of words at a time, and each slice is encoded before the next is drawn.

use std::{ops::Range, sync::Arc};

use super::{
    Coins, Decoder, Draw, Masks, Plan, Protocol, Round, Sent, Setting, Traffic, certificate,
    coins::mask_order,
};
use crate::{
    code::Code,
    error::Result,
    field::{Element, Form},
    matrix::Matrix,
};

/// The coefficients of one symbol that are drawn at a time: few enough to stay in cache.
const SLICE: usize = 4096;

/// A plan that has passed the certificate, which is the only way for a plan to become a [`Protocol`].
pub(crate) struct CertifiedPlan {
    plan: Plan,
    code: Code,
    words: usize,
    traffic: Traffic,
    decoder: Arc<Decoder>,
}

impl Plan {
    /// Shows by rank that the plan decodes, and that no `setting.collude` servers learn anything.
    pub fn certify(self, setting: &Setting) -> Result<CertifiedPlan> {
        let decoder = Arc::new(certificate::certify(&self, setting)?);
        let code = setting.code.clone();
        let traffic = self.traffic(setting.code);
        Ok(CertifiedPlan { plan: self, code, words: setting.words, traffic, decoder })
    }

    /// Draws each server's dense queries for a table of `words` words. `wanted` lists for each
    /// block, in ascending order, the words at which its selectors are added.
    pub(super) fn draw_dense(
        &self,
        code: &Code,
        words: usize,
        wanted: &[&[usize]],
        coins: &mut dyn Coins,
    ) -> Sent {
        let form = Form::new(self.coefficients(code), self.stripes);
        let drawing = DenseDrawing { code, words, form, wanted };
        let mut by_server = vec![Vec::new(); code.servers()];
        for round in &self.rounds {
            let queries = drawing.round(round, coins);
            for (&server, query) in round.masks.servers.iter().zip(queries) {
                by_server[server].push(query);
            }
        }
        by_server
    }
}

/// What all the rounds of one run's dense queries have in common.
///
/// A query's coefficients go word by word, within a word symbol by symbol, and within a symbol stripe
/// by stripe.
struct DenseDrawing<'a> {
    code: &'a Code,
    words: usize,
    form: Form,
    /// For each block, the words at which its selectors are added, in ascending order.
    wanted: &'a [&'a [usize]],
}

impl DenseDrawing<'_> {
    /// The queries of one round, in the order of its masks.
    fn round(&self, round: &Round, coins: &mut dyn Coins) -> Vec<Vec<u8>> {
        let columns = round.masks.columns(self.code);
        let mut queries = vec![Vec::new(); columns.len()];

        // Eight words make whole bytes of bits, so that the slices can be written one by one.
        let slice_words = SLICE.div_ceil(self.form.stripes).next_multiple_of(8);
        for first in (0..self.words).step_by(slice_words) {
            let words = first..self.words.min(first + slice_words);
            let mut slices = self.masks(&round.masks, &columns, words.len(), coins);
            self.add_selectors(round, &columns, words, &mut slices);
            for (query, slice) in queries.iter_mut().zip(slices) {
                query.extend(self.form.coefficients.encode(self.code.field(), &slice));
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
        let order = mask_order(self.form.coefficients, field);
        let length = words * self.form.stripes;

        // Each column is a uniform message of the masks' code, for one word and stripe.
        let mut messages = Matrix::zero(field, 0, length);
        for _ in 0..masks.generator.rows() {
            messages.push_row(&coins.elements(order, length));
        }
        columns
            .iter()
            .map(|columns| self.mask_of_query(masks, columns.clone(), &messages))
            .collect()
    }

    /// Encodes `messages` for one query, whose symbols have these `columns` of the masks' generator.
    fn mask_of_query(
        &self,
        masks: &Masks,
        columns: Range<usize>,
        messages: &Matrix,
    ) -> Vec<Element> {
        let mask_of_symbol = |column| messages.combine_rows(&masks.generator.column(column));
        let symbols = columns.len();
        if symbols == 1 {
            return mask_of_symbol(columns.start);
        }

        let stripes = self.form.stripes;
        let mut interleaved = vec![0; messages.columns() * symbols];
        for (symbol, column) in columns.enumerate() {
            let places = interleaved.chunks_mut(stripes).skip(symbol).step_by(symbols);
            for (place, of_word) in places.zip(mask_of_symbol(column).chunks(stripes)) {
                place.copy_from_slice(of_word);
            }
        }
        interleaved
    }

    /// Adds `round`'s selectors to `slices`, which hold each query's coefficients for the range `words`.
    fn add_selectors(
        &self,
        round: &Round,
        columns: &[Range<usize>],
        words: Range<usize>,
        slices: &mut [Vec<Element>],
    ) {
        let field = self.code.field();
        let stripes = self.form.stripes;
        for selector in &round.selectors {
            let symbols = columns[selector.query].len();
            let wanted = self.wanted[selector.block];
            let from = wanted.partition_point(|&word| word < words.start);
            let to = wanted.partition_point(|&word| word < words.end);
            for word in &wanted[from..to] {
                let row = (word - words.start) * symbols + selector.symbol;
                let coefficient = &mut slices[selector.query][row * stripes + selector.stripe];
                *coefficient = field.add(*coefficient, selector.value);
            }
        }
    }
}

impl Protocol for CertifiedPlan {
    fn traffic(&self) -> Traffic {
        self.traffic.clone()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        assert_eq!(wanted.len(), self.plan.blocks);
        assert!(wanted.iter().all(|&word| word < self.words));
        let one_word_each: Vec<_> = wanted.chunks(1).collect();
        let queries = self.plan.draw_dense(&self.code, self.words, &one_word_each, coins);
        Draw { queries, decoder: self.decoder.clone() }
    }

    fn plan(&self) -> Option<(&Plan, &Arc<Decoder>)> {
        Some((&self.plan, &self.decoder))
    }

    fn decoder_without(&self, absent: &[usize]) -> Result<Decoder> {
        certificate::decoder(&self.plan, &self.code, absent)
    }
}
