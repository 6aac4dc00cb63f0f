//! `[bgp]`, its peers and its consumers.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use toml::Value;

use super::{
    consumer,
    error::{Cause, Result},
    key,
    values::{self, Asn, Count, Description, Int, Prefix, Timespan},
};
use crate::{
    bgp::{DEFAULT_MAX_OBJECTS, DEFAULT_STALE_TIME, MAX_CONSUMERS, PORT, PeerSettings, Settings},
    collect::capture,
    ted::{DEFAULT_END_OF_RIB_WAIT, MAX_SOURCES},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Section {
    asn: Option<Asn>,
    router_id: Option<Ipv4Addr>,
    listen: Option<Value>,
    hold_time: Option<Timespan>,
    send_hold_time: Option<Timespan>,
    connect_retry: Option<Timespan>,
    stale_time: Option<Timespan>,
    end_of_rib_wait: Option<Timespan>,
    max_objects: Option<Count<u32>>,
    peer: Vec<Peer>,
    consumer: Vec<consumer::Section>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Peer {
    address: Option<Prefix>,
    description: Description,
    asn: Option<Asn>,
    default_asn: Option<Asn>,
    passive: bool,
    port: Option<Int<u16, 1, 65535>>,
    local_address: Option<IpAddr>,
    password_file: Option<PathBuf>,
    ttl_security: Option<Int<u8, 1, 255>>,
    hold_time: Option<Timespan>,
    send_hold_time: Option<Timespan>,
    connect_retry: Option<Timespan>,
    stale_time: Option<Timespan>,
    end_of_rib_wait: Option<Timespan>,
    max_objects: Option<Count<u32>>,
}

impl From<&consumer::Section> for Peer {
    /// The keys of a consumer's session.
    fn from(consumer: &consumer::Section) -> Self {
        Self {
            address: consumer.address,
            asn: consumer.asn,
            passive: consumer.passive,
            port: consumer.port,
            local_address: consumer.local_address,
            password_file: consumer.password_file.clone(),
            ttl_security: consumer.ttl_security,
            hold_time: consumer.hold_time,
            send_hold_time: consumer.send_hold_time,
            connect_retry: consumer.connect_retry,
            stale_time: consumer.stale_time,
            ..Self::default()
        }
    }
}

impl Section {
    pub fn descriptions(&self) -> Vec<String> {
        self.peer.iter().map(|peer| peer.description.0.clone()).collect()
    }

    /// Gives the settings of the sessions, and those for reading captures.
    pub fn validate(
        self,
        folder: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<(Settings, capture::Settings)> {
        if self.peer.len() > MAX_SOURCES {
            return Err(Cause::TooMany(MAX_SOURCES).of(format!("bgp.peer[{MAX_SOURCES}]")));
        }
        if self.consumer.len() > MAX_CONSUMERS {
            return Err(Cause::TooMany(MAX_CONSUMERS).of(format!("bgp.consumer[{MAX_CONSUMERS}]")));
        }
        hold_time("bgp", self.hold_time)?;
        connect_retry("bgp", self.connect_retry)?;
        let mut peers: Vec<PeerSettings> = Vec::new();
        for peer in &self.peer {
            peers.push(self.peer(&self.table(peers.len()), peer, folder)?);
        }
        for consumer in &self.consumer {
            let table = self.table(peers.len());
            let session = self.peer(&table, &consumer.into(), folder)?;
            peers.push(PeerSettings { feed: Some(consumer.feed(&table)?), ..session });
        }
        let listen = self.listen(&peers)?;
        for (index, peer) in peers.iter().enumerate() {
            self.check_unique(peer, &peers[..index])?;
            self.check_reachable(&self.table(index), peer, &peers, &listen)?;
            if peer.hold_time == 0 {
                warnings.push(format!(
                    "{} has a hold time of 0, so tedd may never notice that the peer is down",
                    self.table(index)
                ));
            }
        }
        let consumers = peers.split_off(self.peer.len());
        let common_asn = common(&peers, |peer| peer.default_asn.or(Some(peer.asn)));
        let capture = capture::Settings {
            publish_each_packet: false,
            topology: Default::default(),
            asn: common_asn.or(self.asn.map(|asn| asn.0)),
            bgp_default_asn: common(&peers, |peer| peer.default_asn),
            bmp_default_asn: None,
            stale_time: self.stale_time.map_or(DEFAULT_STALE_TIME, |time| time.0),
            end_of_rib_wait: self.end_of_rib_wait.map_or(DEFAULT_END_OF_RIB_WAIT, |time| time.0),
            max_objects: self.max_objects.map_or(DEFAULT_MAX_OBJECTS, |count| count.0),
            isis: None,
            ospf: None,
        };
        Ok((Settings { listen, peers, consumers }, capture))
    }

    /// The name of an entry, by its index among the peers and then the consumers.
    fn table(&self, index: usize) -> String {
        match index.checked_sub(self.peer.len()) {
            None => format!("bgp.peer[{index}]"),
            Some(index) => format!("bgp.consumer[{index}]"),
        }
    }

    /// Checks the address of the entry that follows the `earlier` ones.
    fn check_unique(&self, peer: &PeerSettings, earlier: &[PeerSettings]) -> Result<()> {
        for (index, other) in earlier.iter().enumerate() {
            let overlaps =
                other.address.contains(&peer.address) || peer.address.contains(&other.address);
            // Two peers at one address can be told apart only by the port that tedd connects to.
            let is_same = other.address == peer.address
                && (other.port == peer.port || other.passive && peer.passive);
            let first = || format!("{}.address", self.table(index));
            let cause = match (other.is_consumer(), peer.is_consumer()) {
                (false, true) if overlaps => Cause::PeerAndConsumer(first()),
                (false, false) if is_same => {
                    Cause::Duplicate { first: first(), rule: "list each peer once" }
                }
                (true, true) if is_same => {
                    Cause::Duplicate { first: first(), rule: "list each consumer once" }
                }
                _ => continue,
            };
            return Err(cause.at(&self.table(earlier.len()), "address"));
        }
        Ok(())
    }

    fn check_reachable(
        &self,
        table: &str,
        peer: &PeerSettings,
        peers: &[PeerSettings],
        listen: &[SocketAddr],
    ) -> Result<()> {
        let ipv6 = peer.address.addr().is_ipv6();
        let accepts = |own: &SocketAddr| own.is_ipv6() == ipv6 || own.ip() == Ipv6Addr::UNSPECIFIED;
        if peer.passive && !listen.iter().any(accepts) {
            let fault = "is true, but the peer cannot connect";
            let remedy = "add an address of the peer's IP version to bgp.listen";
            return Err(Cause::Rule(fault, remedy).at(table, "passive"));
        }

        let keyed = peers.iter().position(|other| {
            other.is_range() && other.password.is_some() && other.address.contains(&peer.address)
        });
        match keyed.filter(|_| peer.password.is_none()) {
            Some(index) => Err(Cause::InKeyedPrefix(self.table(index)).of(table)),
            None => Ok(()),
        }
    }

    fn peer(&self, table: &str, peer: &Peer, folder: &Path) -> Result<PeerSettings> {
        let broken = |key, fault, remedy| Err(Cause::Rule(fault, remedy).at(table, key));
        let Asn(local_asn) = self
            .asn
            .ok_or_else(|| Cause::Missing("tedd needs its own AS number to peer").of("bgp.asn"))?;
        let router_id = router_id("bgp", self.router_id)?;
        let Prefix(address) = peer
            .address
            .ok_or_else(|| Cause::Missing("a peer needs its IP address").at(table, "address"))?;
        let Asn(asn) = peer.asn.ok_or_else(|| {
            Cause::Missing("a peer needs the AS number it will announce").at(table, "asn")
        })?;
        let default = PeerSettings::new(address, asn, router_id);
        if default.is_range() && !peer.passive {
            let fault = "is a prefix, which tedd cannot connect to";
            return broken("address", fault, "add passive = true");
        }
        let ip = address.addr();
        if !default.is_range() && (ip.is_unspecified() || ip.is_multicast()) {
            return broken("address", "is not a unicast address", "for any peer, write 0.0.0.0/0");
        }
        if peer.local_address.is_some_and(|local| local.is_ipv4() != ip.is_ipv4()) {
            return broken("local_address", "has the wrong IP version", "it must match the peer's");
        }
        let password =
            peer.password_file.as_ref().map(|path| key::read_password(&folder.join(path)));
        let hold_time =
            hold_time(table, peer.hold_time.or(self.hold_time))?.unwrap_or(default.hold_time);
        let send_hold_time = peer.send_hold_time.or(self.send_hold_time).map(|time| time.0);
        // RFC 9687 section 4.4.
        if send_hold_time
            .is_some_and(|time| !time.is_zero() && time <= Duration::from_secs(hold_time.into()))
        {
            let form = format!("more than the hold time of {hold_time}s, or 0s for no limit");
            let table = if peer.send_hold_time.is_some() { table } else { "bgp" };
            return Err(Cause::expected(form).at(table, "send_hold_time"));
        }
        let stale_time = peer.stale_time.or(self.stale_time);
        let end_of_rib_wait = peer.end_of_rib_wait.or(self.end_of_rib_wait);
        let max_objects = peer.max_objects.or(self.max_objects);
        Ok(PeerSettings {
            port: peer.port.map_or(default.port, |port| port.0),
            default_asn: peer.default_asn.map(|asn| asn.0),
            passive: peer.passive,
            local_asn,
            local_address: peer.local_address,
            hold_time,
            send_hold_time,
            connect_retry: connect_retry(table, peer.connect_retry.or(self.connect_retry))?
                .unwrap_or(default.connect_retry),
            stale_time: stale_time.map_or(default.stale_time, |time| time.0),
            end_of_rib_wait: end_of_rib_wait.map_or(default.end_of_rib_wait, |time| time.0),
            max_objects: max_objects.map_or(default.max_objects, |count| count.0),
            password: password.transpose().map_err(|cause| cause.at(table, "password_file"))?,
            ttl_security: peer.ttl_security.map(|hops| hops.0),
            may_echo: !self.consumer.is_empty(),
            ..default
        })
    }

    /// The addresses to listen on. By default there are none unless a peer is passive, so that tedd
    /// needs no privilege for port 179.
    fn listen(&self, peers: &[PeerSettings]) -> Result<Vec<SocketAddr>> {
        let list = match &self.listen {
            Some(Value::Array(list)) => list.as_slice(),
            Some(one) => std::slice::from_ref(one),
            None if !peers.iter().any(|peer| peer.passive) => return Ok(Vec::new()),
            None if peers.iter().all(|peer| peer.address.addr().is_ipv4()) => {
                return Ok(vec![(Ipv4Addr::UNSPECIFIED, PORT).into()]);
            }
            None => return Ok(vec![(Ipv6Addr::UNSPECIFIED, PORT).into()]),
        };
        let addresses =
            list.iter().map(|value| values::socket_address(value.as_str().unwrap_or_default()));
        addresses.collect::<Result<_, _>>().map_err(|error| Cause::Value(error).of("bgp.listen"))
    }
}

/// The AS that `asn_of` gives for every peer, if it is the same.
fn common(peers: &[PeerSettings], asn_of: impl Fn(&PeerSettings) -> Option<u32>) -> Option<u32> {
    let first = asn_of(peers.first()?)?;
    peers.iter().all(|peer| asn_of(peer) == Some(first)).then_some(first)
}

/// Validates tedd's own router id, for BGP or OSPF.
pub fn router_id(table: &str, id: Option<Ipv4Addr>) -> Result<Ipv4Addr> {
    let remedy = "tedd needs an IPv4 address that no router has as its router id";
    let id = id.filter(|id| !id.is_unspecified());
    id.ok_or_else(|| Cause::Rule("is missing or 0.0.0.0", remedy).at(table, "router_id"))
}

fn hold_time(table: &str, time: Option<Timespan>) -> Result<Option<u16>> {
    match time.map(Timespan::whole_seconds) {
        Some(None | Some(1 | 2)) => {
            Err(Cause::expected("0s, or whole seconds from 3s to 65535s").at(table, "hold_time"))
        }
        seconds => Ok(seconds.flatten()),
    }
}

fn connect_retry(table: &str, time: Option<Timespan>) -> Result<Option<Duration>> {
    match time.map(|time| time.0) {
        Some(time) if time < Duration::from_millis(100) => {
            Err(Cause::expected("100ms or more, to spare the router").at(table, "connect_retry"))
        }
        time => Ok(time),
    }
}
