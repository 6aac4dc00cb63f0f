//! The parts of the log, each of which has its own level, and the lines about one peer.

use std::fmt::Display;

use tracing::Level;
use tracing_subscriber::fmt::{FormatFields, format::debug_fn};

use crate::model::text::Printable;

/// Defines [`Part`]. A macro does it because `tracing` takes only constant targets and levels.
macro_rules! parts {
    ($($part:ident: $name:literal, $module:literal;)*) => {
        /// A part of the daemon that `--log-level` can name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Part {
            $($part,)*
        }

        impl Part {
            /// Each part's name, and the module whose lines belong to it.
            pub const ALL: &[(&str, &str)] = &[$(($name, $module),)*];

            pub fn name(self) -> &'static str {
                Self::ALL[self as usize].0
            }

            /// Logs a line that begins with `peer`. Control characters in either are escaped. A JSON line
            /// also has the field `peer`.
            pub fn log(self, level: Level, peer: &str, text: &dyn Display) {
                let line = || Printable(&format!("{peer}: {text}")).to_string();
                match (self, level) {
                    $(
                        (Self::$part, Level::WARN) => tracing::warn!(target: $module, peer, "{}", line()),
                        (Self::$part, Level::INFO) => tracing::info!(target: $module, peer, "{}", line()),
                        (Self::$part, _) => tracing::debug!(target: $module, peer, "{}", line()),
                    )*
                }
            }

            /// Whether debug lines are wanted, for callers who must work to make one.
            pub fn is_debug(self) -> bool {
                match self {
                    $(Self::$part => tracing::enabled!(target: $module, Level::DEBUG),)*
                }
            }
        }
    };
}

parts! {
    Bgp: "bgp", "tedd::bgp";
    Bmp: "bmp", "tedd::collect::bmp";
    Isis: "isis", "tedd::collect::igp::isis";
    Ospf: "ospf", "tedd::collect::igp::ospf";
    Netlink: "netlink", "tedd::collect::netlink";
    Files: "files", "tedd::collect::capture";
    Nats: "nats", "tedd::nats";
    Pcep: "pcep", "tedd::pce";
    Overrides: "overrides", "tedd::overrides";
    Store: "store", "tedd::store";
    Server: "server", "tedd::server";
}

/// Formats a line of the text log. It leaves out the fields that repeat the start of the message.
pub fn text_fields() -> impl for<'a> FormatFields<'a> {
    debug_fn(|line, field, value| match field.name() {
        "message" => write!(line, "{value:?}"),
        "peer" | "pcc" => Ok(()),
        name => write!(line, " {name}={value:?}"),
    })
}
