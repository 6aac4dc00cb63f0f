//! Properties of tedd on generated networks, whose true routers and links are known.
//!
//! Each test runs a few seeds. `TEDD_SEEDS=0..500` runs that range instead.

mod bytes;
mod comparison;
mod drains;
mod features;
mod forwarding;
mod generator;
mod isis;
mod lab;
mod network;
mod ospf;
mod paths;
mod producer;
mod routing;
mod topology;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

use self::network::Network;

/// A few seeds that together give every feature. A change to the generator may call for others.
const DEFAULT_SEEDS: [u64; 7] = [18, 19, 27, 29, 38, 43, 44];

fn seeds() -> Vec<u64> {
    let Ok(text) = std::env::var("TEDD_SEEDS") else { return DEFAULT_SEEDS.into() };
    let (first, end) = text.split_once("..").expect("TEDD_SEEDS is a range, such as 0..500");
    (first.parse().unwrap()..end.parse().unwrap()).collect()
}

/// The source of a test's own choices, which are unrelated to the generator's.
fn choices(seed: u64) -> Rng {
    Rng::with_seed(!seed)
}

/// Checks a property on the network of each seed, and fails with the seeds that broke it.
fn for_each_seed(generate: fn(u64) -> Network, property: impl Fn(&Network, &mut Rng)) {
    let mut failed = Vec::new();
    for seed in seeds() {
        let network = generate(seed);
        if catch_unwind(AssertUnwindSafe(|| property(&network, &mut choices(seed)))).is_err() {
            eprintln!("--- failed with TEDD_SEEDS={seed}..{} on ---\n{network}", seed + 1);
            failed.push(seed);
        }
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}
