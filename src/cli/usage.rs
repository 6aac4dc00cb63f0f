//! Mistakes on the command line. They end the command with exit status 2.

type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum UsageError {
    #[error("expected an encoding such as windows-1252, koi8-r or macintosh")]
    Encoding,
    #[error("expected an area such as 0.0.0.1, 1 or 49.0001")]
    Area,
    #[error("expected admin group numbers from 0 to {last}, such as 1,4; not a mask or a range")]
    AdminGroup { last: u32 },
    #[error("expected drain, or a value that `tedd override set` has a flag for, such as delay")]
    Attribute,
    #[error("--until is before --since")]
    UntilBeforeSince,
    #[error("--at cannot be used with --view observed: only the announced view has a history")]
    ObservedHistory,
    #[error("MRT is binary, and is not written to a terminal; redirect it: > ted.mrt")]
    BinaryToTerminal,
    #[error("{flag} is for one destination, not for a tree")]
    NotForTree { flag: &'static str },
    #[error("--min-gain: {0}")]
    MinGain(Cause),
    #[error("there is nothing to measure: name an interface, or give settings with [[netlink]]")]
    NoInterfaces,
    #[error(
        "an agent needs the daemons' write token: give --token-file, or token_file under [agent]"
    )]
    NoWriteToken,
    #[error("{name:?} {cause}; choose another agent name with --name")]
    AgentName { name: String, cause: Cause },
    /// An argument that another part of tedd has rejected.
    #[error("{0}")]
    Rejected(Cause),
}

impl UsageError {
    pub fn rejected(cause: impl Into<Cause>) -> Self {
        Self::Rejected(cause.into())
    }
}
