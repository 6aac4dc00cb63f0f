//! Errors in the settings. Each names the key, the line and the cause, and says what to write.

use std::{borrow::Cow, fmt, io, net::SocketAddr, path::PathBuf};

use serde::de::{self, Expected, Unexpected};
use tokio_rustls::rustls;

use crate::{
    api::parse::ParseError,
    formats::ValueError,
    model::{DampingGroup, text::Printable},
    util::tls::explain_tls,
};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A wrong setting, for which a command exits with status 2.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    /// The key's path, such as `bgp.peer[0].asn`, or a description of a flag or a file.
    pub(super) key: String,
    pub(super) cause: Box<Cause>,
    /// The settings file and the line in it.
    pub(super) location: Option<(PathBuf, usize)>,
}

#[derive(Debug)]
pub enum Cause {
    /// The key is required. The text says what it is for.
    Missing(&'static str),
    /// The key is required, with a value of the described form.
    Required(Cow<'static, str>),
    /// The value does not have the described form or range.
    Expected(Cow<'static, str>),
    /// The value breaks a rule that only this key has: what is wrong, and what to do.
    Rule(&'static str, &'static str),
    Value(ValueError),
    /// A damping threshold does not suit the group that it applies to.
    GroupValue {
        group: DampingGroup,
        error: ValueError,
    },
    Request(ParseError),
    /// A library rejects the value, and gives its reason only as text.
    Library(String),
    /// The key is none of these.
    UnknownKey(Vec<&'static str>),
    /// Another key has the same value, although `rule` forbids that.
    Duplicate {
        first: String,
        rule: &'static str,
    },
    /// A list has more entries than this.
    TooMany(usize),
    /// The file is not TOML. The text is the parser's, or names a look-alike character.
    Syntax(String),
    /// A string has no quotes. The text is the value with them.
    Unquoted(String),
    /// `[key]` is written instead of `[[key]]`.
    NotAnArrayOfTables,
    /// `[[key]]` is written instead of `[key]`.
    NotATable,
    Unreadable {
        path: PathBuf,
        source: io::Error,
    },
    /// A file lacks the `content` that it is meant to hold, or does not have it in the `form`.
    BadFile {
        path: PathBuf,
        content: &'static str,
        form: &'static str,
    },
    BadToken {
        path: PathBuf,
        line: usize,
    },
    /// A key is empty, or has more bytes than this.
    KeyLength(usize),
    Certificate(rustls::Error),
    /// A peer has no TCP-MD5 key, but its address is in the prefix of this entry, which has one.
    InKeyedPrefix(String),
    /// A consumer has an address that this key gives to a peer.
    PeerAndConsumer(String),
    /// A listener is off loopback, and lacks TLS or a credential for reading.
    Exposed {
        address: SocketAddr,
        section: &'static str,
        has_tls: bool,
        has_auth: bool,
    },
}

impl Cause {
    pub const NO_ALLOWED_ROUTERS: Self = Self::Rule(
        "is missing or empty",
        "list the routers that may connect, as addresses or prefixes",
    );

    /// The cause for a key that is either missing or invalid, and should be as `description` says.
    pub fn missing_or_wrong(is_given: bool, description: impl Into<Cow<'static, str>>) -> Self {
        if is_given { Self::expected(description) } else { Self::Required(description.into()) }
    }

    pub fn expected(description: impl Into<Cow<'static, str>>) -> Self {
        Self::Expected(description.into())
    }

    /// An error for `key` of `table`.
    pub fn at(self, table: &str, key: &str) -> Error {
        self.of(format!("{table}.{key}"))
    }

    /// An error for a key by its full path, or for any other subject.
    pub fn of(self, key: impl Into<String>) -> Error {
        Error { key: key.into(), cause: self.into(), location: None }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.key.is_empty() {
            write!(f, "{} ", Printable(&self.key))?;
        }
        let show = |(file, line): &(PathBuf, usize)| format!(" ({} line {line})", file.display());
        let at = self.location.as_ref().map(show).unwrap_or_default();
        // A table's header is its path without indexes.
        let header = || self.key.replace(|c: char| c.is_ascii_digit() || "[]".contains(c), "");
        match &*self.cause {
            Cause::Missing(purpose) => write!(f, "is missing{at}; {purpose}"),
            Cause::Required(form) => write!(f, "is missing{at}; expected {form}"),
            Cause::Expected(form) => write!(f, "is wrong{at}; expected {form}"),
            Cause::Rule(fault, remedy) => write!(f, "{fault}{at}; {remedy}"),
            Cause::Value(error) => write!(f, "is wrong{at}; {error}"),
            Cause::GroupValue { group, error } => {
                write!(f, "is wrong for {}{at}; {error}", group.name())
            }
            Cause::Request(error) => write!(f, "is wrong{at}; {error}"),
            Cause::Library(reason) => write!(f, "is wrong{at}; {reason}"),
            Cause::UnknownKey(known) => {
                write!(f, "is an unknown key{at}; expected one of {}", known.join(", "))
            }
            Cause::Duplicate { first, rule } => write!(f, "repeats {first}{at}; {rule}"),
            Cause::TooMany(limit) => write!(f, "is one too many{at}; the limit is {limit}"),
            Cause::Syntax(reason) => write!(f, "is not valid TOML{at}; {reason}"),
            // A URL with a user in it may hold a password.
            Cause::Unquoted(fixed) if fixed.contains('@') => write!(f, "needs quotes{at}"),
            Cause::Unquoted(fixed) => write!(f, "needs quotes{at}; write {}", Printable(fixed)),
            Cause::NotAnArrayOfTables => {
                write!(f, "is a list of tables{at}; write [[{}]], with double brackets", header())
            }
            Cause::NotATable => {
                write!(f, "is a single table{at}; write [{}], with single brackets", header())
            }
            Cause::Unreadable { path, source } => {
                write!(f, "cannot be read{at}; {}: {source}", path.display())
            }
            Cause::BadFile { path, content, form } => {
                write!(f, "holds no {content}{at}; {} must be {form}", path.display())
            }
            Cause::BadToken { path, line } => write!(
                f,
                "holds no usable token in line {line}{at}; each line of {} must be one word of \
                 printable ASCII, or begin with #",
                path.display()
            ),
            Cause::KeyLength(max_bytes) => {
                write!(f, "holds no usable key{at}; this algorithm takes 1 to {max_bytes} bytes")
            }
            Cause::Certificate(error) => {
                write!(f, "cannot be used{at}; {}", explain_certificate(error))
            }
            Cause::InKeyedPrefix(prefix_key) => write!(
                f,
                "has no password_file, but is within {prefix_key}, which has one{at}; the kernel \
                 requires a TCP-MD5 key of every address in that prefix"
            ),
            Cause::PeerAndConsumer(peer_key) => write!(
                f,
                "overlaps {peer_key}{at}; one address cannot be both a peer and a consumer, as a \
                 peer never gets a route"
            ),
            Cause::Exposed { address, section, has_tls, has_auth } => {
                let tls = format!("cert_file and key_file under [{section}]");
                let auth =
                    format!("read_token_file under [auth] or client_ca_file under [{section}]");
                let both = format!("{tls}, and {auth}");
                let (fault, keys) = match (has_tls, has_auth) {
                    (true, _) => ("anyone may read from it", auth),
                    (_, true) => ("it has no encryption", tls),
                    _ => ("it has no encryption, and anyone may read from it", both),
                };
                write!(
                    f,
                    "is {address}, which is not loopback, and {fault}{at}; set {keys}, or accept \
                     the risk with allow_insecure = true under [{section}]"
                )
            }
        }
    }
}

pub fn explain_certificate(error: &rustls::Error) -> String {
    match error {
        rustls::Error::InvalidCertificate(cause) => explain_tls(cause.to_string()),
        other => other.to_string(),
    }
}

/// Keeps the facts that serde reports. The key and the line are added by the caller.
impl de::Error for Error {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Cause::Library(reason.to_string()).of("")
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Cause::expected(expected.to_string()).of("")
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn unknown_variant(_: &str, known: &'static [&'static str]) -> Self {
        Cause::expected(format!("one of {}", known.join(", "))).of("")
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        // TOML puts a key under the last section before it.
        const MISPLACED: &str = "is in the wrong section";
        match key {
            "state_dir" => Cause::Rule(MISPLACED, "move state_dir above the first [section]"),
            "sync_wait" => Cause::Rule(MISPLACED, "move sync_wait above the first [section]"),
            "te_metric" | "unreserved" | "drained" | "batch" if known.contains(&"ttl_security") => {
                Cause::Rule(MISPLACED, "a peer gets no routes, so write [[bgp.consumer]] for a PCE")
            }
            _ => Cause::UnknownKey(known.to_vec()),
        }
        .of("")
    }
}
