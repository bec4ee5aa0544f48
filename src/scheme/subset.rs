//! Retrieval of a whole word from the fewest servers, or from whichever the user has given.
//!
//! It is the scheme of `star` on the code punctured to those servers, with one stripe. On an MDS code,
//! `k + t − 1 + r` servers give `r` symbols a round. So any `k + t` servers will do, and any
//! `2k + t − 1` take one pass. On other codes the rounds are found by a greedy search, and rest on the
//! certificate.

use std::sync::Arc;

use itertools::Itertools;

use super::{Design, Masks, Plan, Round, Scheme, Setting, star};
use crate::{
    error::{Result, ensure},
    matrix::{Matrix, RowSpace},
};

/// The most queries in a round for which [`by_search`] seeks a plan.
const MAX_QUERIES: usize = 256;

pub(super) const NAME: &str = "subset";
pub(super) const SCHEMES: &[Scheme] = &[Scheme {
    name: NAME,
    source: "a star product on some of the servers",
    design: |setting| plan(setting).map(Design::Plan),
}];

fn plan(setting: &Setting) -> Result<Plan> {
    let is_mds = setting.code.is_proven_mds() && setting.code.is_scalar();
    ensure!(
        !setting.reach.absent.is_empty() || is_mds && setting.tolerate == 0,
        Unsupported,
        "on this code or with faults, it is for lookups that are given only some of the servers"
    );
    if is_mds { on_mds(setting) } else { by_search(setting) }
}

/// The plan with the fewest rounds that the servers present allow, on as few of them as that takes.
fn on_mds(setting: &Setting) -> Result<Plan> {
    let Setting { code, collude: t, tolerate: faults, .. } = *setting;
    let present = setting.present();
    let k = code.dimension();

    // In each round, this many answers must determine the interference, whichever are lost.
    let unselected = k + t - 1 + faults;
    // Over all rounds, this many symbols must determine the word, whichever are lost.
    let selected = k + faults;
    ensure!(present.len() > unselected, Unsupported, "it needs {} servers", unselected + 1);
    let fewest_rounds = selected.div_ceil(present.len() - unselected);
    let per_round = selected.div_ceil(fewest_rounds);
    let asked = unselected + per_round;
    ensure!(asked < code.servers(), Unsupported, "it would ask every server");

    let servers = rotate(&present, setting).take(asked).sorted().collect_vec();
    let masks = star::masks(setting, servers)?;
    let rounds = masks.servers[..selected]
        .chunks(per_round)
        .map(|servers| Round::selecting(&masks, servers));
    Ok(Plan { proven_tolerance: faults, sets: present.len(), ..Plan::new(1, rounds.collect()) })
}

/// `servers`, rotated to start at the one whose turn it is in `setting`. Over all turns, each server
/// comes in every place, which spreads the load.
pub(super) fn rotate(servers: &[usize], setting: &Setting) -> impl Iterator<Item = usize> {
    let first = setting.reach.turn % servers.len();
    servers.iter().copied().cycle().skip(first).take(servers.len())
}

/// A plan for any code, on all the servers that are present.
///
/// A server is selected if its symbols add to what is known of the word. It joins the first round whose
/// other answers still determine the interference. To tolerate faults, every server that can be selected
/// is, each in a round of its own.
fn by_search(setting: &Setting) -> Result<Plan> {
    let code = setting.code;
    let present = setting.present();
    let symbols: usize = present.iter().map(|&server| code.served(server).len()).sum();
    ensure!(
        symbols <= MAX_QUERIES && present.len() > setting.collude,
        Unsupported,
        "it needs more than t servers, with at most {MAX_QUERIES} symbols"
    );
    let by_server = star::masks(setting, present.clone())?;
    let masks = Arc::new(Masks::by_symbol(&by_server, code));
    let interference = masks.interference(code);

    let mut known = RowSpace::new(code.field(), code.dimension());
    // The servers that each round selects.
    let mut rounds = Vec::<Vec<usize>>::new();
    for server in present {
        if !can_select(&[server], &masks, &interference) {
            continue;
        }
        let mut adds_to_known = false;
        for symbol in code.served(server) {
            adds_to_known |= known.insert(&code.generator().column(symbol));
        }

        if setting.tolerate > 0 {
            rounds.push(vec![server]);
        } else if adds_to_known {
            let has_room =
                |round: &[usize]| can_select(&[round, &[server]].concat(), &masks, &interference);
            match rounds.iter_mut().find(|round| has_room(round)) {
                Some(round) => round.push(server),
                None => rounds.push(vec![server]),
            }
        }
    }

    ensure!(known.dimension() == code.dimension(), Unsupported, "these servers are too few");
    Ok(Plan::new(1, rounds.iter().map(|servers| Round::selecting(&masks, servers)).collect()))
}

/// Whether one round can select all of `servers`. It can if the other servers' answers determine the
/// `interference` of its `masks`.
fn can_select(servers: &[usize], masks: &Masks, interference: &Matrix) -> bool {
    let others = masks.servers.iter().positions(|server| !servers.contains(server));
    interference.select_columns(others).rank() == interference.rows()
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use crate::{
        scheme::{Reach, Setting, choose, testing::*},
        testing::{assert_fails, code},
    };

    #[test]
    fn any_k_plus_t_servers_of_an_mds_code_will_do_and_no_fewer() {
        for ((n, k), t, faults) in iproduct!([(3, 1), (5, 2), (6, 3)], 1..=2, 0..=1) {
            let code = code(&format!("rs:n={n},k={k}"), 256);
            for absent in (1..n).flat_map(|count| (0..n).combinations(count)) {
                let reach = Reach { absent: &absent, ..Reach::default() };
                let setting = Setting { reach, tolerate: faults, ..setting(&code, t) };
                if n - absent.len() < k + t + faults {
                    assert!(choose(&setting, None).is_err());
                    continue;
                }
                let retrieval = choose(&setting, None).unwrap();
                assert!(absent.iter().all(|&share| retrieval.traffic.queries[share] == 0));
                assert_runs(&*retrieval.protocol, &setting);
            }
        }
    }

    #[test]
    fn other_codes_do_without_a_server_where_the_rest_leave_a_check_on_each_symbol() {
        let reach = Reach { absent: &[1], ..Reach::default() };
        for description in
            ["hamming:m=3", "rm:r=1,m=3", "mbr:n=6,k=3,d=3", "mrlrc:groups=4,r=2,delta=2,k=3"]
        {
            let code = code(description, 256);
            assert_retrieves("subset", &Setting { reach, ..setting(&code, 1) });
        }
        let code = code("parity:s=4", 256);
        assert_fails(choose(&Setting { reach, ..setting(&code, 1) }, None), "holds share 1");
    }

    #[test]
    fn over_all_turns_each_server_is_asked_equally_often() {
        let code = code("rs:n=5,k=2", 256);
        let mut asked = [0; 5];
        for turn in 0..5 {
            let setting =
                Setting { reach: Reach { turn, ..Reach::default() }, ..setting(&code, 1) };
            let queries = choose(&setting, Some("subset")).unwrap().traffic.queries;
            for (sum, queries) in asked.iter_mut().zip(queries) {
                *sum += queries;
            }
        }
        assert_eq!(asked, [4; 5]);
    }
}
