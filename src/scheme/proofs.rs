//! Tests of the proofs that stand in for searches that are too long. Each family's proofs of distance,
//! privacy and tolerance are compared with the search, on small parameters that the family accepts.

use std::sync::Arc;

use itertools::{Itertools, iproduct};

use super::{Design, Masks, Plan, Round, Setting, schemes, testing::setting};
use crate::{
    code::{Code, families},
    testing::field,
};

/// Each `#` stands for every count up to the bound beside it.
const PATTERNS: &[(&str, usize)] = &[
    ("rs:n=#,k=#", 7),
    ("replica:n=#", 9),
    ("grs:n=4,k=#,points=3/0/#/1,multipliers=1/2/3/#", 3),
    ("cyclic:n=#,g=1/1/#,shorten=#", 6),
    ("hamming:m=#", 3),
    ("simplex:m=#", 3),
    ("rm:r=#,m=#", 3),
    ("pyramid:k=#,r=#,delta=#,global=#", 3),
    ("tamo-barg:n=#,k=#,r=#", 9),
    ("uuv:u=rs,u.n=4,u.k=#,v=rs,v.n=4,v.k=#", 4),
    ("array-lrc:q=#,j=#", 2),
    ("parity:s=#", 4),
    ("cubic:s=#,sets=#", 3),
    ("majority-logic:n=15,sets=#", 6),
    ("steiner:points=#,size=#", 4),
    ("constant-weight:parities=#,sets=#", 4),
    ("pir:s=#,sets=#", 4),
    ("pir-array:t=#", 1),
    ("mrlrc:groups=#,r=#,delta=2,k=#", 4),
    ("mrlrc:groups=4,r=2/#/3/#,delta=1,k=#", 3),
    ("mbr:n=#,k=#,d=#", 6),
    ("msr:n=#,k=#", 8),
];

/// Every code that a pattern describes, over a few small fields.
fn small_codes() -> impl Iterator<Item = Code> {
    iproduct!([2, 7, 8, 9].map(field), PATTERNS).flat_map(|(field, &(pattern, most))| {
        let counts = itertools::repeat_n(0..=most, pattern.matches('#').count());
        counts.multi_cartesian_product().filter_map(move |counts| {
            let fill = |text: String, count: &usize| text.replacen('#', &count.to_string(), 1);
            Code::new(&counts.iter().fold(pattern.into(), fill), &field).ok()
        })
    })
}

#[test]
fn every_family_has_a_pattern() {
    let named = PATTERNS.iter().filter_map(|(pattern, _)| pattern.split(':').next()).collect_vec();
    assert!(families().all(|family| named.contains(&family.name)));
}

#[test]
fn a_proven_distance_is_the_fewest_lost_servers_that_lose_data() {
    for code in small_codes() {
        let Some(distance) = code.proven_distance() else { continue };
        let is_short = |left: Vec<usize>| {
            let symbols = left.into_iter().flat_map(|server| code.served(server));
            code.generator().select_columns(symbols).rank() < code.dimension()
        };
        let loses = |lost| (0..code.servers()).combinations(code.servers() - lost).any(is_short);
        assert!(loses(distance) && !loses(distance - 1), "{code:?}");
    }
}

#[test]
fn a_plan_that_claims_a_proof_is_private_and_decodes_when_every_set_is_tried() {
    let mut proofs = 0;
    let step = if std::env::var_os("PIRX_SWEEP").is_some() { 11 } else { 19 };
    for code in small_codes().filter(|code| code.servers() < 8).step_by(step) {
        let n = code.servers();
        for (collude, tolerate, scheme) in iproduct!(1..=n, 0..3, schemes().collect_vec()) {
            let setting = Setting { tolerate, ..setting(&code, collude) };
            let design = setting.check().ok().and_then(|()| (scheme.design)(&setting).ok());
            let Some(Design::Plan(plan)) = design else { continue };
            let private = plan.rounds.iter().all(|round| round.masks.proven_privacy >= collude);
            if !private || plan.proven_tolerance < tolerate {
                continue;
            }
            let certified = without_proofs(plan).certify(&setting).map(drop);
            let name = scheme.name;
            let cause = certified.err();
            assert!(cause.is_none(), "{name}, {code:?}, t = {collude}, F = {tolerate}: {cause:?}");
            proofs += 1;
        }
    }
    assert!(proofs > 400, "only {proofs} plans claim a proof");
}

/// `plan` with its proofs removed, so that the certificate can accept it only by trying every set.
fn without_proofs(plan: Plan) -> Plan {
    let strip = |rounds: &[Round]| {
        let Masks { servers, generator, .. } = &*rounds[0].masks;
        let masks =
            Masks { servers: servers.clone(), generator: generator.clone(), proven_privacy: 0 };
        let masks = Arc::new(masks);
        rounds.iter().map(|round| Round { masks: masks.clone(), ..round.clone() }).collect_vec()
    };
    Plan {
        rounds: plan.rounds_by_mask_code().flat_map(strip).collect(),
        proven_tolerance: 0,
        ..plan
    }
}
