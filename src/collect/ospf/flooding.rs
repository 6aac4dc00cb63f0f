//! The database while any neighbour exchanges it (RFC 2328 sections 12.4 and 13): it takes updates,
//! and keeps tedd's own Router-LSA in the network.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use super::{Database, adjacency::Phase, neighbors::Neighbors};
use crate::{
    collect::igp::{self, OWN_INTERVAL, Outbox, Publisher, Rivalry},
    model::{IgpId, Now, Tick},
    ted::{Event, Source},
    wire::ospf::{Header, Lsa, LsaKey, MAX_AGE, Sender, Version},
};

const REFRESH: Duration = Duration::from_secs(1800);

pub struct Flooding {
    area: Ipv4Addr,
    own_key: LsaKey,
    source: Arc<Source>,
    database: Database,
    publisher: Option<Publisher>,
    /// tedd's own LSA, its body, and when it was made. The first waits for a whole database, which
    /// shows whether the router id is free.
    own: Option<(Header, Vec<u8>, Tick)>,
    rivalry: Rivalry,
}

impl Flooding {
    pub fn new(common: &igp::Settings, sender: &Sender, source: Arc<Source>) -> Self {
        let Sender { router_id, area, .. } = *sender;
        Self {
            area,
            own_key: LsaKey { router: router_id, kind: 1, id: router_id.into() },
            source,
            // Routers forget a flushed LSA at once, and its next instance may have any number.
            database: Database::new(Version::V2, common.domain, common.max_objects, Duration::ZERO),
            publisher: None,
            own: None,
            rivalry: Rivalry::default(),
        }
    }

    /// Whether an LSA that a neighbour describes is to be asked for, beside `asked` others.
    pub fn wants(&self, header: &Header, asked: usize, out: &mut Outbox, now: Tick) -> bool {
        if asked >= self.database.budget.max_entries {
            out.leaving = Some(igp::Full(asked).to_string());
        }
        out.leaving.is_none()
            && !header.is_flushed()
            && self.database.compare(self.area, header, now).is_gt()
    }

    /// Takes an LSA from the neighbour at `from`. An older one than tedd holds is not answered with
    /// the newer, as tedd floods for nobody.
    pub fn handle_lsa(
        &mut self,
        lsa: Lsa<'_>,
        from: usize,
        neighbors: &mut Neighbors,
        out: &mut Outbox,
        now: Tick,
    ) {
        let header = lsa.header;
        let is_newer = self.database.offer(self.area, lsa, now).unwrap_or_else(|full| {
            out.leaving = Some(full.to_string());
            false
        });
        for (place, neighbor) in neighbors.all.iter_mut().enumerate() {
            let Some(adjacency) = &mut neighbor.adjacency else { continue };
            if adjacency
                .requests
                .get(&header.key)
                .is_some_and(|asked| header.compare(asked).is_ge())
            {
                adjacency.requests.remove(&header.key);
            }
            if header.key == self.own_key && (is_newer || place == from && self.is_own(&header)) {
                adjacency.own_at = None;
            }
        }
        if !is_newer || header.key.router != self.own_key.router {
            return;
        }
        let is_ours = header.key == self.own_key;
        let is_foreign = !(header.is_flushed() || is_ours && Lsa::is_leaf(lsa.body));
        if is_foreign || is_ours && self.own.is_some() && self.rivalry.is_lost(now) {
            (self.own, out.leaving) =
                (None, Some(format!("another router has the router id {}", header.key.router)));
        }
    }

    /// Whether `header` is that of tedd's latest LSA.
    pub fn is_own(&self, header: &Header) -> bool {
        let facts =
            |header: &Header| (header.key, header.sequence, header.checksum, header.is_flushed());
        self.own.as_ref().is_some_and(|(own, ..)| facts(own) == facts(header))
    }

    pub fn poll_timeout(&self, neighbors: &Neighbors) -> Option<Tick> {
        self.database.poll_timeout().into_iter().chain(self.originate_at(neighbors)).min()
    }

