//! The network file as TOML.

use serde::Deserialize;
use text::{Diagnostic, Source, Span};
use toml::Spanned;

use crate::topology::Method;
use crate::{CacheSource, Signing, Tunnel};

const MAX_FILE_MEBIBYTES: usize = 64;

pub(super) type Text = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(default)]
    pub network: Settings,
    #[serde(default)]
    pub controller: crate::settings::ControllerSettings,
    #[serde(default)]
    pub switch: Vec<Switch>,
    #[serde(default)]
    pub link: Vec<Link>,
    #[serde(default)]
    pub host: Vec<Host>,
    #[serde(default)]
    pub subnet: Vec<Subnet>,
    #[serde(default)]
    pub port: Vec<Port>,
    #[serde(default)]
    pub group: Vec<Group>,
    #[serde(default)]
    pub service: Vec<Service>,
    #[serde(default)]
    pub module: Vec<Module>,
    #[serde(default)]
    pub dynamic: Vec<Dynamic>,
    #[serde(default)]
    pub periodic: Vec<PeriodicFlow>,
}

#[derive(Deserialize, Clone, Copy, Default)]
#[serde(rename_all = "lowercase")]
pub(super) enum Covers {
    #[default]
    Ranges,
    Prefixes,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    pub cache: Option<Spanned<usize>>,
    pub idle_timeout: Option<Spanned<f64>>,
    pub max_age: Option<Spanned<f64>>,
    pub replacement: Option<Text>,
    pub t_max: Option<Spanned<f64>>,
    pub copies: Option<Spanned<usize>>,
    pub capacity: Option<Spanned<usize>>,
    pub authorities: Option<Spanned<usize>>,
    pub placement: Option<Spanned<Method>>,
    pub seed: Option<Spanned<u64>>,
    pub imbalance: Option<Spanned<f64>>,
    pub mtu: Option<Spanned<u16>>,
    pub host_timeout: Option<Spanned<f64>>,
    pub bfd_interval: Option<Spanned<f64>>,
    pub bfd_multiplier: Option<Spanned<u8>>,
    pub max_latency: Option<Spanned<f64>>,
    pub update_buffer: Option<Spanned<usize>>,
    pub update_timeout: Option<Spanned<f64>>,
    #[serde(default)]
    pub update: crate::settings::update::Mode,
    #[serde(default)]
    pub covers: Covers,
    #[serde(default)]
    pub tunnel: Tunnel,
    #[serde(default)]
    pub cache_rules_from: CacheSource,
    #[serde(default)]
    pub cache_messages: Signing,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Switch {
    pub name: Text,
    #[serde(default)]
    pub authority: bool,
    pub address: Option<Text>,
    pub capacity: Option<Spanned<usize>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Link {
    pub between: Spanned<Vec<Text>>,
    pub cost: Option<Spanned<u32>>,
    pub devices: Option<Spanned<Vec<Text>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Host {
    pub name: Text,
    pub switch: Text,
    pub ip: Text,
    pub port: Option<Spanned<u16>>,
    pub device: Option<Text>,
    #[serde(default)]
    pub routes: Vec<Text>,
    #[serde(default)]
    pub mobile: bool,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected text in double quotes, or a list of such")]
pub(super) enum OneOrMore {
    One(String),
    More(Vec<String>),
}

impl OneOrMore {
    pub fn all(&self) -> &[String] {
        match self {
            Self::One(text) => std::slice::from_ref(text),
            Self::More(texts) => texts,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Subnet {
    pub name: Text,
    pub prefix: Spanned<OneOrMore>,
    pub gateway: Spanned<OneOrMore>,
    pub vlan: Option<Spanned<u16>>,
    pub dhcp: Option<Spanned<OneOrMore>>,
    pub dns: Option<Spanned<OneOrMore>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Port {
    pub name: Text,
    pub switch: Text,
    pub subnet: Option<Text>,
    #[serde(default)]
    pub trunk: Vec<Text>,
    pub max_hosts: Option<Spanned<usize>>,
    pub port: Option<Spanned<u16>>,
    pub device: Option<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Group {
    pub name: Text,
    pub members: Vec<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Service {
    pub name: Text,
    pub ports: Vec<Text>,
}

#[derive(Deserialize, Clone, Copy)]
#[serde(rename_all = "lowercase")]
pub(super) enum Otherwise {
    Allow,
    Deny,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Module {
    pub name: Text,
    pub rules: Option<Text>,
    pub list: Option<Text>,
    #[serde(default)]
    pub in_interfaces: Vec<Text>,
    #[serde(default)]
    pub out_interfaces: Vec<Text>,
    pub access: Option<Vec<Text>>,
    pub otherwise: Option<Otherwise>,
    #[serde(default)]
    pub log_denies: bool,
    pub r#in: Option<Spanned<OneOrMore>>,
    pub out: Option<Spanned<OneOrMore>>,
    pub ip_version: Option<Spanned<u8>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Dynamic {
    pub switch: Text,
    pub rules: Text,
    pub realisation: Option<Text>,
}

pub(super) fn parse(source: &Source) -> Result<File, Diagnostic> {
    source.check_size("a network file", MAX_FILE_MEBIBYTES)?;
    toml::from_str(source.text()).map_err(|error| {
        let message = error.message().trim();
        let mut diagnostic = Diagnostic::new(message).at(source.span(error.span().unwrap_or(0..0)));
        if message.starts_with("unknown") {
            // serde quotes the unknown word, then each that it expected.
            let mut quoted = message.split('`').skip(1).step_by(2);
            diagnostic = diagnostic.suggest(quoted.next().unwrap_or_default(), quoted);
        }
        let line = diagnostic.span().map(|span| source.line_span(span.line()));
        let line = line.as_ref().map_or("", Span::text);
        if line.starts_with("```") {
            return diagnostic.help("remove the Markdown fences around the file");
        }
        if let Some(sign) = line.chars().find(|&sign| !sign.is_ascii() && (sign.is_whitespace() || "“”‘’".contains(sign))) {
            let code = u32::from(sign);
            diagnostic = diagnostic.help(format!("this line has U+{code:04X}: retype its blanks and quotes as plain ones"));
        }
        diagnostic.help("a network file is TOML, with [[switch]], [[link]], [[host]], [[subnet]], [[port]] and [[module]] tables; text goes in double quotes")
    })
}

/// Where a value stands in the file.
pub(super) fn at<T>(source: &Source, value: &Spanned<T>) -> Span {
    source.span(value.span())
}

/// A `[[periodic]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PeriodicFlow {
    pub r#match: Text,
    pub period: Spanned<f64>,
    pub active: Spanned<f64>,
    pub start: Option<Spanned<f64>>,
}
