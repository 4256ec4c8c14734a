//! Limits on what hosts can make the fabric do. Each port has its own, so that none uses up another's.

use control::Endpoint;
use engine::Time;

use crate::token_bucket::{Depth, TokenBucket};

/// How many shares there are. In a larger network, some ports have the same.
pub const SHARES: usize = 64;

/// The share of a port.
pub fn share(Endpoint { address, port }: Endpoint) -> usize {
    (address.to_bits() as usize).wrapping_mul(11).wrapping_add(port.0.into()) % SHARES
}

/// So many times a second for each port, on one worker.
pub struct Allowance(Vec<TokenBucket>);

impl Allowance {
    pub fn new(rate: u64) -> Self {
        Self(vec![TokenBucket::new(rate, Depth::Tokens(rate)); SHARES])
    }

    /// Takes one, if the port has any left.
    pub fn take(&mut self, port: Endpoint, now: Time) -> bool {
        let bucket = &mut self.0[share(port)];
        let has_one = bucket.tokens(now) > 0;
        bucket.spend(has_one.into());
        has_one
    }
}
