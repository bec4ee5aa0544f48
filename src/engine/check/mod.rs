//! The CPU's check of every product.

use std::sync::Arc;

use super::{Backend, Cpu, Rows, reference::Reference};
use crate::field::Form;

/// How answers are checked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verify {
    /// By Freivalds' test with a secret. A wrong product passes with probability at most 2^-64.
    #[default]
    Digest,
    /// By computing the product again with the plain reference.
    Full,
}

pub(super) struct Checker(Reference);

impl Checker {
    pub fn new(rows: Arc<Rows>, _: &Cpu, _: Verify) -> Self {
        Self(Reference(rows))
    }

    pub fn accepts(&self, form: Form, queries: &[&[u8]], answers: &[u8]) -> bool {
        let mut expected = vec![0; answers.len()];
        self.0.multiply(form, queries, &mut expected).is_ok() && expected == answers
    }
}
