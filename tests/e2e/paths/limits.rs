//! The limits on searches that wait, and on graphs.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn searches_wait_for_their_turn_until_a_client_has_too_many_calls() {
    let (csv, sum) = knapsack();
    let settings = "limits = { watchers = 1, watchers_per_client = 1 }\n[paths]\nmax_time = \"50s\"\nmax_searches = 1\n";
    let daemon = from_csv(settings, &csv);
    let (client, mut calls) = (daemon.client().await, tokio::task::JoinSet::new());
    for _ in 0..130 {
        let mut client = client.clone();
        calls.spawn(async move { client.compute_path(impossible(sum)).await });
    }
    let error = calls.join_next().await.unwrap().unwrap().unwrap_err();
    assert!(error.to_string().contains("limit of 129 calls at once"), "{error}");
    assert!(calls.try_join_next().is_none());
}

#[test]
fn a_ninth_graph_takes_the_place_of_the_one_used_longest_ago() {
    let daemon = from_csv("", DIAMOND);
    let builds = |topologies: &[u16]| {
        topologies.iter().for_each(|id| drop(path(&daemon, &format!("a d --topology {id}"))));
        daemon.status_when("a status", |_| true).paths.unwrap().graph_builds
    };
    assert_eq!([builds(&[0, 1, 2, 3, 4, 5, 6, 7, 0]), builds(&[8, 0]), builds(&[1])], [8, 9, 10]);
}
