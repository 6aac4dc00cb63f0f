//! The log, on standard error.

use std::io::{Write, stderr};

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
        match self.log_format {
            Format::Json => logger.json().flatten_event(true).init(),
            Format::Text if is_daemon => logger.init(),
            Format::Text => logger.without_time().init(),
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
