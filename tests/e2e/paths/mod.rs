//! Paths, and the networks that their tests ask about.

mod applications;
mod expand;
mod limits;
mod questions;
mod watch;

use std::fmt::Write;

use serde_json::{Value, json};
use tedd::{
    api::{self, ErrorKind},
    wire::bgp::end_of_rib,
};

use crate::support::{network::*, *};

/// From a to d: over b at the least IGP metric, over c with the least delay, and straight without a delay.
const DIAMOND: &str = "\
from,to,igp,te,delay,min_delay,max_delay,jitter,loss,bandwidth,reservable,utilized,residual,available,admin_group,srlgs
a,b,10,50,10ms,1ms,20ms,100us,0,10G,10G,8G,4G,1G,0x1,7
b,d,10,50,13.4ms,1ms,20ms,100us,0,10G,10G,2G,4G,3G,0x1,8
a,c,20,10,1.005ms,1ms,20ms,10us,10,10G,10G,7G,2G,2G,0x2,9
c,d,20,10,4ms,3ms,20ms,10us,10,10G,10G,7G,2G,2G,0x2,9
a,d,50,90,,,,,1,10G,10G,9G,9G,9G,0x4,
d,e,1,1,1ms,1ms,1ms,1us,0,10G,10G,0,10G,10G,0x7,
";

fn from_csv(settings: &str, csv: &str) -> Daemon {
    let folder = folder_with(settings);
    let file = folder.path().join("links.csv");
    std::fs::write(&file, csv.replacen("igp,", "igp_metric,", 1)).unwrap();
    Daemon::launch(serve(&folder).args(["--both-ways", "--topology"]).arg(file), folder)
}

/// Routers 1 to 5, where 1 reaches 4 over 2 in 2 ms or over 3 in 4 ms, and 5 hangs on 4.
fn square(daemon: &Daemon) -> Router {
    let mut router = daemon.router();
    router.send(&(1..=5).map(|number| node(number, &format!("r{number}"))).collect::<Vec<_>>());
    for (a, b, micros) in [(1, 2, 1000), (2, 4, 1000), (1, 3, 2000), (3, 4, 2000), (4, 5, 1060)] {
        router.send(&[link(a, b, micros), link(b, a, micros)]);
    }
    router.send(&[end_of_rib()]);
    daemon.status_when("the transfer", |status| status.synced);
    router
}

fn path(daemon: &Daemon, arguments: &str) -> (i32, String, String) {
    run(daemon.command(&["path"]).args(arguments.split(' ')))
}

fn answer(daemon: &Daemon, arguments: &str) -> Value {
    let (_, out, errors) = path(daemon, &format!("{arguments} --json"));
    out.parse().unwrap_or_else(|_| panic!("{arguments}: {errors}"))
}

/// The routers that the steps lead to.
fn routers_of(found: &Value) -> String {
    found["steps"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|step| step["to"].as_str().unwrap())
        .collect()
}

/// Each of 60 hops offers a trade between cost and delay at the same rate, so no path beats another.
fn knapsack() -> (String, u32) {
    let mut csv = "from,to,igp,delay_us,jitter_us\n".to_owned();
    let mut random = fastrand::Rng::with_seed(1);
    let mut sum = 0;
    for hop in 0..60 {
        let weight = 2 * random.u32(1..4_000_000);
        writeln!(csv, "n{hop},n{},{weight},0,{}", hop + 1, weight + 2).unwrap();
        writeln!(csv, "n{hop},n{},0,{weight},2", hop + 1).unwrap();
        sum += weight;
    }
    (csv, sum)
}

/// All delays in the [`knapsack`] are even, so no path has this one, but only trying them all shows it.
fn impossible(sum: u32) -> api::ComputePathRequest {
    let half = (sum / 2) | 1;
    let constraints = json!({ "max_delay_us": half, "max_delay_variation_us": sum - half + 120 });
    message(json!({ "from": "n0", "to": "n60", "constraints": constraints }))
}
