//! A switch's configuration, less its rules, as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rules::access::FloodFilter;
use rules::replacement::{Periodic, Schedule, Strategy};
use rules::{Match, ModuleId, PortId, SwitchId};
use serde::{Deserialize, Serialize};

use crate::campus::Campus;
use crate::dynamic::Grant;
use crate::{
    CacheLimits, CacheSource, Departure, Digest, Endpoint, Keyring, Lineage, Signing, SwitchConfig,
    Tunnel,
};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Profile {
    id: u16,
    address: Ipv4Addr,
    lineage: Option<Lineage>,
    switches: BTreeMap<Ipv4Addr, u16>,
    tunnel: Tunnel,
    cache: CacheLimits,
    replacement: ReplacementProfile,
    cache_source: CacheSource,
    signing: Signing,
    keys: Keyring,
    modules: Vec<u8>,
    hosts: Vec<(Ipv4Addr, u16)>,
    /// The port that was left, the new switch and port, and the time.
    departures: Vec<(u16, Ipv4Addr, u16, Duration)>,
    watched: BTreeSet<IpAddr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dynamic: Option<Grant>,
    #[serde(default, skip_serializing_if = "FloodFilter::is_empty")]
    floods: FloodFilter,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_stateful: bool,
    #[serde(default, skip_serializing_if = "Campus::is_empty")]
    campus: Campus,
}

/// A [`Strategy`].
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ReplacementProfile {
    kind: String,
    t_max: Duration,
    /// Each flow's box in hexadecimal, and its period, active time and start.
    periodic: Vec<(String, Duration, Duration, Option<Duration>)>,
}

impl ReplacementProfile {
    fn of(strategy: &Strategy) -> Self {
        let flow = |flow: &Periodic| {
            let mut bytes = Vec::new();
            flow.pattern.encode(&mut bytes);
            let (period, active, start) = flow.schedule.parts();
            (hex::encode(bytes), period, active, start)
        };
        let periodic = strategy.periodic.iter().map(flow).collect();
        Self { kind: strategy.kind.to_string(), t_max: strategy.t_max, periodic }
    }

    fn strategy(self) -> Option<Strategy> {
        let flow = |(pattern, period, active, start)| {
            let pattern = Match::decode(&hex::decode(pattern).ok()?).ok()?;
            Some(Periodic { pattern, schedule: Schedule::new(period, active, start).ok()? })
        };
        let periodic: Vec<_> = self.periodic.into_iter().map(flow).collect::<Option<_>>()?;
        let is_sane =
            Strategy::TIMES.contains(&self.t_max) && periodic.len() <= Strategy::MAX_PERIODIC;
        is_sane.then_some(Strategy { kind: self.kind.parse().ok()?, t_max: self.t_max, periodic })
    }
}

impl SwitchConfig {
    /// All but the ranges and the partition rules, as bytes. Equal configurations give equal bytes.
    pub fn profile(&self) -> Vec<u8> {
        let Self {
            id,
            address,
            lineage,
            switches,
            tunnel,
            cache,
            replacement,
            cache_source,
            signing,
            keys,
            modules,
            ranges: _,
            partition: _,
            hosts,
            departures,
            watched,
            floods,
            is_stateful,
            campus,
            dynamic,
        } = self;
        let profile = Profile {
            id: id.0,
            address: *address,
            lineage: *lineage,
            switches: switches.iter().map(|(&address, id)| (address, id.0)).collect(),
            tunnel: *tunnel,
            cache: *cache,
            replacement: ReplacementProfile::of(replacement),
            cache_source: *cache_source,
            signing: *signing,
            keys: Keyring::clone(keys),
            modules: modules.iter().map(|module| module.0).collect(),
            hosts: hosts.iter().map(|&(address, port)| (address, port.0)).collect(),
            departures: departures
                .iter()
                .map(|it| (it.from.0, it.to.address, it.to.port.0, it.since))
                .collect(),
            watched: watched.iter().copied().collect(),
            dynamic: dynamic.as_deref().cloned(),
            floods: FloodFilter::clone(floods),
            is_stateful: *is_stateful,
            campus: Campus::clone(campus),
        };
        serde_json::to_vec(&profile).expect("addresses are fit to be keys")
    }

    /// A configuration with no rules, from [`SwitchConfig::profile`].
    pub fn from_profile(bytes: &[u8]) -> Result<Self, String> {
        let profile: Profile = serde_json::from_slice(bytes).map_err(|error| error.to_string())?;
        if profile.cache.capacity > CacheLimits::MAX_CAPACITY {
            return Err("the cache is too large".into());
        }
        if !profile.modules.is_sorted_by(|a, b| a < b) {
            return Err("the modules are out of order".into());
        }
        let departure = |(from, address, port, since)| Departure {
            from: PortId(from),
            to: Endpoint { address, port: PortId(port) },
            since,
        };
        let switches = profile.switches.into_iter().map(|(address, id)| (address, SwitchId(id)));
        Ok(Self {
            id: SwitchId(profile.id),
            address: profile.address,
            lineage: profile.lineage,
            switches: Arc::new(switches.collect()),
            tunnel: profile.tunnel,
            cache: profile.cache,
            replacement: Arc::new(
                profile.replacement.strategy().ok_or("the replacement makes no sense")?,
            ),
            cache_source: profile.cache_source,
            signing: profile.signing,
            keys: Arc::new(profile.keys),
            modules: profile.modules.into_iter().map(ModuleId).collect(),
            ranges: Vec::new(),
            partition: Vec::new(),
            hosts: profile.hosts.into_iter().map(|(ip, port)| (ip, PortId(port))).collect(),
            departures: profile.departures.into_iter().map(departure).collect(),
            watched: Arc::new(profile.watched.into_iter().collect()),
            floods: Arc::new(profile.floods),
            is_stateful: profile.is_stateful,
            campus: Arc::new(profile.campus),
            dynamic: profile.dynamic.map(Arc::new),
        })
    }

    /// The digest of all of it.
    pub fn digest(&self) -> Digest {
        let mut bytes = self.profile();
        bytes.extend((self.ranges.len() as u32).to_be_bytes());
        for range in &self.ranges {
            bytes.extend(range.digest().0);
            bytes.extend(range.version.0.to_be_bytes());
        }
        for rule in &self.partition {
            rule.region.encode(&mut bytes);
            bytes.extend(rule.floor.0.to_be_bytes());
            bytes.extend((rule.authorities.len() as u32).to_be_bytes());
            bytes.extend(rule.authorities.iter().flat_map(Ipv4Addr::octets));
        }
        Digest::of(&bytes)
    }
}
