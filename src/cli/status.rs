//! `tedd status`.

use std::io;

use super::output::{Fields, Output, Table, comma_list};
use crate::{
    api::{self, Client, ConsumerStatus, PccStatus, PublisherState, SourceKind, SourceStatus},
    model::text::counted,
    util::units,
};

/// With `log_server`, it also logs which of several daemons has answered.
pub async fn run(
    client: &mut Client,
    log_server: bool,
    json: bool,
    out: &mut Output,
) -> anyhow::Result<()> {
    let status = client.status().await?;
    if log_server {
        tracing::info!("this is the status of {}", client.server());
    }
    if json {
        return Ok(out.json(&status)?);
    }
    print_summary(&status, out)?;
    print_sources(&status.sources, out)?;
    print_consumers(&status.consumers, out)?;
    status.pcep.iter().try_for_each(|pcep| print_pccs(&pcep.pccs, out))?;
    status.nats.iter().try_for_each(|nats| print_section("nats", nats_fields(nats), out))?;
    Ok(print_errors_and_hints(&status, out)?)
}

fn print_summary(status: &api::Status, out: &mut Output) -> io::Result<()> {
    let waiting = "not synced: waiting for the sources' first transfer";
    let synced = if status.synced { "synced" } else { waiting };
    let uptime = units::distance(status.start_time);
    out.escaped_line(&format!("tedd {}, up {uptime}, {synced}", status.software_version))?;
    let objects = object_counts(status.nodes, status.links, status.prefixes);
    let watchers = counted(status.watchers, "watcher", "watchers");
    out.line(format_args!("TED version {}: {objects}; {watchers}", status.version))?;
    let announced: u64 = status.damping.iter().map(|group| group.announcements).sum();
    let suppressed: u64 = status.damping.iter().map(|group| group.suppressions).sum();
    let changes = counted(announced, "change", "changes");
    out.line(format_args!(
        "damping since the start: {changes} announced, {suppressed} suppressed"
    ))?;
    let Some(state) = &status.state else { return Ok(()) };
    let history = state.history_start_time.map_or("no history".to_owned(), |start| {
        // The time is rounded up, so that `--at` and `--since` accept it.
        let start = api::Timestamp { seconds: start.seconds + 1, nanos: 0 };
        format!("history since {}", units::time(Some(start)))
    });
    let size = bytesize::ByteSize(state.bytes).display().si();
    out.line(format_args!("state_dir: {history}, {size} on disk"))
}

pub fn object_counts<N: TryInto<u64>>(nodes: N, links: N, prefixes: N) -> String {
    comma_list([
        counted(nodes, "node", "nodes"),
        counted(links, "link", "links"),
        counted(prefixes, "prefix", "prefixes"),
    ])
}

fn print_sources(sources: &[SourceStatus], out: &mut Output) -> io::Result<()> {
    if sources.is_empty() {
        return Ok(());
    }
    let table = Table::new(sources)
        .text("SOURCE", |source| source.name.clone())
        .text("STATE", |source| source.protocol_state.clone())
        .number("UP/DOWN", |source| {
            (source.kind() != SourceKind::File).then(|| units::distance(source.since))
        })
        .text("SYNCED", |source| if source.synced { "yes" } else { "no" }.to_owned())
        .number("NODES", |source| Some(source.nodes))
        .number("LINKS", |source| Some(source.links))
        .number("WITH METRICS", |source| Some(source.links_with_metrics))
        .number("PREFIXES", |source| Some(source.prefixes))
        .number("STALE", |source| Some(source.stale_objects))
        .number("MESSAGES", |source| Some(source.messages))
        .number("FAULTS", |source| Some(source.faults.values().sum::<u64>()));
    out.line("")?;
    out.table(table)?;
    for source in sources {
        let mut faults: Vec<_> = source.faults.iter().collect();
        faults.sort();
        let faults = faults.iter().map(|(kind, count)| format!("{kind} {count}"));
        let fields = Fields::default()
            .with("description", &source.description)
            .with("session", comma_list(&source.session))
            .with_each("last error", with_age(&source.last_error, source.last_error_time))
            .with("faults", comma_list(faults))
            .with("last fault", &source.last_fault)
            .with_each("hint", &source.hints);
        if !fields.0.is_empty() {
            print_section(&source.name, fields, out)?;
        }
    }
    Ok(())
}

fn print_consumers(consumers: &[ConsumerStatus], out: &mut Output) -> io::Result<()> {
    if consumers.is_empty() {
        return Ok(());
    }
    let unsendable = |consumer: &ConsumerStatus| consumer.unsendable.values().sum::<u32>();
    let table = Table::new(consumers)
        .text("CONSUMER", |consumer| consumer.address.clone())
        .text("STATE", |consumer| consumer.protocol_state.clone())
        .number("UP/DOWN", |consumer| Some(units::distance(consumer.since)))
        .text("SYNCED", |consumer| if consumer.synced { "yes" } else { "no" }.to_owned())
        .number("OBJECTS", |consumer| Some(consumer.objects))
        .number("BACKLOG", |consumer| Some(consumer.backlog))
        .number("ANNOUNCED", |consumer| Some(consumer.announcements))
        .number("WITHDRAWN", |consumer| Some(consumer.withdrawals))
        .number("UNSENDABLE", |consumer| Some(unsendable(consumer)));
    out.line("")?;
    out.table(table)?;
    for consumer in consumers {
        let named = consumer.unsendable_objects.iter();
        let unnamed = (unsendable(consumer) as usize).saturating_sub(named.len());
        let named = named.map(|object| format!("{}: {}", object.id, object.reason));
        let more = (unnamed > 0).then(|| format!("and {unnamed} more"));
        let fields = Fields::default()
            .with("description", &consumer.description)
            .with("session", comma_list(&consumer.session))
            .with_each("last error", with_age(&consumer.last_error, consumer.last_error_time))
            .with_each("cannot send", named.chain(more))
            .with_each("hint", &consumer.hints);
        if !fields.0.is_empty() {
            print_section(&format!("consumer {}", consumer.address), fields, out)?;
        }
    }
    Ok(())
}