    pub fn handle_timeouts(&mut self, neighbors: &mut Neighbors, out: &mut Outbox, now: Tick) {
        self.database.handle_timeouts(now);
        let refusal = self.publisher.as_ref().and_then(|publisher| publisher.session.refusal());
        out.leaving = out.leaving.take().or(refusal.map(str::to_owned));
        if out.leaving.is_some() || self.originate_at(neighbors).is_none_or(|at| at > now) {
            return;
        }
        let held = self.database.header(self.area, self.own_key, now).map(|held| held.sequence);
        let last = held.max(self.own.as_ref().map(|(own, ..)| own.sequence));
        let Some(sequence) = last.map_or(Some(Header::FIRST_SEQUENCE), |last| last.checked_add(1))
        else {
            return out.leaving =
                Some("the sequence numbers of tedd's own LSA are used up".to_owned());
        };
        let (body, options) = (
            Lsa::leaf(neighbors.link()),
            neighbors.options() & crate::wire::ospf::Options::EXTERNAL,
        );
        let lsa = Lsa::new(
            Header { age: 0, options, key: self.own_key, sequence, checksum: 0, length: 0 },
            &body,
        );
        out.leaving = self.database.offer(self.area, lsa, now).err().map(|full| full.to_string());
        self.own = Some((lsa.header, body.clone(), now));
        let adjacencies = neighbors.all.iter_mut().flat_map(|neighbor| &mut neighbor.adjacency);
        adjacencies
            .filter(|adjacency| adjacency.phase() >= Phase::Exchange)
            .for_each(|adjacency| adjacency.own_at = Some(now));
    }

    /// The body of an update with tedd's LSA, if that is the newest. A `flush` takes it back.
    pub fn own_update(&self, flush: bool, now: Tick) -> Option<Vec<u8>> {
        let (_, body, _) = self.own.as_ref()?;
        let held =
            self.database.header(self.area, self.own_key, now).filter(|held| self.is_own(held))?;
        let header = Header { age: if flush { MAX_AGE } else { held.age + 1 }, ..held };
        Some([&1u32.to_be_bytes()[..], &Lsa { header, body }.bytes()].concat())
    }

    /// The TED hears nothing before one exchange is whole.
    pub fn publish(&mut self, neighbors: &Neighbors, out: &mut Outbox, now: Now) {
        // A neighbour that is asked for more stays within reach.
        let (is_first, root) =
            (self.publisher.is_none(), |id| self.database.node(Some(self.area), IgpId::V4(id)));
        if is_first && neighbors.at_least(Phase::Full).next().is_none() {
            return;
        }
        let roots: Vec<_> =
            neighbors.at_least(Phase::Exchange).map(|neighbor| root(neighbor.id)).collect();
        let publisher = self.publisher.get_or_insert_with(|| {
            Publisher::begin(Arc::clone(&self.source), None, &mut out.reports)
        });
        publisher.set_roots(&roots);
        self.database.publish(publisher);
        publisher.flush(&mut out.reports, now);
        out.reports.extend(is_first.then(|| publisher.session.report(Event::EndOfTransfer)));
    }

    pub fn end(self, out: &mut Outbox) {
        out.reports.extend(self.publisher.map(|publisher| publisher.session.report(Event::Down)));
    }

    fn originate_at(&self, neighbors: &Neighbors) -> Option<Tick> {
        let Some((_, body, made_at)) = &self.own else {
            return neighbors.at_least(Phase::Full).next().map(|_| Tick::START);
        };
        let stands = self
            .database
            .header(self.area, self.own_key, *made_at)
            .is_some_and(|held| self.is_own(&held));
        Some(
            *made_at
                + if stands && *body == Lsa::leaf(neighbors.link()) {
                    REFRESH
                } else {
                    OWN_INTERVAL
                },
        )
    }
}
