//! The certificate must refuse plans that leak or do not decode, and agree with an enumeration of views.

use crate::{
    field::Element,
    matrix::Matrix,
    scheme::{Coins, Draw, Masks, Protocol, Setting, Traffic, star, testing::*},
    testing::{assert_fails, code},
};

#[test]
fn a_plan_for_one_server_leaks_to_two() {
    let code = code("rs:n=4,k=2", 256);
    let plan = star::plan(&setting(&code, 1)).unwrap();
    assert_fails(plan.certify(&setting(&code, 2)), "not private: servers [0, 2]");
}

#[test]
fn a_server_without_a_mask_is_a_leak_whatever_the_plan_claims() {
    let code = code("rs:n=4,k=2", 256);
    let mut plan = star::plan(&setting(&code, 1)).unwrap();
    plan.rounds[0].masks =
        Masks::scalar(Matrix::from_rows(code.field(), &[[1u16, 0, 1, 1]]).unwrap(), 1);
    assert_fails(plan.certify(&setting(&code, 1)), "not private: servers [1]");
}

#[test]
fn a_plan_that_misses_a_symbol_does_not_decode() {
    let code = code("rs:n=5,k=2", 256);
    let mut plan = star::plan(&setting(&code, 1)).unwrap();
    plan.rounds[1].selectors.pop();
    assert_fails(plan.certify(&setting(&code, 1)), "does not decode");
}

#[test]
fn a_plan_without_redundancy_survives_no_fault() {
    let code = code("rs:n=5,k=2", 256);
    let plan = star::plan(&setting(&code, 1)).unwrap();
    assert_fails(
        plan.certify(&Setting { tolerate: 1, ..setting(&code, 1) }),
        "without servers [0]",
    );
}

#[test]
fn too_many_sets_to_try_need_a_proof() {
    let code = code("rs:n=40,k=2", 256);
    let plan = star::plan(&setting(&code, 19)).unwrap();
    assert!(plan.clone().certify(&setting(&code, 19)).is_ok());
    assert_fails(plan.certify(&setting(&code, 20)), "proved private against only 19");
}

#[test]
fn enumerating_views_agrees_with_the_certificate() {
    let code = code("rs:n=3,k=1", 3);
    let tiny = |collude| Setting { words: 2, ..setting(&code, collude) };
    for (collude, leak) in [(1, Some(vec![0, 1])), (2, None)] {
        let protocol = star::plan(&tiny(collude)).unwrap().certify(&tiny(collude)).unwrap();
        assert_eq!(find_leak(&protocol, &tiny(collude)), None);
        assert_eq!(find_leak(&protocol, &tiny(2)), leak);
    }
}

#[test]
fn a_selector_that_reaches_into_another_word_is_refused() {
    let code = code("rs:n=4,k=2", 256);
    let mut plan = star::plan(&setting(&code, 1)).unwrap();
    plan.rounds[0].selectors[0].symbol = 1;
    assert_fails(plan.certify(&setting(&code, 1)), "malformed");
}

/// A protocol that draws its first masks, and then uses them in every round.
struct Reusing<P>(P);

/// Coins that give the first elements that they drew, every time.
struct Replay<'a> {
    coins: &'a mut dyn Coins,
    first: Option<Vec<Element>>,
}

impl Coins for Replay<'_> {
    fn below(&mut self, bound: usize) -> usize {
        self.coins.below(bound)
    }

    fn elements(&mut self, order: u32, count: usize) -> Vec<Element> {
        self.first.get_or_insert_with(|| self.coins.elements(order, count)).clone()
    }
}

impl<P: Protocol> Protocol for Reusing<P> {
    fn traffic(&self) -> Traffic {
        self.0.traffic()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        self.0.draw(wanted, &mut Replay { coins, first: None })
    }
}

#[test]
fn each_round_has_fresh_masks_since_reused_ones_give_the_block_away() {
    let code = code("rs:n=3,k=2", 4);
    let setting = setting(&code, 1);
    let protocol = star::plan(&setting).unwrap().certify(&setting).unwrap();
    assert_eq!(find_leak(&protocol, &setting), None);
    assert_eq!(find_leak(&Reusing(protocol), &setting), Some(vec![0]));
}

#[test]
fn a_false_claim_of_privacy_is_caught_by_the_sample() {
    let code = code("rs:n=60,k=2", 256);
    let mut plan = star::plan(&setting(&code, 3)).unwrap();
    let overclaimed = Masks::scalar(plan.rounds[0].masks.generator.clone(), 5);
    for round in &mut plan.rounds {
        round.masks = overclaimed.clone();
    }
    assert_fails(plan.certify(&setting(&code, 5)), "it is not private");
}
