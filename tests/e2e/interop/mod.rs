//! Tests against other projects' programs and files. `scripts/interop` installs what they need and
//! runs them.

mod browser;
mod consumers;
mod exabgp;
mod exports;
mod frr;
mod gobgp;
mod lab;
mod netlink;
mod newer_peers;
mod packages;
mod pathd;
mod pcep;
mod prometheus;
pub mod python;
mod tshark;
