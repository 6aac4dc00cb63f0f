//! The daemon's own Prometheus metrics.
//!
//! Each scrape fills a new recorder from one status, as the exporter cannot drop the series of a
//! source that has gone.

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::{
    api::{self, SourceState},
    bgp::outbound::UNSENDABLE_REASONS,
    compute::SEARCH_OUTCOMES,
    model::{DampingGroup, FaultKind, text::Printable},
    pce::{REQUEST_OUTCOMES, UPDATE_REASONS},
    server::listener::REFUSAL_CAUSES,
};

/// `omitted` counts the links past the cap, if links have series at all.
pub fn render(status: &api::Status, stale_links: usize, omitted: Option<usize>) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || {
        record_totals(status);
        set("tedd_stale_links", "Links that no live source confirms.", &[], stale_links as f64);
        status.sources.iter().for_each(record_source);
        status.consumers.iter().for_each(record_consumer);
        status.listeners.iter().for_each(record_listener);
        status.state.iter().for_each(record_state);
        status.paths.iter().for_each(record_paths);
        status.nats.iter().for_each(record_nats);
        status.pcep.iter().flat_map(|pcep| &pcep.pccs).for_each(record_pcc);
        if let Some(omitted) = omitted {
            let help = "Links that have no series because of the cap.";
            set("tedd_omitted_links", help, &[], omitted as f64);
        }
    });
    recorder.handle().render()
}

fn record_totals(status: &api::Status) {
    let version = [Label::new("version", status.software_version.clone())];
    set("tedd_build_info", "The release of tedd.", &version, 1);
    let started = status.start_time.unwrap_or_default().seconds as f64;
    set("tedd_start_time_seconds", "When the daemon started, since 1970.", &[], started);
    set("tedd_nodes", "Nodes in the announced view.", &[], status.nodes);
    set("tedd_links", "Links in the announced view.", &[], status.links);
    set("tedd_prefixes", "Prefixes in the announced view.", &[], status.prefixes);
    set("tedd_srv6_sids", "SRv6 SIDs of nodes in the announced view.", &[], status.srv6_sids);
    let help = "1 once the sources have finished their first transfer.";
    set("tedd_synced", help, &[], status.synced);
    let help = "0 if the last reload of the settings was refused.";
    set("tedd_reload_ok", help, &[], status.reload_error.is_empty());
    set("tedd_watchers", "Open Watch and WatchPath calls.", &[], status.watchers);
    count("tedd_versions_total", "Versions of the announced view.", &[], status.version);
    for (group, damping) in DampingGroup::ALL.into_iter().zip(&status.damping) {
        let group = [Label::new("group", group.name())];
        let help = "Changes that damping has announced.";
        count("tedd_announcements_total", help, &group, damping.announcements);
        let help = "Observed changes that were not announced at once.";
        count("tedd_suppressions_total", help, &group, damping.suppressions);
    }
}

fn record_consumer(consumer: &api::ConsumerStatus) {
    let name = [Label::new("consumer", consumer.address.clone())];
    let help = "1 while the consumer's BGP session is established.";
    set("tedd_consumer_up", help, &name, consumer.state() == SourceState::Up);
    let help = "1 once the consumer's session has had its first transfer.";
    set("tedd_consumer_synced", help, &name, consumer.synced);
    let help = "Objects that the consumer holds once its backlog is sent.";
    set("tedd_consumer_objects", help, &name, consumer.objects);
    let help = "Objects that are still to be announced to the consumer, or withdrawn.";
    set("tedd_consumer_backlog", help, &name, consumer.backlog);
    for reason in UNSENDABLE_REASONS {
        let labels = [name[0].clone(), Label::new("reason", reason)];
        let objects = consumer.unsendable.get(reason).copied().unwrap_or(0);
        let help = "Objects that cannot be sent to the consumer.";
        set("tedd_consumer_unsendable_objects", help, &labels, objects);
    }
    let help = "Objects announced to the consumer.";
    count("tedd_consumer_announcements_total", help, &name, consumer.announcements);
    let help = "Objects withdrawn from the consumer.";
    count("tedd_consumer_withdrawals_total", help, &name, consumer.withdrawals);
    let help = "Times that the consumer has asked for all routes again.";
    count("tedd_consumer_refreshes_total", help, &name, consumer.refreshes);
    let help = "UPDATEs from the consumer, which are dropped.";
    count("tedd_consumer_dropped_updates_total", help, &name, consumer.dropped_updates);
    let help = "Sessions with the consumer that have come up.";
    count("tedd_consumer_sessions_total", help, &name, consumer.sessions);
}

