//! Tests against other projects' programs and files. `scripts/interop` installs what they need and
//! runs them.

mod exabgp;
mod frr;
mod gobgp;
mod lab;
mod prometheus;
mod python;
mod tshark;
