//! The log, on standard error.

use std::io::{Write, stderr};

use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    prelude::*,
};

use crate::model::text::Printable;

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct Options {
    /// How the log is written
    #[arg(
        long,
        global = true,
        env = "TEDD_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    log_format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Options {
    pub fn start(self, is_daemon: bool) {
        let logger = tracing_subscriber::fmt()
            .with_writer(stderr)
            .with_target(false)
            .log_internal_errors(false);
        // What the NATS client would say is said in tedd's own words, and less often.
        let own = Targets::new()
            .with_default(LevelFilter::INFO)
            .with_target("async_nats", LevelFilter::OFF);
        match self.log_format {
            Format::Json => logger.json().flatten_event(true).finish().with(own).init(),
            Format::Text if is_daemon => logger.finish().with(own).init(),
            Format::Text => logger.without_time().finish().with(own).init(),
        }
    }

    pub fn last_words(self, error: &anyhow::Error) {
        let words = format!("{error:#}");
        match self.log_format {
            Format::Json => tracing::error!("{}", Printable(&words)),
            // If standard error is closed too, the status alone must tell.
            Format::Text => drop(writeln!(stderr(), "error: {}", Printable(&words))),
        }
    }
}
