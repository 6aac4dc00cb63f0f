//! One router's LSPs, as its reports leave them (RFC 8231 sections 5.6, 5.7 and 7.3).

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use super::{
    intent::{Context, Intent},
    judge::Seen,
    origin::{Origin, Replies},
    pacing::Course,
    report::Report,
    settings::{Limits, Peer},
};
use crate::{
    model::Tick,
    wire::pcep::{self, Body, Code, Setup, Step, class},
};

const MAX_NAME_BYTES: usize = 255;
/// The RSVP-TE paths of one LSP that are kept. Make-before-break needs two.
const MAX_INSTANCES: usize = 4;

/// What all routers' LSPs share.
#[derive(Default)]
pub struct Ledger {
    weight: AtomicUsize,
    /// It rises whenever an LSP may need a look.
    pub revision: AtomicU64,
}

/// Counts toward the limit on all LSPs until it is dropped.
struct Share(Arc<Ledger>, usize);

impl Share {
    fn new(ledger: &Arc<Ledger>, weight: usize) -> Self {
        ledger.weight.fetch_add(weight, Relaxed);
        Self(Arc::clone(ledger), weight)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.weight.fetch_sub(self.1, Relaxed);
    }
}

#[derive(Clone)]
pub struct Lsp {
    pub pcc: IpAddr,
    pub id: u32,
    pub name: Arc<str>,
    pub flags: u16,
    pub state: u8,
    pub is_delegated: bool,
    pub origin: Origin,
    pub facts: Arc<Facts>,
    /// `None` until these facts have been looked at.
    pub seen: Option<Arc<Seen>>,
    pub course: Course,
}

/// All that a look at an LSP depends on, but for the TED.
#[derive(Debug, PartialEq)]
pub struct Facts {
    pub from: IpAddr,
    pub to: Option<IpAddr>,
    pub setup: Setup,
    pub intended: Arc<[Step]>,
    pub recorded: Arc<[Step]>,
    pub intent: Arc<Intent>,
    /// What it has reserved, in bits per second.
    pub held: f64,
    pub msd: Option<u8>,
    /// Why tedd must not move it, although it may be delegated.
    pub hindrance: Option<String>,
    /// Its objective is not known, so no other path can be called better.
    pub is_obscure: bool,
}

impl Lsp {
    pub fn is_movable(&self) -> bool {
        self.is_delegated && self.facts.hindrance.is_none()
    }

    pub fn is_called(&self, name: &str) -> bool {
        *self.name == *name
            || matches!(&self.origin, Origin::Created(creation) if creation.name == name)
    }
}

struct Instance {
    number: u16,
    state: u8,
    intended: Arc<[Step]>,
    recorded: Arc<[Step]>,
    weight: usize,
}

struct Kept {
    lsp: Lsp,
    instances: Vec<Instance>,
    share: Share,
}

/// What a session has agreed, and the settings that a report is read against.
pub struct Terms<'a> {
    pub pcc: IpAddr,
    pub peer: &'a Peer,
    pub limits: Limits,
    pub ipv6_topology: u16,
    pub may_update: bool,
    pub msd: Option<u8>,
}

pub enum Refusal {
    Error(Code),
    OverLimit(String),
}

pub struct Lsps {
    ledger: Arc<Ledger>,
    all: BTreeMap<u32, Kept>,
    weight: usize,
    /// The origins of the last session's LSPs by name, until this one has reported all its own.
    former: HashMap<Arc<str>, (Origin, Share)>,
    pub replies: Replies,
    pub is_synced: bool,
}