fn record_paths(paths: &api::PathStatus) {
    for result in SEARCH_OUTCOMES {
        let searches = paths.searches.get(result).copied().unwrap_or(0);
        let help = "Searches for paths and trees.";
        count("tedd_path_searches_total", help, &[Label::new("result", result)], searches);
    }
    let help = "Full builds of a search graph.";
    count("tedd_path_graph_builds_total", help, &[], paths.graph_builds);
}

fn record_pcc(pcc: &api::PccStatus) {
    let name = [Label::new("pcc", pcc.address.clone())];
    let with =
        |label: &'static str, value: &'static str| [name[0].clone(), Label::new(label, value)];
    set("tedd_pcep_session_up", "1 while the router's PCEP session is up.", &name, pcc.up);
    set("tedd_pcep_lsps", "The LSPs that the router reports.", &name, pcc.lsps);
    let help = "The router's LSPs that are delegated to tedd.";
    set("tedd_pcep_delegated_lsps", help, &name, pcc.delegated_lsps);
    let help = "Delegated LSPs that are not OK, and have no other path.";
    set("tedd_pcep_stranded_lsps", help, &name, pcc.stranded_lsps);
    count("tedd_pcep_sessions_total", "PCEP sessions that have come up.", &name, pcc.sessions);
    for result in REQUEST_OUTCOMES {
        let requests = pcc.requests.get(result).copied().unwrap_or(0);
        let help = "The router's requests for paths.";
        count("tedd_pcep_requests_total", help, &with("result", result), requests);
    }
    for reason in UPDATE_REASONS {
        let updates = pcc.updates.get(reason).copied().unwrap_or(0);
        let help = "New paths that were sent for delegated LSPs.";
        count("tedd_pcep_updates_total", help, &with("reason", reason), updates);
    }
    for (direction, errors) in [("sent", pcc.errors_sent), ("received", pcc.errors_received)] {
        count("tedd_pcep_errors_total", "PCErr messages.", &with("direction", direction), errors);
    }
}

fn record_nats(nats: &api::NatsStatus) {
    let errors = |part: &'static str, site: &str, errors: &Option<api::NatsErrors>| {
        let labels = [Label::new("part", part), Label::new("site", site.to_owned())];
        let errors = errors.as_ref().map_or(0, |errors| errors.count);
        count("tedd_nats_errors_total", "Failures to connect, publish or follow.", &labels, errors);
    };
    let seconds = |millis: u64| millis as f64 / 1000.0;
    set("tedd_nats_connected", "1 while there is a connection to a broker.", &[], nats.connected);
    errors("connection", "", &nats.errors);
    if let Some(publisher) = &nats.publisher {
        let site = [Label::new("site", publisher.site.clone())];
        let help = "1 while this daemon writes the site's stream.";
        set("tedd_nats_publishing", help, &site, publisher.state() == api::PublisherState::Active);
        let help = "1 while another daemon has the same name to publish under.";
        set("tedd_nats_name_clash", help, &site, !publisher.rival.is_empty());
        let help = "The longest that an announcement has waited to be stored.";
        set("tedd_nats_publish_lag_seconds", help, &site, seconds(publisher.lag_ms));
        let help = "Messages that a broker has stored.";
        count("tedd_nats_published_messages_total", help, &site, publisher.messages);
        let help = "Whole snapshots that a broker has stored.";
        count("tedd_nats_published_snapshots_total", help, &site, publisher.snapshots);
        errors("publisher", &publisher.site, &publisher.errors);
    }
    for followed in &nats.sites {
        let site = [Label::new("site", followed.site.clone())];
        if let Some(lag) = followed.lag_ms {
            let help = "The age of the last message read from the site.";
            set("tedd_nats_follow_lag_seconds", help, &site, seconds(lag));
        }
        let help = "Messages in the site's stream that are still to be read.";
        set("tedd_nats_pending_messages", help, &site, followed.pending_messages as f64);
        let help = "Times that the site's whole TED was loaded.";
        count("tedd_nats_loads_total", help, &site, followed.loads);
        errors("follower", &followed.site, &followed.errors);
    }
}

