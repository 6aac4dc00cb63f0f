//! What the kernel says of a network interface.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::Ipv4Net;
use netlink_packet_route::{
    address::AddressAttribute,
    link::{LinkAttribute, LinkFlags, LinkLayerType},
};
use rtnetlink::{Error, Handle};
use tokio_stream::StreamExt;

/// An interface that is up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub index: u32,
    pub mtu: u16,
    /// `None` unless it is Ethernet.
    pub mac: Option<[u8; 6]>,
    /// The first address of each kind.
    pub address: Option<Ipv4Net>,
    pub link_local: Option<Ipv6Addr>,
}

impl Interface {
    /// The error says why it cannot be used.
    pub async fn find(netlink: &Handle, name: &str) -> Result<Self, String> {
        let failed = |error: Error| match error {
            Error::NetlinkError(message) if message.raw_code() == -libc::ENODEV => {
                format!("there is no interface {name}; tedd waits for it")
            }
            error => format!("cannot ask the kernel about {name}: {error}"),
        };
        let links = netlink.link().get().match_name(name).execute();
        let link = std::pin::pin!(links)
            .next()
            .await
            .unwrap_or(Err(Error::RequestFailed))
            .map_err(failed)?;
        if !link.header.flags.contains(LinkFlags::Up | LinkFlags::Running) {
            return Err(format!("{name} is down; tedd waits for it"));
        }
        let mut found = Self {
            index: link.header.index,
            mtu: 1500,
            mac: None,
            address: None,
            link_local: None,
        };
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::Mtu(mtu) => found.mtu = mtu.try_into().unwrap_or(u16::MAX),
                LinkAttribute::Address(mac)
                    if link.header.link_layer_type == LinkLayerType::Ether =>
                {
                    found.mac = mac.try_into().ok();
                }
                _ => {}
            }
        }
        let mut addresses =
            std::pin::pin!(netlink.address().get().set_link_index_filter(found.index).execute());
        while let Some(message) = addresses.try_next().await.map_err(failed)? {
            for attribute in message.attributes {
                match attribute {
                    AddressAttribute::Local(IpAddr::V4(address)) => {
                        found.address =
                            found.address.or(Ipv4Net::new(address, message.header.prefix_len).ok());
                    }
                    AddressAttribute::Address(IpAddr::V6(address))
                        if address.is_unicast_link_local() =>
                    {
                        found.link_local.get_or_insert(address);
                    }
                    _ => {}
                }
            }
        }
        Ok(found)
    }
}
