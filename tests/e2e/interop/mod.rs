//! Tests against other projects' programs and files. `scripts/interop` installs what they need and
//! runs them.

mod exabgp;
mod gobgp;
mod prometheus;
mod python;
