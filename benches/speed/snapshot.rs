//! A whole snapshot over gRPC during churn, beside GoBGP's listing of the same table.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use tokio::task::JoinSet;

use crate::{
    feed::{Feed, LINKS, PACE, ROUTERS},
    skim,
    spread::Spread,
    subject::{Program, Subject},
};

const RUNS: usize = 5;
const AT_ONCE: usize = 10;
/// Until each link has changed once, memory grows with or without readers.
const WARM_UP: Duration = Duration::from_secs((LINKS / PACE as usize + 1) as u64);

pub async fn run() {
    println!("during {PACE} changes a second; {RUNS} runs");
    let ours = during_churn(Program::Tedd(""), async |subject, objects| {
        tokio::time::sleep(WARM_UP).await;
        let before = subject.usage.megabytes();
        subject.usage.forget_peak();
        let (begun, readers) = (Instant::now(), (0..AT_ONCE).map(|_| skim::snapshot(subject.grpc)));
        assert_eq!(JoinSet::from_iter(readers).join_all().await, [objects; AT_ONCE]);
        let (seconds, peak) = (begun.elapsed().as_secs_f64(), subject.usage.peak_megabytes());
        println!(
            "{AT_ONCE} at once take {seconds:.2} s, and memory from {before:.0} to {peak:.0} MB: {:.0} % more",
            100.0 * (peak / before - 1.0)
        );
        times(objects, || skim::snapshot(subject.grpc)).await
    })
    .await;
    let theirs = during_churn(Program::Gobgpd, async |subject, objects| {
        times(objects, || skim::list_path(subject.grpc)).await
    })
    .await;
    let ratio = theirs.median() / ours.median();
    println!("tedd: {ours:.3} s\ngobgpd: {theirs:.2} s\n  tedd is {ratio:.1} times as fast");
}

async fn during_churn(
    program: Program<'_>,
    measure: impl AsyncFnOnce(&Subject<'_>, u64) -> Spread,
) -> Spread {
    let (mut feed, is_over) = (Feed::new(ROUTERS), Arc::new(AtomicBool::new(false)));
    let ((subject, mut session), objects) = (Subject::loaded(program, &feed).await, feed.objects());
    let sender = std::thread::spawn({
        let is_over = Arc::clone(&is_over);
        move || feed.worsen(&mut session, |_| !is_over.load(Relaxed))
    });
    let seconds = measure(&subject, objects).await;
    is_over.store(true, Relaxed);
    sender.join().unwrap();
    seconds
}

async fn times<F: Future<Output = u64> + Send + 'static>(
    objects: u64,
    read: impl Fn() -> F,
) -> Spread {
    let mut seconds = Vec::new();
    for _ in 0..RUNS {
        let begun = Instant::now();
        assert_eq!(tokio::spawn(read()).await.unwrap(), objects);
        seconds.push(begun.elapsed().as_secs_f64());
    }
    Spread::of(seconds)
}