impl Lsps {
    pub fn new(ledger: Arc<Ledger>) -> Self {
        let (all, former, replies) = Default::default();
        Self { ledger, all, weight: 0, former, replies, is_synced: false }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lsp> {
        self.after(0)
    }

    pub fn after(&self, id: u32) -> impl Iterator<Item = &Lsp> {
        self.all.range(id.saturating_add(1)..).map(|(_, kept)| &kept.lsp)
    }

    pub fn get(&self, id: u32) -> Option<&Lsp> {
        self.all.get(&id).map(|kept| &kept.lsp)
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut Lsp> {
        self.all.get_mut(&id).map(|kept| &mut kept.lsp)
    }

    pub fn is_full(&self, limits: Limits) -> bool {
        self.weight >= limits.lsps || self.ledger.weight.load(Relaxed) >= limits.total_lsps
    }

    pub fn finish_sync(&mut self) {
        if !std::mem::replace(&mut self.is_synced, true) {
            self.former = HashMap::new();
            self.ledger.revision.fetch_add(1, Relaxed);
        }
    }

    pub fn end_session(&mut self) {
        for Kept { lsp, .. } in std::mem::take(&mut self.all).into_values() {
            if !matches!(lsp.origin, Origin::Reported) {
                let share = Share::new(&self.ledger, lsp.origin.weight());
                self.former.insert(lsp.name, (lsp.origin, share));
            }
        }
        (self.weight, self.replies, self.is_synced) = (0, Replies::default(), false);
    }

    /// `origin` is given if the report answers an order to create the LSP. It gives the errors that
    /// the router is to be told of, although the report has been taken.
    pub fn apply(
        &mut self,
        head: &pcep::Lsp,
        report: Report,
        origin: Option<Origin>,
        terms: &Terms<'_>,
        now: Tick,
    ) -> Result<Vec<Code>, Refusal> {
        let (known, setup) = (self.all.get(&head.id), report.srp.setup);
        if head.is(pcep::Lsp::REMOVED) {
            self.remove(head);
            return Ok(Vec::new());
        }
        let name = head.name.as_deref().filter(|name| !name.is_empty()).map(|name| {
            String::from_utf8_lossy(&name[..name.len().min(MAX_NAME_BYTES)])
                .trim_end_matches('\0')
                .into()
        });
        let name: Arc<str> = name
            .or(known.map(|kept| Arc::clone(&kept.lsp.name)))
            .ok_or(Refusal::Error(Code::NO_NAME))?;
        let intended: Arc<[Step]> =
            report.intended.as_deref().ok_or(Refusal::Error(Code::NO_ERO))?.into();
        report.check_recorded().map_err(Refusal::Error)?;
        if head.speaker.is_some() && !head.is(pcep::Lsp::CREATED) {
            return Err(Refusal::Error(Code::STRAY_SPEAKER));
        }
        let has_new_route = known.is_none_or(|kept| {
            kept.lsp.facts.intended != intended && kept.lsp.course.pending.is_none()
        });
        let origin = origin
            .or_else(|| has_new_route.then(|| self.replies.claim(head.id, &report, now)).flatten())
            .or(known.map(|kept| kept.lsp.origin.clone()))
            .or_else(|| Some(self.former.remove(&name)?.0))
            .unwrap_or_default();

        let (before, mut instances) = self.take(head.id).unzip();
        let (mut instances, number) =
            (instances.take().unwrap_or_default(), head.identifiers.map_or(0, |all| all.instance));
        instances
            .retain(|other| other.number != number && other.number != 0 && setup == Setup::RSVP_TE);
        instances.drain(..(instances.len() + 1).saturating_sub(MAX_INSTANCES));
        let recorded = report.recorded.as_slice().into();
        instances.push(Instance {
            number,
            state: head.state(),
            intended,
            recorded,
            weight: report.weight.max(origin.weight()),
        });
        let (facts, code) = facts(head, report, &origin, current(&instances), terms);
        let wants_delegation = head.is(pcep::Lsp::DELEGATED);
        let errors = [
            code.filter(|_| {
                wants_delegation
                    && before.as_ref().is_none_or(|old| {
                        old.facts.hindrance != facts.hindrance || !old.is_delegated
                    })
            }),
            (wants_delegation
                && !terms.may_update
                && before.as_ref().is_none_or(|old| old.flags & pcep::Lsp::DELEGATED == 0))
            .then_some(Code::NOT_DELEGATED),
            (!wants_delegation
                && matches!(origin, Origin::Created(_))
                && before.as_ref().is_some_and(|old| old.is_delegated))
            .then_some(Code::IRREVOCABLE),
        ];
        let course = before.as_ref().map(|old| old.course.clone()).unwrap_or_default();
        let is_delegated = wants_delegation && terms.may_update;
        let same = before.filter(|old| *old.facts == facts && old.is_delegated == is_delegated);
        let (facts, seen) = same.map_or_else(|| (facts.into(), None), |old| (old.facts, old.seen));
        let state = current(&instances).state;
        self.put(
            Lsp {
                pcc: terms.pcc,
                id: head.id,
                name,
                flags: head.flags,
                state,
                is_delegated,
                origin,
                facts,
                seen,
                course,
            },
            instances,
        );
        if self.weight > terms.limits.lsps {
            Err(Refusal::OverLimit(format!(
                "its LSPs are over pcep.max_lsps, which is {}",
                terms.limits.lsps
            )))
        } else if self.ledger.weight.load(Relaxed) > terms.limits.total_lsps {
            Err(Refusal::OverLimit(format!(
                "all LSPs are over pcep.max_total_lsps, which is {}",
                terms.limits.total_lsps
            )))
        } else {
            Ok(errors.into_iter().flatten().collect())
        }
    }

    /// Of an RSVP-TE LSP, a report may remove one path and leave another.
    fn remove(&mut self, head: &pcep::Lsp) {
        let Some((mut lsp, mut instances)) = self.take(head.id) else { return };
        let number = head.identifiers.map(|all| all.instance).filter(|&number| number != 0);
        instances.retain(|other| {
            other.number != 0 && number.is_some_and(|number| other.number != number)
        });
        if !instances.is_empty() {
            let Instance { intended, recorded, state, .. } = current(&instances);
            if (intended, recorded) != (&lsp.facts.intended, &lsp.facts.recorded) {
                let (old, intended, recorded) =
                    (&lsp.facts, Arc::clone(intended), Arc::clone(recorded));
                let (intent, hindrance) = (Arc::clone(&old.intent), old.hindrance.clone());
                (lsp.facts, lsp.seen) =
                    (Facts { intended, recorded, intent, hindrance, ..**old }.into(), None);
            }
            self.put(Lsp { state: *state, ..lsp }, instances);
        }
    }

    fn take(&mut self, id: u32) -> Option<(Lsp, Vec<Instance>)> {
        let Kept { lsp, instances, share } = self.all.remove(&id)?;
        self.weight -= share.1;
        Some((lsp, instances))
    }

    fn put(&mut self, lsp: Lsp, instances: Vec<Instance>) {
        // A second path is there for a moment, and must not take a router over its limit.
        let weight = instances.iter().map(|instance| instance.weight).max().unwrap_or(1);
        self.weight += weight;
        self.ledger.revision.fetch_add(lsp.seen.is_none().into(), Relaxed);
        self.all.insert(lsp.id, Kept { lsp, instances, share: Share::new(&self.ledger, weight) });
    }
}

fn is_up(state: u8) -> bool {
    matches!(state, 1 | 2)
}

/// The newest path that is up, or else the newest. There must be one.
fn current(instances: &[Instance]) -> &Instance {
    let newest_up = instances
        .iter()
        .filter(|instance| is_up(instance.state))
        .max_by_key(|instance| instance.state);
    newest_up.unwrap_or(&instances[instances.len() - 1])
}

/// Also gives the error for a required object that cannot count.
fn facts(
    head: &pcep::Lsp,
    report: Report,
    origin: &Origin,
    path: &Instance,
    terms: &Terms<'_>,
) -> (Facts, Option<Code>) {
    let (Report { srp, ends, held, attributes, .. }, mut refused) = (report, Vec::new());
    let ends =
        ends.or(if let Origin::Created(creation) = origin { Some(creation.ends) } else { None });
    let (from, to) = (
        ends.map(|ends| ends.0).filter(|from| !from.is_unspecified()).unwrap_or(terms.pcc),
        ends.map(|ends| ends.1),
    );
    let topology = if to.is_some_and(|to| to.is_ipv6()) { terms.ipv6_topology } else { 0 };
    let mut read = |objects| {
        let intent;
        (intent, refused) = Intent::read(
            objects,
            Context { peer: terms.peer, setup: srp.setup, is_tree: false, topology },
        );
        Arc::new(intent)
    };
    let intent = match origin {
        Origin::Reported => read(attributes),
        Origin::Requested(remainder) => read(remainder.complete(attributes)),
        Origin::Created(creation) => Arc::clone(&creation.intent),
    };
    // The P flag means little in a report, so whatever may be a constraint holds the LSP where it is.
    refused.retain(|(object, _)| match object.body {
        Body::Other { class: class::VENDOR, .. } => false,
        Body::Other { class, .. } => object.is_required || class == class::ASSOCIATION,
        Body::Metric(metric) => object.is_required || metric.is_bound,
        _ => true,
    });
    let hindrance = match refused.first() {
        Some((object, code)) => Some(format!(
            "tedd cannot keep to its object of class {}: {code}",
            object.body.class_and_type().0
        )),
        None if to.is_none() => Some("the router does not say where it ends".to_owned()),
        None if path.intended.is_empty() && !head.is(pcep::Lsp::ENABLED) => {
            Some("it is shut down".to_owned())
        }
        None => None,
    };
    let held = held.map(|rate| f64::from(rate) * 8.0).filter(|bps| bps.is_finite() && *bps >= 0.0);
    let facts = Facts {
        from,
        to,
        setup: srp.setup,
        intended: Arc::clone(&path.intended),
        recorded: Arc::clone(&path.recorded),
        held: if srp.setup == Setup::RSVP_TE && is_up(path.state) {
            held.unwrap_or(intent.bandwidth())
        } else {
            0.0
        },
        intent,
        msd: terms.msd,
        hindrance,
        is_obscure: head.is(pcep::Lsp::CREATED) && matches!(origin, Origin::Reported),
    };
    let is_told = |(object, code): &&(pcep::Object, Code)| {
        object.is_required
            || matches!(*code, Code::UNSUPPORTED_CONSTRAINT | Code::FORBIDDEN_CONSTRAINT)
    };
    (facts, refused.iter().find(is_told).map(|(_, code)| *code))
}
