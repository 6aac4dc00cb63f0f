//! The objects of RFC 5440 section 7, and those of RFC 5521, 5541, 8231, 8233 and 8306.

use std::net::IpAddr;

use super::{
    Code, Exclusion, Lsp, Malformed, Open, Reader, Setup, Srp, Step,
    tlv::{Tlvs, address, parameters, short, tlv, words},
};
use crate::wire::tlv::octets;

pub mod class {
    pub const OPEN: u8 = 1;
    pub const RP: u8 = 2;
    pub const NO_PATH: u8 = 3;
    pub const END_POINTS: u8 = 4;
    pub const BANDWIDTH: u8 = 5;
    pub const METRIC: u8 = 6;
    pub const ERO: u8 = 7;
    pub const RRO: u8 = 8;
    pub const LSPA: u8 = 9;
    pub const IRO: u8 = 10;
    pub const SVEC: u8 = 11;
    pub const NOTIFICATION: u8 = 12;
    pub const ERROR: u8 = 13;
    pub const LOAD_BALANCING: u8 = 14;
    pub const CLOSE: u8 = 15;
    pub const XRO: u8 = 17;
    pub const OF: u8 = 21;
    pub const UNREACHABLE: u8 = 28;
    pub const SERO: u8 = 29;
    pub const SRRO: u8 = 30;
    pub const BRANCH_NODES: u8 = 31;
    pub const LSP: u8 = 32;
    pub const SRP: u8 = 33;
    pub const VENDOR: u8 = 34;
    pub const BU: u8 = 35;
    pub const ASSOCIATION: u8 = 40;
}

