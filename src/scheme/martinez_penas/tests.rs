//! The schemes on local groups: their rates, their privacy, and retrieval over a coded network.

use itertools::{Itertools, iproduct};

use super::CodedNetwork;
use crate::{
    code::Code,
    field::Coefficients,
    matrix::Matrix,
    scheme::{Rate, Setting, choose, testing::*},
    testing::{assert_fails, code, field, matrix, rng},
};

fn mrlrc(groups: usize, r: usize, k: usize, order: u32) -> Code {
    code(&format!("mrlrc:groups={groups},r={r},delta=2,k={k}"), order)
}

#[test]
fn whole_groups_are_retrieved_at_their_rate() {
    for (g, r, order) in [(3, 2, 4), (5, 2, 256), (4, 3, 5)] {
        for (k, t) in iproduct!(1..=g * r, 1..g) {
            let code = mrlrc(g, r, k, order);
            let m = k.div_ceil(r);
            if m + t > g {
                let largest = format!("on this code is {}", g - m);
                assert_fails(choose(&setting(&code, t), Some("lrc-groups")), &largest);
            } else {
                let rate = Rate::new(((g - m - t + 1) * k) as u64, (g * m * r) as u64);
                assert_eq!(assert_retrieves("lrc-groups", &setting(&code, t)), rate);
            }
        }
    }
}

#[test]
fn whole_groups_may_be_unequal() {
    let code = code("mrlrc:groups=5,r=2/1/3/2/3,delta=2,k=3", 7);
    assert_eq!(assert_retrieves("lrc-groups", &setting(&code, 1)), Rate::new(9, 22));
    assert_eq!(assert_retrieves("lrc-groups", &setting(&code, 2)), Rate::new(3, 22));
}

#[test]
fn a_long_code_gives_up_a_few_spare_groups_rather_than_be_refused() {
    let code = code("mrlrc:groups=255,r=2,delta=1,k=251", 256);
    let plan = super::groups::plan(&code, 1).unwrap();
    assert_eq!(plan.traffic(&code).rate(&setting(&code, 1)), Rate::new(251, 510));
}

#[test]
fn a_lookup_in_a_large_table_uses_bit_masks_by_default() {
    let code = mrlrc(4, 2, 3, 256);
    let large = Setting { words: 10_000, row_bytes: 4096, ..setting(&code, 1) };
    let traffic = choose(&large, None).unwrap().protocol.traffic();
    assert_eq!(traffic.form.coefficients, Coefficients::Bits);
}

#[test]
fn a_plan_for_one_group_leaks_to_two() {
    for description in ["mrlrc:groups=4,r=2,delta=2,k=3", "mrlrc:groups=4,r=2/2/2/1,delta=2,k=2"] {
        let code = code(description, 256);
        let nodes = super::AskedNodes::served(&code).unwrap();
        for plan in [super::folded::plan(&nodes, 1), super::groups::plan(&code, 1)] {
            assert_fails(plan.unwrap().certify(&setting(&code, 2)), "not private");
        }
    }
}

#[test]
fn a_scheme_that_does_not_apply_says_why() {
    let refusal =
        |code: &Code, t, name, cause| assert_fails(choose(&setting(code, t), Some(name)), cause);
    refusal(&code("rs:n=4,k=2", 256), 1, "lrc-folded", "needs an mrlrc code");
    refusal(&mrlrc(4, 2, 3, 256), 3, "lrc-folded", "the largest t is 2");
    refusal(&mrlrc(4, 2, 3, 256), usize::MAX, "lrc-folded", "the largest t is 2");
    refusal(&mrlrc(4, 2, 3, 256), 1, "lrc-unfolded", "4 does not divide k = 3");
    refusal(&mrlrc(3, 16, 1, 256), 1, "lrc-folded", "entries, and the limit");
    refusal(&mrlrc(40, 4, 40, 256), 20, "lrc-folded", "operations, and the limit");
}

