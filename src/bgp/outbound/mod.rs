//! The routes that consumers get.

mod mapping;
mod routes;

pub use self::{
    mapping::{Drained, Mapping, TeMetric, Unreserved},
    routes::{NodeIds, NotSent, Route},
};