const NO_PATH_VECTOR: u16 = 1;
/// Cisco's enterprise number, and the header of its TLV for a policy's color. FRR reads it too.
const COLOR: [u8; 8] = [0, 0, 0, 9, 0, 1, 0, 4];

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Open(Open),
    Rp(Rp),
    NoPath(NoPath),
    EndPoints(EndPoints),
    /// In bytes per second.
    Bandwidth(f32),
    /// What the LSP that is reoptimized has now.
    HeldBandwidth(f32),
    Metric(Metric),
    Ero(Vec<Step>),
    Rro(Vec<Step>),
    Lspa(Lspa),
    Iro(Vec<Step>),
    /// Its type and value.
    Notification(u8, u8),
    Error(Code),
    /// The reason.
    Close(u8),
    Xro {
        /// It is for an LSP that has failed, and whose path is given.
        has_failed: bool,
        exclusions: Vec<Exclusion>,
    },
    Objective(u16),
    /// Of one family, and at least one.
    Unreachable(Vec<IpAddr>),
    Sero(Vec<Step>),
    Srro(Vec<Step>),
    Lsp(Lsp),
    Srp(Srp),
    /// The BU object.
    Utilization {
        kind: u8,
        percent: f32,
    },
    Other {
        class: u8,
        kind: u8,
        value: Box<[u8]>,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rp {
    pub id: u32,
    pub flags: u32,
    pub setup: Setup,
}

impl Rp {
    pub const REOPTIMIZES: u32 = 0x08;
    pub const BIDIRECTIONAL: u32 = 0x10;
    pub const WITH_OBJECTIVE: u32 = 0x80;
    pub const COMPRESSED: u32 = 0x800;
    pub const P2MP: u32 = 0x1000;
    pub const FRAGMENT: u32 = 0x2000;

    pub fn is(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NoPath {
    /// The C flag: the objects that follow cannot be met.
    pub lists_unmet: bool,
    pub vector: u32,
}

impl NoPath {
    pub const UNAVAILABLE: u32 = 0x01;
    pub const UNKNOWN_DESTINATION: u32 = 0x02;
    pub const UNKNOWN_SOURCE: u32 = 0x04;
    pub const UNREACHABLE_LEAVES: u32 = 0x80;
}

/// The addresses are of one family.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EndPoints {
    pub from: IpAddr,
    pub to: Vec<IpAddr>,
    /// Only P2MP has it.
    pub leaf_type: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Metric {
    pub kind: u8,
    pub is_bound: bool,
    /// The C flag.
    pub is_computed: bool,
    pub value: f32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lspa {
    pub exclude_any: u32,
    pub include_any: u32,
    pub include_all: u32,
    pub setup_priority: u8,
    pub holding_priority: u8,
    pub flags: u8,
    /// They are not kept, and so not sent.
    pub has_tlvs: bool,
}

impl Lspa {
    pub const PROTECTED: u8 = 1;
    /// RFC 9488.
    pub const ENFORCED: u8 = 2;
}

impl Body {
    pub fn color(color: u32) -> Self {
        let value = [&COLOR[..], &color.to_be_bytes()].concat().into();
        Self::Other { class: class::VENDOR, kind: 1, value }
    }

    pub fn class_and_type(&self) -> (u8, u8) {
        use class::*;
        let class = match self {
            Self::Other { class, kind, .. } => return (*class, *kind),
            Self::HeldBandwidth(_) => return (BANDWIDTH, 2),
            Self::EndPoints(ends) => {
                let first = if ends.leaf_type.is_some() { 3 } else { 1 };
                return (END_POINTS, first + u8::from(ends.from.is_ipv6()));
            }
            Self::Unreachable(all) => {
                return (UNREACHABLE, 1 + u8::from(all.iter().any(IpAddr::is_ipv6)));
            }
            Self::Open(_) => OPEN,
            Self::Rp(_) => RP,
            Self::NoPath(_) => NO_PATH,
            Self::Bandwidth(_) => BANDWIDTH,
            Self::Metric(_) => METRIC,
            Self::Ero(_) => ERO,
            Self::Rro(_) => RRO,
            Self::Lspa(_) => LSPA,
            Self::Iro(_) => IRO,
            Self::Notification(..) => NOTIFICATION,
            Self::Error(_) => ERROR,
            Self::Close(_) => CLOSE,
            Self::Xro { .. } => XRO,
            Self::Objective(_) => OF,
            Self::Sero(_) => SERO,
            Self::Srro(_) => SRRO,
            Self::Lsp(_) => LSP,
            Self::Srp(_) => SRP,
            Self::Utilization { .. } => BU,
        };
        (class, 1)
    }

    pub(super) fn decode(class: u8, kind: u8, mut body: Reader<'_>) -> Result<Self, Malformed> {
        use class::*;
        let float = f32::from_bits;
        Ok(match (class, kind) {
            (OPEN, 1) => Self::Open(Open::decode(body)?),
            (RP, 1) => {
                let ([flags, id], tlvs) = with_tlvs(body)?;
                Self::Rp(Rp { id, flags, setup: tlvs.setup()? })
            }
            (NO_PATH, 1) => {
                let ([word], tlvs) = with_tlvs(body)?;
                let vector = tlvs.word(NO_PATH_VECTOR)?.unwrap_or(0);
                Self::NoPath(NoPath { lists_unmet: word & 1 << 23 != 0, vector })
            }
            (END_POINTS, 1..=4) => {
                let leaf_type = (kind > 2).then(|| body.u32().ok_or_else(short)).transpose()?;
                match addresses(body, kind.is_multiple_of(2))?.split_first() {
                    Some((&from, to)) if to.len() == 1 || kind > 2 && !to.is_empty() => {
                        Self::EndPoints(EndPoints { from, to: to.to_vec(), leaf_type })
                    }
                    _ => return Err("has a wrong number of addresses".into()),
                }
            }
            (BANDWIDTH, 1) => Self::Bandwidth(float(exactly::<1>(body)?[0])),
            (BANDWIDTH, 2) => Self::HeldBandwidth(float(exactly::<1>(body)?[0])),
            (METRIC, 1) => {
                let [word, value] = exactly(body)?;
                let (is_bound, is_computed) = (word & 0x100 != 0, word & 0x200 != 0);
                Self::Metric(Metric {
                    kind: word as u8,
                    is_bound,
                    is_computed,
                    value: float(value),
                })
            }
            (ERO, 1) => Self::Ero(Step::decode_all(body, false)?),
            (RRO, 1) => Self::Rro(Step::decode_all(body, true)?),
            (IRO, 1) => Self::Iro(Step::decode_all(body, false)?),
            (SERO, 1) => Self::Sero(Step::decode_all(body, false)?),
            (SRRO, 1) => Self::Srro(Step::decode_all(body, true)?),
            (LSPA, 1) => {
                let has_tlvs = body.0.len() > 16;
                let [exclude_any, include_any, include_all, last] = with_tlvs(body)?.0;
                let [setup_priority, holding_priority, flags, _] = last.to_be_bytes();
                Self::Lspa(Lspa {
                    exclude_any,
                    include_any,
                    include_all,
                    setup_priority,
                    holding_priority,
                    flags,
                    has_tlvs,
                })
            }
            (NOTIFICATION | ERROR | CLOSE | OF, 1) => {
                let [high, low, third, last] = with_tlvs::<1>(body)?.0[0].to_be_bytes();
                match class {
                    NOTIFICATION => Self::Notification(third, last),
                    ERROR => Self::Error(Code(third, last)),
                    CLOSE => Self::Close(last),
                    _ => Self::Objective(u16::from_be_bytes([high, low])),
                }
            }
            (XRO, 1) => Self::Xro {
                has_failed: body.u32().ok_or_else(short)? & 1 != 0,
                exclusions: Exclusion::decode_all(body)?,
            },
            (UNREACHABLE, 1 | 2) => Self::Unreachable(addresses(body, kind == 2)?),
            (LSP, 1) => Self::Lsp(Lsp::decode(body)?),
            (SRP, 1) => {
                let ([flags, id], tlvs) = with_tlvs(body)?;
                Self::Srp(Srp { id, is_removal: flags & 1 != 0, setup: tlvs.setup()? })
            }
            (BU, 1) => {
                let [word, value] = exactly(body)?;
                Self::Utilization { kind: word as u8, percent: float(value) }
            }
            _ => Self::Other { class, kind, value: body.0.into() },
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Open(open) => open.encode(),
            Self::Rp(rp) => parameters(rp.flags, rp.id, rp.setup),
            Self::Srp(srp) => parameters(srp.is_removal.into(), srp.id, srp.setup),
            Self::NoPath(NoPath { lists_unmet, vector }) => {
                let vector = (*vector != 0).then(|| tlv(NO_PATH_VECTOR, &vector.to_be_bytes()));
                [words([u32::from(*lists_unmet) << 23]), vector.unwrap_or_default()].concat()
            }
            Self::EndPoints(EndPoints { from, to, leaf_type }) => {
                let addresses = [from].into_iter().chain(to).copied().flat_map(octets);
                words(*leaf_type).into_iter().chain(addresses).collect()
            }
            Self::Bandwidth(rate) | Self::HeldBandwidth(rate) => words([rate.to_bits()]),
            Self::Metric(Metric { kind, is_bound, is_computed, value }) => {
                let flags = u8::from(*is_computed) << 1 | u8::from(*is_bound);
                [[0, 0, flags, *kind], value.to_be_bytes()].concat()
            }
            Self::Ero(all)
            | Self::Rro(all)
            | Self::Iro(all)
            | Self::Sero(all)
            | Self::Srro(all) => all.iter().flat_map(Step::encode).collect(),
            Self::Lspa(lspa) => {
                let last = [lspa.setup_priority, lspa.holding_priority, lspa.flags, 0];
                words([
                    lspa.exclude_any,
                    lspa.include_any,
                    lspa.include_all,
                    u32::from_be_bytes(last),
                ])
            }
            Self::Notification(kind, value) | Self::Error(Code(kind, value)) => {
                vec![0, 0, *kind, *value]
            }
            Self::Close(reason) => vec![0, 0, 0, *reason],
            Self::Xro { has_failed, exclusions } => {
                let all = exclusions.iter().flat_map(Exclusion::encode);
                words([u32::from(*has_failed)]).into_iter().chain(all).collect()
            }
            Self::Objective(code) => words([u32::from(*code) << 16]),
            Self::Unreachable(all) => all.iter().copied().flat_map(octets).collect(),
            Self::Lsp(lsp) => lsp.encode(),
            Self::Utilization { kind, percent } => words([u32::from(*kind), percent.to_bits()]),
            Self::Other { value, .. } => value.to_vec(),
        }
    }
}

fn with_tlvs<const N: usize>(mut body: Reader<'_>) -> Result<([u32; N], Tlvs<'_>), Malformed> {
    let fixed = Reader(body.take(N * 4).ok_or_else(short)?);
    Ok((exactly(fixed)?, Tlvs::read(body)?))
}

fn exactly<const N: usize>(body: Reader<'_>) -> Result<[u32; N], Malformed> {
    let wrong = || format!("has a body of {} bytes, expected {}", body.0.len(), N * 4);
    let words: [[u8; 4]; N] = body.0.as_chunks().0.try_into().map_err(|_| wrong())?;
    Ok(words.map(u32::from_be_bytes))
}

fn addresses(mut body: Reader<'_>, is_ipv6: bool) -> Result<Vec<IpAddr>, Malformed> {
    let all = std::iter::from_fn(|| address(&mut body, is_ipv6)).collect();
    if body.is_empty() { Ok(all) } else { Err("ends within an address".into()) }
}
