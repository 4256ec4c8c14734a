//! Sends the soak's packets, and holds each to the fate that the linear scan gives it.

use std::collections::BTreeMap;

use engine::Result;
use fabric::{Expected, Fabric, Oracle, Report};

use super::scenario::{FLOWS, Scenario};

/// The host that sends everything.
const SOURCE: usize = 0;

/// What should become of one frame, and what has.
struct Account {
    fate: Expected,
    /// The hosts that it should reach, as bits.
    receivers: u8,
    /// Those that have yet to get the copy in flight.
    owed: u8,
    /// Copies sent under the present policy.
    sent: u64,
}

pub struct Audit {
    /// Each ends in its own number, as Ethernet padding.
    frames: Vec<Vec<u8>>,
    accounts: Vec<Account>,
    sent: u64,
    /// The drops that earlier policies called for, by reason.
    dropped: BTreeMap<String, u64>,
    wrong: u64,
    first_wrong: Option<String>,
}

fn accounts(scenario: &Scenario, frames: &[Vec<u8>]) -> Vec<Account> {
    let mut oracle = Oracle::new(&scenario.network);
    let account = |frame: &Vec<u8>| {
        let fate = oracle.judge(SOURCE, frame);
        let receivers = oracle.receivers(SOURCE, fate).iter().map(|host| 1 << host).sum();
        Account { fate, receivers, owed: 0, sent: 0 }
    };
    frames.iter().map(account).collect()
}

/// How far the packets that hosts sent are from those that met some end.
pub fn unaccounted(totals: &Report) -> u64 {
    (totals.sent + totals.copies)
        .abs_diff(totals.delivered + totals.total_dropped() + totals.flooded)
}

impl Audit {
    pub fn new(scenario: &Scenario) -> Self {
        let numbered =
            |(frame, number): (&Vec<u8>, u32)| [frame, &number.to_le_bytes()[..]].concat();
        let frames: Vec<_> = scenario.frames.iter().zip(0..).map(numbered).collect();
        let accounts = accounts(scenario, &frames);
        Self { frames, accounts, sent: 0, dropped: BTreeMap::new(), wrong: 0, first_wrong: None }
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    pub fn wrong(&self) -> u64 {
        self.wrong
    }

    /// Takes the scenario's new policy, which must leave the established flows alone.
    pub fn follow(&mut self, scenario: &Scenario) -> Result<()> {
        self.add_up_drops();
        let old = std::mem::replace(&mut self.accounts, accounts(scenario, &self.frames));
        match old.iter().zip(&self.accounts).take(FLOWS).position(|(old, new)| old.fate != new.fate)
        {
            Some(flow) => Err(format!("the new policy changes the fate of flow {flow}").into()),
            None => Ok(()),
        }
    }

    fn add_up_drops(&mut self) {
        for account in &mut self.accounts {
            if let (Expected::Dropped(why), sent @ 1..) = (account.fate, account.sent) {
                *self.dropped.entry(why.0.into()).or_default() += sent;
            }
            account.sent = 0;
        }
    }

    /// Sends the frames with these numbers, which must differ, and checks what arrives.
    pub fn exchange(
        &mut self,
        fabric: &mut Fabric,
        numbers: impl ExactSizeIterator<Item = usize> + Clone,
    ) {
        let Self { frames, accounts, wrong, first_wrong, .. } = self;
        let mut note = |fault: &dyn Fn() -> String| {
            *wrong += 1;
            first_wrong.get_or_insert_with(fault);
        };
        for number in numbers.clone() {
            let account = &mut accounts[number];
            (account.owed, account.sent) = (account.receivers, account.sent + 1);
        }
        self.sent += numbers.len() as u64;
        fabric.exchange(SOURCE, numbers.clone().map(|number| &frames[number][..]), |delivery| {
            let number =
                delivery.frame.last_chunk().map_or(0, |&it| u32::from_le_bytes(it) as usize);
            let (host, is_intact) = (delivery.host, frames.get(number) == Some(&delivery.frame));
            match accounts.get_mut(number) {
                Some(account) if is_intact && account.owed >> host & 1 == 1 => {
                    account.owed ^= 1 << host;
                }
                _ => note(&|| format!("host {host} should not get {:02x?}", delivery.frame)),
            }
        });
        for number in numbers.filter(|&number| accounts[number].owed != 0) {
            note(&|| format!("frame {number} was lost, not {:?}", accounts[number].fate));
        }
    }

    /// Fails if any packet has met another fate.
    pub fn verdict(&self) -> Result<()> {
        self.first_wrong.as_ref().map_or(Ok(()), |first| {
            Err(format!("{} packets met the wrong fate; first, {first}", self.wrong).into())
        })
    }

    /// Fails unless the network's own totals are the audit's.
    pub fn close(&mut self, totals: &Report) -> Result<()> {
        self.add_up_drops();
        if totals.sent == self.sent && unaccounted(totals) == 0 && totals.dropped == self.dropped {
            return Ok(());
        }
        let (sent, dropped) = (self.sent, &self.dropped);
        Err(format!("{sent} were sent and {dropped:?} due to be dropped, but: {totals:?}").into())
    }
}
