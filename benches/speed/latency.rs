//! The time that a significant change takes from the BGP socket to a watcher.

use std::time::Instant;

use tedd::api::{Filter, change::Object, watch_response::Event};

use crate::{
    feed::{self, Feed, LINKS, PACE, ROUTERS},
    spread::Spread,
    subject::{Program, Subject},
};

const RUNS: usize = 3;

pub async fn run() {
    let mut runs = Vec::new();
    for _ in 0..RUNS {
        runs.push(measure().await);
    }
    println!("{LINKS} changes at {PACE} a second; {RUNS} runs");
    for (name, percent) in [("median", 50), ("99th percentile", 99), ("most", 100)] {
        println!("{name}: {:.2} ms", Spread::of(runs.iter().map(|run| run.percentile(percent))));
    }
}

async fn measure() -> Spread {
    let mut feed = Feed::new(ROUTERS);
    let (subject, mut session) = Subject::loaded(Program::Tedd(""), &feed).await;
    let mut watch = subject.client().await.watch(Filter::default(), None).await.unwrap();
    while !matches!(watch.next().await.unwrap().event, Some(Event::Synced(_))) {}
    let sender = std::thread::spawn(move || {
        let mut sent = Vec::with_capacity(LINKS + 1);
        feed.worsen(&mut session, |number| {
            sent.push(Instant::now());
            number < LINKS
        });
        (sent, session)
    });
    let watcher = tokio::spawn(async move {
        let mut heard = Vec::with_capacity(LINKS);
        while heard.len() < LINKS {
            let Some(Event::Changes(set)) = watch.next().await.unwrap().event else { continue };
            let now = Instant::now();
            for change in set.changes {
                let Some(Object::Link(link)) = change.object else { panic!("{change:?}") };
                heard.push((feed::number(&link), now));
            }
        }
        heard
    });
    let (heard, (sent, _session)) = (watcher.await.unwrap(), sender.join().unwrap());
    Spread::of(heard.into_iter().map(|(link, time)| (time - sent[link]).as_secs_f64() * 1000.0))
}
