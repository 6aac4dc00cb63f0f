//! A union-find forest.

/// Disjoint sets of the numbers below some count. The root of a set is its least member.
#[derive(Clone)]
pub struct Forest {
    parents: Vec<usize>,
    /// For the top of each tree, the size of its set and the least member.
    sizes: Vec<usize>,
    least: Vec<usize>,
}

impl Forest {
    /// Each number is in a set of its own.
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count).collect(), sizes: vec![1; count], least: (0..count).collect() }
    }

    pub fn root(&self, member: usize) -> usize {
        self.least[self.top(member)]
    }

    /// Unites two sets, and returns their root. The smaller goes under the larger, so that no tree
    /// is deeper than the logarithm of its size.
    pub fn join(&mut self, one: usize, other: usize) -> usize {
        let mut tops = [one, other].map(|member| self.top(member));
        tops.sort_unstable_by_key(|&top| self.sizes[top]);
        let [small, large] = tops;
        if small != large {
            self.parents[small] = large;
            self.sizes[large] += self.sizes[small];
            self.least[large] = self.least[large].min(self.least[small]);
        }
        self.least[large]
    }

    fn top(&self, mut member: usize) -> usize {
        while self.parents[member] != member {
            member = self.parents[member];
        }
        member
    }
}