fn print_pccs(pccs: &[PccStatus], out: &mut Output) -> io::Result<()> {
    out.line("")?;
    if pccs.is_empty() {
        return out.line("no router has connected over PCEP in the last hour");
    }
    let table = Table::new(pccs)
        .text("PCC", |pcc| pcc.address.clone())
        .text("STATE", |pcc| if pcc.up { "Up" } else { "Down" }.to_owned())
        .number("UP/DOWN", |pcc| pcc.since.map(|since| units::distance(Some(since))))
        .number("LSPS", |pcc| Some(pcc.lsps))
        .number("DELEGATED", |pcc| Some(pcc.delegated_lsps))
        .number("STRANDED", |pcc| Some(pcc.stranded_lsps))
        .number("REQUESTS", |pcc| Some(pcc.requests.values().sum::<u64>()))
        .number("NO PATH", |pcc| {
            let counts = ["no_path", "unavailable"].map(|outcome| pcc.requests.get(outcome));
            Some(counts.into_iter().flatten().sum::<u64>())
        })
        .number("UPDATES", |pcc| Some(pcc.updates.values().sum::<u64>()))
        .number("ERRORS", |pcc| Some(pcc.errors_sent + pcc.errors_received));
    out.table(table)?;
    pccs.iter().try_for_each(|pcc| {
        let unseen = "no recent connection from this address; tedd never dials, so the router must";
        let fields = Fields::default()
            .with("description", &pcc.description)
            .with("session", comma_list(&pcc.session))
            .with_each("last error", with_age(&pcc.last_error, pcc.last_error_time))
            .with("last NO-PATH", &pcc.last_no_path)
            .with_each("hint", pcc.since.is_none().then_some(unseen));
        print_section(&format!("pcep:{}", pcc.address), fields, out)
    })
}

fn nats_fields(nats: &api::NatsStatus) -> Fields {
    let lag = |millis: u64| format!("lag {:.1} s", millis as f64 / 1000.0);
    let last_error = |errors: &Option<api::NatsErrors>| {
        let api::NatsErrors { count, last, last_time } = errors.as_ref()?;
        Some(format!("{}; {count} in total", with_age(last, *last_time)?))
    };
    let broker = nats.connected.then(|| format!("connected to {}", nats.broker));
    let mut fields = Fields::default()
        .with("broker", broker.as_deref().unwrap_or("not connected"))
        .with_each("  last error", last_error(&nats.errors));
    if let Some(publisher) = &nats.publisher {
        let state = match publisher.state() {
            PublisherState::Active => {
                &format!("the broker has version {}, {}", publisher.version, lag(publisher.lag_ms))
            }
            PublisherState::Waiting => {
                "waiting for the sources to sync, or for the name to be free"
            }
            PublisherState::Standby => "standby: another daemon publishes under this name",
            _ => "down",
        };
        let conflict = (!publisher.rival.is_empty())
            .then(|| format!("another daemon, on {}, has the same name", publisher.rival));
        fields = fields
            .with(&format!("publishing as {}", publisher.site), state)
            .with_each("  name conflict", conflict)
            .with_each("  last error", last_error(&publisher.errors));
    }
    fields.with_pairs(nats.sites.iter().map(|site| {
        let pending = counted(site.pending_messages, "message", "messages");
        let progress = site.lag_ms.map(|millis| format!("{}, {pending} pending", lag(millis)));
        (format!("following {}", site.site), progress.unwrap_or("nothing read yet".to_owned()))
    }))
}

fn print_errors_and_hints(status: &api::Status, out: &mut Output) -> io::Result<()> {
    let storage_errors = status.state.iter().flat_map(|state| &state.problems);
    let mut lines = Vec::from_iter(storage_errors.map(|error| format!("error: {error}")));
    if !status.reload_error.is_empty() {
        lines.push(format!("error: the last reload was refused: {}", status.reload_error));
    }
    for listener in status.listeners.iter().filter(|listener| !listener.last_refusal.is_empty()) {
        let count = counted(listener.refusals.values().sum::<u64>(), "refusal", "refusals");
        lines.push(format!("{}: {count}, the last: {}", listener.name, listener.last_refusal));
    }
    lines.extend(status.hints.iter().map(|hint| format!("hint: {hint}")));
    if !lines.is_empty() {
        out.line("")?;
    }
    lines.iter().try_for_each(|line| out.escaped_line(line))
}

fn print_section(title: &str, fields: Fields, out: &mut Output) -> io::Result<()> {
    out.line("")?;
    out.escaped_line(title)?;
    out.fields(fields)
}

fn with_age(error: &str, time: Option<api::Timestamp>) -> Option<String> {
    time.map(|time| format!("{error} ({} ago)", units::distance(Some(time))))
}
