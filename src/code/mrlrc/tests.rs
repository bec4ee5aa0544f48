//! The maximally recoverable local codes: their nodes, their distances and the fields that they need.

use itertools::Itertools;

use crate::{
    code::Code,
    testing::{assert_fails, code, field},
};

#[test]
fn a_node_is_as_many_symbols_as_the_largest_locality() {
    let code = code("mrlrc:groups=3,r=1/3/2,delta=3/1/2,k=4", 256);
    let holdings = (0..3).map(|server| code.holding(server));
    let shapes = holdings.map(|h| (h.nodes, h.served_nodes, h.symbols_per_node)).collect_vec();
    assert_eq!(shapes, [(3, 1, 3), (3, 3, 3), (3, 2, 3)]);
    assert_eq!(code.dimension(), 12);
}

#[test]
fn the_stated_distance_is_the_fewest_lost_servers_that_lose_data() {
    for k in 1..=8 {
        let code = code(&format!("mrlrc:groups=4,r=1/3/2/2,delta=2,k={k}"), 5);
        let loses_data = |lost: &Vec<usize>| {
            let left = (0..4).filter(|server| !lost.contains(server));
            let columns = left.flat_map(|server| code.stored(server));
            code.generator().select_columns(columns).rank() < code.dimension()
        };
        assert_eq!(code.proven_distance(), (0..4).powerset().find(loses_data).map(|set| set.len()));
    }
}

#[test]
fn the_field_bound_is_exactly_the_papers() {
    for (q, groups, r, delta) in itertools::iproduct!([2, 3, 4, 5, 7], 1..=7, 1..=4, 1..=7) {
        let description = format!("mrlrc:groups={groups},r={r},delta={delta},k=1");
        let allowed = q > groups.max(r + delta - 3);
        assert_eq!(
            Code::new(&description, &field(q as u32)).is_ok(),
            allowed,
            "{description}, {q}"
        );
    }
}

#[test]
fn a_bad_description_says_why() {
    for (parameters, cause) in [
        ("groups=0,r=2,delta=2,k=1", "at least 1"),
        ("groups=13,r=2,delta=2,k=1", "more than 13 elements"),
        ("groups=2,r=2,delta=14,k=1", "r + delta − 3 = 13"),
        ("groups=2,r=0,delta=2,k=1", "not 0"),
        ("groups=2,r=17,delta=2,k=1", "limit of 16"),
        ("groups=2,r=2,delta=0,k=1", "delta must be at least 1"),
        ("groups=2,r=2,delta=1000000,k=1", "the limit is 1024"),
        ("groups=3,r=2/2,delta=2,k=1", "one for each of the 3 groups"),
        ("groups=2,r=2,delta=2,k=5", "from 1 to 4"),
        ("groups=2,r=2,delta=2,local=1.1,k=1", "not both"),
        ("groups=2,r=2,local=1.1.1,k=1", "r = 2 coefficients"),
        ("groups=2,r=2,local=1.13,k=1", "13 is outside gf13"),
    ] {
        assert_fails(Code::new(&format!("mrlrc:{parameters}"), &field(13)), cause);
    }
}
