//! All that one node of an IGP advertises.

use super::{Link, Node, NodeKey, Prefix, PrefixKey};

#[derive(Debug, Default)]
pub struct Description {
    pub node: Option<Node>,
    pub links: Vec<Adjacent>,
    /// Of several with one key, the first counts.
    pub prefixes: Vec<(PrefixKey, Prefix)>,
    /// Neighbours over what is no link of the TED.
    pub reaches: Vec<NodeKey>,
}

#[derive(Debug)]
pub struct Adjacent {
    pub remote: NodeKey,
    pub topology: u16,
    pub link: Link,
}
