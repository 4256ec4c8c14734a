use std::time::Duration;

use engine::prelude::*;

const POOL_SIZES: std::ops::RangeInclusive<u32> = 64..=1 << 24;

arguments! {
    pub struct Args {
        /// Mbufs in the pool, on each NUMA node that has a port: from 64 to 16,777,216.
        positional nb_mbuf: Option<u32>,
        /// The longest wait for the links of NICs before the router starts; 9 s by default.
        keyword link_wait: Option<Duration>,
    }
}

pub struct DpdkInfo;

impl Element for DpdkInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DPDKInfo", "Sets the size of the packet pool, and the wait for links.")
            .manual("Without it, the pool is sized for the graph's ports and queues. A reload does not resize it.")
            .ports("0/0", "h/h")
            .hints(&[
                "NB_SOCKET_MBUF", "MBUF_SIZE", "MBUF_CACHE_SIZE", "RX_PTHRESH", "RX_HTHRESH", "RX_WTHRESH", "TX_PTHRESH",
                "TX_HTHRESH", "TX_WTHRESH", "MEMPOOL_PREFIX", "DEF_RING_NDESC", "DEF_BURST_SIZE",
                "RING_FLAGS", "RING_SIZE", "RING_POOL_CACHE_SIZE", "RING_PRIV_DATA_SIZE",
            ])
            .query("pool_count", "Mbufs that are free.", |_, _, cx| Ok(cx.pool().capacity().saturating_sub(cx.pool().in_use()).to_string()))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if let Some(count) = args.nb_mbuf {
            if !POOL_SIZES.contains(&count) {
                let fix = format!("write {} to {}", POOL_SIZES.start(), POOL_SIZES.end());
                return Err(setup.at("NB_MBUF").error("NB_MBUF is out of range").help(fix));
            }
            setup.set_pool_size(count as usize);
        }
        args.link_wait.into_iter().for_each(|longest| setup.set_link_wait(longest));
        Ok(Self)
    }
}
