//! Decoders and encoders, one module per protocol. No I/O and no clock.

pub mod bgp;
pub mod bgpls;
pub mod bmp;
pub(crate) mod checksum;
mod code_table;
pub mod ero;
pub mod frame;
pub mod isis;
pub mod key;
pub mod mrt;
pub mod ospf;
pub mod pcep;
mod performance;
mod reader;
mod sid;
mod te;
#[cfg(test)]
pub mod testing;
mod tlv;

use reader::Reader;
