//! etcd's JSON gateway, as of version 3.4. Bytes are in base64, and 64-bit numbers in quotes.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use engine::{Diagnostic, Result};
use serde_json::{Value, json};
use text::Source;
use ureq::tls::{ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, parse_pem};

const CONNECTING: Duration = Duration::from_secs(1);
const LONGEST_ANSWER: u64 = 64 << 20;

/// A number in an answer, which leaves out those that are 0.
pub(super) fn number(value: &Value) -> i64 {
    value.as_str().and_then(|text| text.parse().ok()).unwrap_or(0)
}

pub(super) fn bytes(value: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(value.as_str().unwrap_or_default()).unwrap_or_default()
}

fn describe(error: ureq::Error) -> String {
    match error {
        ureq::Error::Timeout(_) => "it does not answer".into(),
        ureq::Error::Io(error) => error.to_string(),
        other => other.to_string(),
    }
}

/// A client of some members of one cluster, for the keys under one prefix.
#[derive(Clone)]
pub(crate) struct Etcd {
    members: Vec<String>,
    /// The one that answered last. Clones share it, so that each need not wait for one that is stuck.
    preferred: Arc<AtomicUsize>,
    prefix: String,
    keys: Option<PathBuf>,
    /// Made anew after a failure, so that new certificates are taken up.
    agent: Option<ureq::Agent>,
}

fn tls(folder: &Path) -> Result<TlsConfig> {
    let read = |name: &str| {
        Source::read(folder.join(name)).map_err(|error| {
            error.help("`etcd_keys` is a folder with ca.pem, and perhaps client.pem and client.key")
        })
    };
    let unfit = |file: &Source, what| format!("{} holds no {what} in PEM form", file.name());
    let certificates = |name| -> Result<Vec<_>> {
        let file = read(name)?;
        let all = parse_pem(file.text().as_bytes()).filter_map(|item| match item {
            Ok(PemItem::Certificate(certificate)) => Some(certificate),
            _ => None,
        });
        Ok(Some(Vec::from_iter(all))
            .filter(|it| !it.is_empty())
            .ok_or(unfit(&file, "certificate"))?)
    };
    let roots = RootCerts::new_with_certs(&certificates("ca.pem")?);
    let provider = crate::channel::provider();
    let mut own = None;
    if ["client.pem", "client.key"].iter().any(|name| folder.join(name).exists()) {
        let file = read("client.key")?;
        let key = PrivateKey::from_pem(file.text().as_bytes());
        let (key, chain) =
            (key.map_err(|_| unfit(&file, "private key"))?, certificates("client.pem")?);
        check_pair(chain[0].der(), key.der(), &provider)
            .map_err(|why| format!("cannot use {} with client.pem: {why}", file.name()))?;
        own = Some(ClientCert::new_with_certs(&chain, key));
    }
    let builder = TlsConfig::builder().root_certs(roots).client_cert(own);
    Ok(builder.unversioned_rustls_crypto_provider(provider).build())
}

/// The HTTP client takes for granted that a key is its certificate's.
fn check_pair(
    certificate: &[u8],
    key: &[u8],
    provider: &rustls::crypto::CryptoProvider,
) -> Result<(), String> {
    let key = rustls::pki_types::PrivateKeyDer::try_from(key.to_vec())?;
    let pair =
        rustls::sign::CertifiedKey::from_der(vec![certificate.to_vec().into()], key, provider);
    pair.map(drop).map_err(|error| error.to_string())
}

impl Etcd {
    /// Reads the keys, but does not yet connect.
    pub fn new(members: Vec<String>, prefix: String, keys: Option<PathBuf>) -> Result<Self> {
        let mut new = Self { members, preferred: Arc::default(), prefix, keys, agent: None };
        new.agent()?;
        new.agent = None;
        Ok(new)
    }

