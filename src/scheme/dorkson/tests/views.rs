//! The schemes that are not plans, over all their randomness.

use itertools::Itertools;

use super::protocol;
use crate::{
    field::Element,
    scheme::{Coins, Draw, Protocol, Setting, Traffic, testing::*},
    testing::code,
};

/// A protocol whose masks pass through a fault.
struct Broken {
    sound: Box<dyn Protocol>,
    fault: MaskFlaw,
}

#[derive(Clone, Copy)]
enum MaskFlaw {
    /// Every mask is bits, whatever is added to it.
    Binary,
    /// Every round has the first round's masks.
    Reused,
    /// A mask is never all zeros.
    Nonzero,
}

struct FaultyCoins<'a> {
    coins: &'a mut dyn Coins,
    fault: MaskFlaw,
    first: Option<Vec<Element>>,
}

impl Coins for FaultyCoins<'_> {
    fn below(&mut self, bound: usize) -> usize {
        self.coins.below(bound)
    }

    fn elements(&mut self, order: u32, count: usize) -> Vec<Element> {
        match self.fault {
            MaskFlaw::Binary => self.coins.elements(2, count),
            MaskFlaw::Reused => {
                self.first.get_or_insert_with(|| self.coins.elements(order, count)).clone()
            }
            MaskFlaw::Nonzero => {
                let mut mask = self.coins.elements(order, count);
                mask[0] |= Element::from(mask.iter().all(|&value| value == 0));
                mask
            }
        }
    }
}

impl Protocol for Broken {
    fn traffic(&self) -> Traffic {
        self.sound.traffic()
    }

    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw {
        self.sound.draw(wanted, &mut FaultyCoins { coins, fault: self.fault, first: None })
    }
}

#[test]
fn no_server_s_view_depends_on_the_blocks_until_the_masks_are_broken() {
    for (scheme, description, order, words, fault) in [
        ("shah", "mbr:n=6,k=3,d=3,form=mixed", 9, 1, MaskFlaw::Binary),
        ("shah", "mbr:n=4,k=1,d=2,form=mixed", 5, 2, MaskFlaw::Binary),
        ("dorkson-1", "msr:n=8,k=3,form=mixed", 16, 1, MaskFlaw::Binary),
        ("dorkson-1", "msr:n=4,k=2,form=mixed", 7, 3, MaskFlaw::Nonzero),
        ("dorkson-8", "mbr:n=4,k=2,d=2", 4, 2, MaskFlaw::Reused),
        ("dorkson-8", "mbr:n=3,k=1,d=1", 3, 2, MaskFlaw::Nonzero),
        ("dorkson-10", "rs:n=4,k=2", 256, 4, MaskFlaw::Nonzero),
        ("dorkson-10", "rs:n=4,k=2", 5, 2, MaskFlaw::Binary),
    ] {
        let code = code(description, order);
        let setting = Setting { words, row_bytes: 32, ..setting(&code, 1) };
        let sound = protocol(scheme, &setting);
        assert_eq!(find_leak(&*sound, &setting), None, "{scheme} on {code}");
        let broken = Broken { sound, fault };
        assert_runs(&broken, &setting);
        assert!(find_leak(&broken, &setting).is_some(), "{scheme} on {code}");
    }
}

#[test]
fn averaging_sends_the_same_bytes_in_every_run() {
    let code = code("mbr:n=4,k=2,d=2", 4);
    let setting = Setting { words: 2, ..setting(&code, 1) };
    let protocol = protocol("dorkson-8", &setting);
    let lengths = |queries: &Vec<Vec<u8>>| queries.iter().map(Vec::len).collect_vec();
    for block in 0..2 {
        let runs = distribution(|coins| {
            protocol.draw(&[block], coins).queries.iter().map(lengths).collect_vec()
        });
        // Two rounds in all but one of 16 stripes, each with a bit for 4 rows of 16 stripes.
        assert_eq!(runs.into_keys().collect_vec(), [vec![vec![8; 30]; 4]]);
    }
}