fn record_listener(listener: &api::ListenerStatus) {
    let name = [Label::new("listener", listener.name.clone())];
    set("tedd_connections", "Open connections.", &name, listener.connections);
    for cause in REFUSAL_CAUSES {
        let labels = [name[0].clone(), Label::new("cause", cause)];
        let refusals = listener.refusals.get(cause);
        let help = "Connections and requests that were refused.";
        count("tedd_refusals_total", help, &labels, refusals.copied().unwrap_or(0));
    }
}

fn record_state(state: &api::StateStatus) {
    let help = "0 while a file of the state cannot be read or written.";
    set("tedd_state_ok", help, &[], state.problems.is_empty());
    count("tedd_state_errors_total", "Failures to read or write the state.", &[], state.errors);
    set("tedd_history_bytes", "The space that the history takes on disk.", &[], state.bytes as f64);
    let times = [
        (
            "tedd_history_start_time_seconds",
            "Where the history begins, since 1970.",
            state.history_start_time,
        ),
        (
            "tedd_state_saved_time_seconds",
            "The time up to which announcements are on disk, since 1970.",
            state.saved_time,
        ),
    ];
    for (name, help, time) in times {
        time.inspect(|time| set(name, help, &[], time.seconds as f64));
    }
}

fn record_source(source: &api::SourceStatus) {
    let name = [Label::new("source", Printable(&source.name).to_string())];
    let with_kind = |kind: &'static str| [name[0].clone(), Label::new("kind", kind)];
    let help = "1 while the source is connected.";
    set("tedd_source_up", help, &name, source.state() == SourceState::Up);
    let help = "1 once the source's session has finished its first transfer.";
    set("tedd_source_synced", help, &name, source.synced);
    let objects_by_kind = [
        ("node", source.nodes),
        ("link", source.links),
        ("prefix", source.prefixes),
        ("srv6_sid", source.srv6_sids),
    ];
    for (kind, objects) in objects_by_kind {
        let help = "Objects held from the source, stale ones included.";
        set("tedd_source_objects", help, &with_kind(kind), objects);
    }
    let help = "Objects kept from a session that has ended, or from a router out of reach.";
    set("tedd_source_stale_objects", help, &name, source.stale_objects);
    let help = "The source's links that carry a performance metric.";
    set("tedd_source_links_with_metrics", help, &name, source.links_with_metrics);
    let help =
        "Links that the source has a measurement or override for, and that the TED cannot find.";
    set("tedd_source_unmatched_links", help, &name, source.unmatched_links);
    let help = "Messages received from the source.";
    count("tedd_source_messages_total", help, &name, source.messages);
    let help = "Sessions with the source that have come up.";
    count("tedd_source_sessions_total", help, &name, source.sessions);
    for kind in FaultKind::ALL.map(FaultKind::name) {
        let faults = source.faults.get(kind).copied().unwrap_or(0);
        let help = "Faulty messages, objects and attributes from the source.";
        count("tedd_source_faults_total", help, &with_kind(kind), faults);
    }
}

fn set(name: &'static str, help: &'static str, labels: &[Label], value: impl Into<f64>) {
    describe_gauge!(name, help);
    gauge!(name, labels.to_vec()).set(value.into());
}

fn count(name: &'static str, help: &'static str, labels: &[Label], value: u64) {
    describe_counter!(name, help);
    counter!(name, labels.to_vec()).absolute(value);
}