    fn agent(&mut self) -> Result<ureq::Agent> {
        if let Some(agent) = &self.agent {
            return Ok(agent.clone());
        }
        let mut config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECTING));
        if let Some(folder) = &self.keys {
            config = config.tls_config(tls(folder)?);
        }
        Ok(self.agent.insert(config.build().into()).clone())
    }

    fn post(&mut self, url: &str, body: &str, patience: Duration) -> Result<Value, String> {
        let agent = self.agent().map_err(|error| error.message().to_owned())?;
        let request = agent.post(url);
        // A member that is cut off from the others then says so at once.
        let request = request.header("Grpc-Metadata-hasleader", "true");
        let sent = request.config().timeout_global(Some(patience)).build().send(body);
        let mut response = sent.map_err(describe)?;
        let text = response.body_mut().with_config().limit(LONGEST_ANSWER).read_to_vec();
        let answer = serde_json::from_slice::<Value>(&text.map_err(describe)?);
        let status = response.status();
        let answer = answer.map_err(|_| format!("its answer ({status}) is not etcd's"))?;
        let complaint = answer["message"].as_str().or(answer["error"]["message"].as_str());
        match complaint {
            None if answer.get("result").unwrap_or(&answer)["header"].is_object() => Ok(answer),
            None => Err(format!("its answer ({status}) is not etcd's")),
            Some(complaint) => Err(complaint.into()),
        }
    }

    /// Asks each member in turn, for up to `patience`, until one answers. A request that fails may
    /// yet have taken effect.
    pub(super) fn call(&mut self, path: &str, body: &Value, patience: Duration) -> Result<Value> {
        let (body, mut failures) = (body.to_string(), Vec::new());
        let (first, count) = (self.preferred.load(Relaxed), self.members.len());
        for member in (first..first + count).map(|member| member % count) {
            match self.post(&format!("{}/v3/{path}", self.members[member]), &body, patience) {
                Ok(answer) => {
                    self.preferred.store(member, Relaxed);
                    return Ok(answer);
                }
                Err(why) => failures.push(format!("{}: {why}", self.members[member])),
            }
            self.agent = None;
        }
        failures.sort();
        Err(Diagnostic::new(format!("cannot use etcd at {}", failures.join("; "))))
    }

    pub(super) fn key(&self, name: &str) -> String {
        BASE64_STANDARD.encode(format!("{}/{name}", self.prefix))
    }

    /// A condition of a transaction: that the key was made, or last changed, at this revision. That
    /// of a key which is not there is 0.
    pub(super) fn is_made_at(&self, name: &str, revision: i64) -> Value {
        json!({ "key": self.key(name), "target": "CREATE", "create_revision": revision.to_string() })
    }

    pub(super) fn is_changed_at(&self, name: &str, revision: i64) -> Value {
        json!({ "key": self.key(name), "target": "MOD", "mod_revision": revision.to_string() })
    }

    /// The steps of a transaction. A lease of 0 is none.
    pub(super) fn put(&self, name: &str, value: &[u8], lease: i64) -> Value {
        let (key, value) = (self.key(name), BASE64_STANDARD.encode(value));
        json!({ "request_put": { "key": key, "value": value, "lease": lease.to_string() } })
    }

    pub(super) fn get(&self, name: &str) -> Value {
        json!({ "request_range": { "key": self.key(name) } })
    }

    /// All in a folder. `0` is the sign after `/`.
    pub(super) fn get_all(&self, folder: &str) -> Value {
        let [first, end] = ["/", "0"].map(|sign| self.key(&format!("{folder}{sign}")));
        json!({ "request_range": { "key": first, "range_end": end } })
    }

    /// Only their names.
    pub(super) fn list(&self, folder: &str) -> Value {
        let mut step = self.get_all(folder);
        step["request_range"]["keys_only"] = true.into();
        step
    }

    pub(super) fn delete(&self, name: &str) -> Value {
        json!({ "request_delete_range": { "key": self.key(name) } })
    }

    /// Takes the steps if all the conditions hold.
    pub(super) fn transact(
        &mut self,
        conditions: Vec<Value>,
        steps: Vec<Value>,
        patience: Duration,
    ) -> Result<Option<Outcome>> {
        let mut request = json!({});
        (request["compare"], request["success"]) = (conditions.into(), steps.into());
        let answer = self.call("kv/txn", &request, patience)?;
        Ok((answer["succeeded"] == true).then_some(Outcome(answer)))
    }

    /// Takes steps that have no condition.
    pub(super) fn read(&mut self, steps: Vec<Value>, patience: Duration) -> Result<Outcome> {
        Ok(self.transact(Vec::new(), steps, patience)?.ok_or("etcd refuses a read")?)
    }

    /// Has the whole cluster forget what had been replaced or deleted by this revision.
    pub(super) fn compact(&mut self, revision: i64, patience: Duration) -> Result<()> {
        self.call("kv/compaction", &json!({ "revision": revision.to_string() }), patience).map(drop)
    }
}

/// The answer to a transaction whose conditions held.
pub(super) struct Outcome(Value);

impl Outcome {
    /// That of its writes.
    pub fn revision(&self) -> i64 {
        number(&self.0["header"]["revision"])
    }

    /// The keys that a step has read.
    pub fn entries(&self, step: usize) -> &[Value] {
        self.0["responses"][step]["response_range"]["kvs"].as_array().map_or(&[], Vec::as_slice)
    }
}
