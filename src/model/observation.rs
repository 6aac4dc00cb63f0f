//! A source's advertisement or withdrawal of one object, and the faults in what a source sends.

use std::{fmt, sync::Arc};

use super::{
    Link, LinkKey, MissingReason, Node, NodeKey, ObjectKey, Prefix, PrefixKey, SidKey, Srv6Sid,
};

#[derive(Clone, Debug, PartialEq)]
pub enum Observation {
    Node(Advert<NodeKey, Node>),
    Link(Advert<LinkKey, Link>),
    Prefix(Advert<PrefixKey, Prefix>),
    Sid(Advert<SidKey, Srv6Sid>),
}

/// Evaluates `$action` with the advertisement, whatever its kind.
macro_rules! with_advert {
    ($observation:expr, $advert:ident => $action:expr) => {
        match $observation {
            Observation::Node($advert) => $action,
            Observation::Link($advert) => $action,
            Observation::Prefix($advert) => $action,
            Observation::Sid($advert) => $action,
        }
    };
}

impl Observation {
    pub fn copy_id(&self) -> u64 {
        with_advert!(self, advert => advert.copy_id)
    }

    /// The withdrawal of an object that is known by its id.
    pub fn withdrawal_of(key: ObjectKey) -> Self {
        match key {
            ObjectKey::Node(key) => Self::Node(Advert::new(key, None, 0, false)),
            ObjectKey::Link(key) => {
                let plain = LinkKey { discriminator: 0, ..key };
                Self::Link(Advert::new(plain, None, key.discriminator, false))
            }
            ObjectKey::Prefix(key) => Self::Prefix(Advert::new(key, None, 0, false)),
            ObjectKey::Sid(key) => Self::Sid(Advert::new(key, None, 0, false)),
        }
    }

    pub fn is_withdrawal(&self) -> bool {
        with_advert!(self, advert => advert.value.is_none())
    }

    pub fn withdrawal(&self) -> Self {
        let mut copy = self.clone();
        with_advert!(&mut copy, advert => advert.value = None);
        copy
    }

    pub fn marked_stale(&self) -> Self {
        let mut copy = self.clone();
        with_advert!(&mut copy, advert => advert.stale = true);
        copy
    }

    pub fn missing_reason(&self) -> Option<&MissingReason> {
        match self {
            Self::Node(advert) => advert.value.as_ref()?.missing_reason.as_ref(),
            Self::Link(advert) => advert.value.as_ref()?.details.as_ref()?.missing_reason.as_ref(),
            Self::Prefix(advert) => advert.value.as_ref()?.missing_reason.as_ref(),
            Self::Sid(advert) => advert.value.as_ref()?.missing_reason.as_ref(),
        }
    }

    pub fn key(&self) -> ObjectKey {
        match self {
            Self::Node(advert) => ObjectKey::Node(advert.key),
            Self::Link(advert) => ObjectKey::Link(advert.key),
            Self::Prefix(advert) => ObjectKey::Prefix(advert.key),
            Self::Sid(advert) => ObjectKey::Sid(advert.key),
        }
    }
}

/// One advertisement or withdrawal.
#[derive(Clone, Debug, PartialEq)]
pub struct Advert<K, O> {
    pub key: K,
    /// `None` withdraws the object.
    pub value: Option<Arc<O>>,
    /// Distinguishes a source's advertisements with the same key. Each is withdrawn separately.
    pub copy_id: u64,
    /// For a link, a digest of the descriptors that are not in its key. The same on every run.
    pub descriptor_digest: u32,
    /// Whether the source may describe the same link again in other words, as a BGP speaker does
    /// that relays several producers. An IGP, a file and a site list each link once.
    pub may_repeat: bool,
    /// The size of its attributes on the wire, which counts towards the source's limit.
    pub wire_size: u16,
    /// Whether the source can no longer reach the router that advertised the object.
    pub stale: bool,
}

impl<K, O> Advert<K, O> {
    /// The advertisement of an object that is known by its id, such as from a file.
    pub fn from_key(key: K, value: O, stale: bool) -> Self {
        Self::new(key, Some(Arc::new(value)), 0, stale)
    }

    fn new(key: K, value: Option<Arc<O>>, digest: u32, stale: bool) -> Self {
        Self {
            key,
            value,
            copy_id: digest.into(),
            descriptor_digest: digest,
            may_repeat: false,
            wire_size: 0,
            stale,
        }
    }
}

impl Advert<LinkKey, Link> {
    /// The advertisement of a link that is known by its id, whose discriminator becomes the digest.
    pub fn from_link_key(key: LinkKey, link: Link, stale: bool) -> Self {
        let plain = LinkKey { discriminator: 0, ..key };
        Self::new(plain, Some(Arc::new(link)), key.discriminator, stale)
    }
}

/// Something that a source sent and tedd could not use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// The object concerned, if it is known.
    pub object: Option<ObjectKey>,
    pub cause: String,
}

impl Fault {
    pub fn new(kind: FaultKind, cause: impl ToString) -> Self {
        Self { kind, object: None, cause: cause.to_string() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let consequence = match self.kind {
            FaultKind::AttributeDiscarded => "discarded the BGP-LS attribute",
            FaultKind::NlriDiscarded => "discarded an NLRI",
            FaultKind::UnknownNlri => "skipped an NLRI",
            FaultKind::MalformedMessage => "could not read a message",
            FaultKind::OverLimit => "refused an object",
            FaultKind::PacketDropped | FaultKind::AuthenticationFailed => "dropped a packet",
            FaultKind::TlvSkipped => "skipped a TLV",
            FaultKind::ObjectSkipped => "skipped an object",
            FaultKind::MeasurementRefused => "refused a measurement",
            FaultKind::OwnRoute => "refused a route of tedd's own",
        };
        match &self.object {
            Some(key) => write!(f, "{consequence} ({key}): {}", self.cause),
            None => write!(f, "{consequence}: {}", self.cause),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    AttributeDiscarded,
    NlriDiscarded,
    /// An NLRI of an unknown type. That is no error, but the count explains missing objects.
    UnknownNlri,
    MalformedMessage,
    OverLimit,
    /// A whole IGP packet, or one LSA in it.
    PacketDropped,
    AuthenticationFailed,
    TlvSkipped,
    MeasurementRefused,
    /// An unreadable object in a followed site's feed.
    ObjectSkipped,
    /// A route that tedd has sent to a consumer has come back.
    OwnRoute,
}

impl FaultKind {
    pub const ALL: [Self; 11] = [
        Self::AttributeDiscarded,
        Self::NlriDiscarded,
        Self::UnknownNlri,
        Self::MalformedMessage,
        Self::OverLimit,
        Self::PacketDropped,
        Self::AuthenticationFailed,
        Self::TlvSkipped,
        Self::MeasurementRefused,
        Self::ObjectSkipped,
        Self::OwnRoute,
    ];

    /// The name in the API and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::AttributeDiscarded => "attribute_discarded",
            Self::NlriDiscarded => "nlri_discarded",
            Self::UnknownNlri => "unknown_nlri",
            Self::MalformedMessage => "malformed_message",
            Self::OverLimit => "over_limit",
            Self::PacketDropped => "packet_dropped",
            Self::AuthenticationFailed => "authentication_failed",
            Self::TlvSkipped => "tlv_skipped",
            Self::MeasurementRefused => "measurement_refused",
            Self::ObjectSkipped => "object_skipped",
            Self::OwnRoute => "own_route",
        }
    }
}
