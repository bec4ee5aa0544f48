//! Dense queries, which send every coefficient as it is.

use super::{Codec, Traits, Vector};
use crate::error::Result;

pub(super) struct Dense;

impl Codec for Dense {
    fn traits(&self) -> Traits {
        Traits::DENSE
    }

    fn parameters(&self) -> Vec<(&'static str, usize)> {
        Vec::new()
    }

    fn query_bytes(&self, vector: &Vector) -> usize {
        vector.bytes()
    }

    fn validate(&self, vector: &Vector, query: &[u8]) -> Result<()> {
        vector.coefficients.validate(vector.field, query, vector.length())
    }
}
