//! Bytes to values and back, a folder per protocol. No I/O and no clock.

pub mod bgp;
pub mod bgpls;
pub mod frame;
pub mod mrt;
mod performance;
mod reader;

use reader::Reader;
