//! A first transfer: its time and memory, with a second reflector, with `state_dir`, and at ten
//! times the size.

use std::{
    io::Write,
    time::{Duration, Instant},
};

use crate::{
    feed::{Feed, LINKS, ROUTERS},
    spread::Spread,
    subject::{Program, Subject},
};

const RUNS: usize = 5;
const PLAIN: Program<'_> = Program::Tedd("");
const STORED: Program<'_> = Program::Tedd("state_dir = \"state\"");

pub async fn run(peers: &[Program<'_>]) {
    let feed = Feed::new(ROUTERS);
    let whole = feed.whole();
    println!("{ROUTERS} nodes and {LINKS} links, {:.1} MB; {RUNS} runs", whole.len() as f64 / 1e6);
    let programs = [&[PLAIN, STORED], peers].concat();
    let (mut runs, mut second) = (vec![Vec::new(); programs.len()], Vec::new());
    let mut announced = [Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        for (index, program) in programs.iter().enumerate() {
            let subject = Subject::start(*program);
            let mut session = subject.session(1);
            let (seconds, peak) =
                (subject.time(&mut session, &whole), subject.usage.peak_megabytes());
            subject.check(&feed).await;
            runs[index].push([seconds, peak]);
            if index == 0 {
                subject.time(&mut subject.session(2), &whole);
                second.push(100.0 * (subject.usage.peak_megabytes() / peak - 1.0));
            }
        }
        for (program, times) in [PLAIN, STORED].into_iter().zip(&mut announced) {
            times.push(until_announced(program, &feed, &whole).await);
        }
    }
    let [time, peak] = report("tedd", &runs[0]);
    for (peer, runs) in peers.iter().zip(&runs[2..]) {
        let [their_time, their_peak] = report(peer.name(), runs);
        let (speed, share) = (their_time / time, 100.0 * peak / their_peak);
        println!("  tedd is {speed:.1} times as fast, in {share:.0} % of the memory");
    }
    println!("a second reflector adds {:.0} % memory", Spread::of(second));
    let [stored_time, _] = report("tedd with state_dir, until all is on disk", &runs[1]);
    println!("  {:.2} times as long", stored_time / time);
    let [plain, stored] = announced.map(Spread::of);
    let ratio = stored.median() / plain.median();
    println!(
        "until all is announced: {plain:.3} s; with state_dir {stored:.3} s, {ratio:.2} times"
    );
}

pub async fn million() {
    let feeds = [ROUTERS, 10 * ROUTERS].map(Feed::new);
    let mut runs = [Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        for (feed, runs) in feeds.iter().zip(&mut runs) {
            let subject = Subject::start(PLAIN);
            let mut session = subject.session(1);
            runs.push([subject.time(&mut session, &feed.whole()), subject.usage.peak_megabytes()]);
            subject.check(feed).await;
        }
    }
    let [time, peak] = report("100,000 links", &runs[0]);
    let [large_time, large_peak] = report("1,000,000 links", &runs[1]);
    println!(
        "  {:.1} times the time, {:.1} times the memory",
        large_time / time,
        large_peak / peak
    );
}

async fn until_announced(program: Program<'_>, feed: &Feed, whole: &[u8]) -> f64 {
    let subject = Subject::start(program);
    let mut session = subject.session(1);
    subject.usage.last_busy(|| true);
    // The store saves four times a second, and the load must meet that in any phase.
    std::thread::sleep(Duration::from_millis(fastrand::u64(..250)));
    let begun = Instant::now();
    session.write_all(whole).unwrap();
    subject.until(|status| u64::from(status.nodes + status.links) == feed.objects()).await;
    begun.elapsed().as_secs_f64()
}

/// Gives the medians of the seconds and the megabytes.
fn report(name: &str, runs: &[[f64; 2]]) -> [f64; 2] {
    let [time, peak] = [0, 1].map(|figure| Spread::of(runs.iter().map(|run| run[figure])));
    println!("{name}: {time:.3} s, {peak:.0} MB");
    [time.median(), peak.median()]
}
