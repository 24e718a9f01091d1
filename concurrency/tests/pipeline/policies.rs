use deltanet_concurrency::{Commit, Config, Guard, Refusal, Submission, Verifier};
use deltanet_engine::{Network, Pattern, Policy, Requirement};

use crate::fixtures::{routes, start};

fn nodes(glob: &str) -> Vec<Pattern> {
    vec![Pattern::glob(glob)]
}

fn submit(verifier: &Verifier, guard: &Guard, hops: &[(&str, &str)]) -> Result<Commit, Refusal> {
    verifier.submitter().submit(Submission::new(routes(hops)).guard(guard.clone())).unwrap().wait()
}

#[test]
fn a_policy_guard_refuses_a_way_round_the_firewall_and_allows_a_reroute_through_it() {
    let verifier = start(Config::default());
    verifier.submitter().submit(routes(&[("edge", "fw"), ("fw", "db")])).unwrap().wait().unwrap();
    let policy =
        Policy::new("inspected", Requirement::waypoint(nodes("edge"), nodes("db"), nodes("fw")));
    let guard = Guard::policies(vec![policy], &verifier.reader().snapshot()).unwrap();

    let Err(Refusal::Policies(violations)) =
        submit(&verifier, &guard, &[("edge", "core"), ("core", "db")])
    else {
        panic!("the bypass was not refused");
    };
    assert_eq!(violations.len(), 1);
    assert_eq!(violations[0].policy, "inspected");
    assert_eq!(violations[0].path, ["edge".into(), "core".into(), "db".into()]);
    assert_eq!(violations[0].packets.to_string(), "10.0.0.0/8");
    assert_eq!(verifier.reader().snapshot().rule_count(), 2);

    submit(&verifier, &guard, &[("edge", "core"), ("core", "fw")]).unwrap();
}

#[test]
fn a_policy_that_is_broken_already_blocks_only_changes_that_break_it_further() {
    let verifier = start(Config::default());
    _ = verifier.submitter().submit(routes(&[("guest1", "db")])).unwrap();
    let policy = Policy::new("guests", Requirement::isolated(nodes("guest*"), nodes("db")));
    let guard = Guard::policies_unvalidated(vec![policy]);
    submit(&verifier, &guard, &[("staff", "db")]).unwrap();
    assert!(matches!(submit(&verifier, &guard, &[("guest2", "staff")]), Err(Refusal::Policies(_))));
    submit(&verifier, &guard, &[("guest1", "internet")]).unwrap();
}

#[test]
fn a_pattern_that_matches_no_node_makes_no_guard() {
    let policy = Policy::new("guests", Requirement::isolated(nodes("geust*"), nodes("*")));
    assert!(
        Guard::policies(vec![policy], &Network::new()).unwrap_err().to_string().contains("geust*")
    );
}
