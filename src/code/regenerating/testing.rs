//! Repairs a server in memory, so that tests can check the result and count the traffic.

use itertools::Itertools;

use crate::{
    code::{Code, RepairMethod},
    matrix::Matrix,
    testing,
};

/// The bytes that one repair moved, and those that it restored.
pub struct RepairTraffic {
    pub moved: usize,
    pub restored: usize,
}

/// Rebuilds server `lost`'s part of a random word from what `helpers` send, and asserts that the
/// result is exact. `None` if what they send does not determine it.
pub fn repair(code: &Code, lost: usize, helpers: &[usize]) -> Option<RepairTraffic> {
    const ROW_BYTES: usize = 8;
    let request = match code.repair() {
        RepairMethod::Regenerate(requests) => requests[lost].clone(),
        _ => Matrix::identity(code.field(), code.served(lost).len()),
    };
    let encoder = |server| code.generator().select_columns(code.served(server)).transpose();

    let mut rng = testing::rng(5);
    let message = (0..code.dimension())
        .map(|_| testing::row(&mut rng, code.field(), ROW_BYTES))
        .collect_vec();
    let share = |server| encoder(server).apply(&message, ROW_BYTES);

    let sent = helpers.iter().flat_map(|&h| request.apply(&share(h), ROW_BYTES)).collect_vec();
    let known = helpers.iter().map(|&h| &request * &encoder(h)).reduce(|a, b| a.above(&b))?;
    let rebuilt = known.solve_left(&encoder(lost))?.apply(&sent, ROW_BYTES);
    assert_eq!(rebuilt, share(lost));
    Some(RepairTraffic { moved: sent.concat().len(), restored: rebuilt.concat().len() })
}