/// Fetches every block through networks with these matrices, and returns the rate.
fn rate_through(code: &Code, transfers: &[Matrix], t: usize) -> Rate {
    let table = Setting { row_bytes: 120, ..setting(code, t) };
    let servers = Servers::new(&table);
    let field = code.field();
    let network = CodedNetwork::new(code, transfers, t, table.words, table.row_bytes).unwrap();
    let form = network.form();
    let mut downloaded = 0;
    for (block, expected) in servers.blocks.iter().enumerate() {
        let rows = network.retrieve(block, |server, packets| {
            let query_bytes = form.query_bytes(field, table.words * code.served(server).len());
            let reply = |packet: &Vec<u8>| {
                packet
                    .chunks(query_bytes)
                    .flat_map(|q| servers.answer(server, form, q))
                    .collect_vec()
            };
            let replies = packets.iter().map(reply).collect_vec();
            let arrived = transfers[server].transpose().apply(&replies, replies[0].len());
            downloaded += arrived.concat().len();
            Ok(arrived)
        });
        assert_eq!(&rows.unwrap(), expected);
    }
    Rate::new(servers.blocks.concat().len() as u64, downloaded as u64)
}

#[test]
fn a_coded_network_costs_only_the_rank_that_it_lacks() {
    let mut rng = rng(5);
    for (localities, order, t) in [("3", 256, 1), ("3", 13, 2), ("3/2/3/3", 65_536, 1)] {
        let code = code(&format!("mrlrc:groups=4,r={localities},delta=2,k=4"), order);
        let sizes = (0..4).map(|server| code.holding(server).served_nodes).collect_vec();
        let n: usize = sizes.iter().sum();
        for lacks in [[0, 0, 0, 0], [0, 1, 0, 0], [1, 0, 0, 1]] {
            let mut of_rank = |(&r, lack): (&usize, usize)| {
                let mut factor = |rows, columns| matrix(&mut rng, code.field(), rows, columns);
                let products =
                    std::iter::repeat_with(|| &factor(r, r - lack) * &factor(r - lack, r));
                products.take(20).find(|product| product.rank() == r - lack).unwrap()
            };
            let transfers = sizes.iter().zip(lacks).map(&mut of_rank).collect_vec();
            let spare = n - 4 - 3 * t + 1 - lacks.iter().sum::<usize>();
            assert_eq!(rate_through(&code, &transfers, t), Rate::new(spare as u64, n as u64));
        }
    }
}

#[test]
fn a_network_may_lose_a_first_packet_or_a_whole_server_or_deliver_extra_packets() {
    let code = mrlrc(4, 2, 2, 256);
    let transfers =
        [&[&[0u8, 0][..], &[5, 7]], &[&[0], &[0]], &[&[1, 0, 3], &[0, 1, 9]], &[&[0, 1], &[1, 0]]]
            .map(|rows: &[&[u8]; 2]| Matrix::from_rows(code.field(), rows).unwrap());
    assert_eq!(rate_through(&code, &transfers, 1), Rate::new(2, 7));
}

#[test]
fn a_network_refuses_bad_matrices_and_bad_packets() {
    let code = mrlrc(4, 2, 3, 13);
    let new = |transfer: Matrix, count| CodedNetwork::new(&code, &vec![transfer; count], 1, 3, 8);
    let plain = Matrix::identity(code.field(), 2);
    assert_fails(new(plain.clone(), 3), "3 transfer matrices for 4 servers");
    assert_fails(new(Matrix::identity(code.field(), 3), 4), "must have 2 rows");
    assert_fails(new(Matrix::identity(&field(5), 2), 4), "not 2 over gf5");
    assert_fails(new(Matrix::zero(code.field(), 2, 2), 4), "N = 0");

    assert_fails(
        CodedNetwork::new(&code, &vec![plain.clone(); 4], 1, usize::MAX, 8),
        "longer rows",
    );

    let network = new(plain, 4).unwrap();
    let reply =
        |block, packet: Vec<u8>| network.retrieve(block, |_, _| Ok(vec![packet.clone(); 2]));
    assert_eq!(reply(0, vec![0; 12]).unwrap(), [0; 48]);
    assert_fails(reply(0, vec![0; 11]), "not 2 packets of 12 bytes");
    assert_fails(reply(0, vec![13; 12]), "over gf13");
    assert_fails(reply(3, vec![0; 12]), "no block 3");
}
