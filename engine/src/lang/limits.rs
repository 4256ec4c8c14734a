//! Bounds on a configuration. A few lines of nested compounds can describe an enormous graph.

use text::Diagnostic;

/// The size of a graph's file, in MiB.
pub const MAX_FILE_MEBIBYTES: usize = 256;
/// How deep compounds, groups, libraries and variable references may nest.
pub const MAX_DEPTH: usize = 64;
/// The highest port number.
pub const MAX_PORT: usize = 65_535;
/// Elements after expansion. The `input` and `output` of each compound and group count too.
pub const MAX_ELEMENTS: usize = 250_000;
/// Connections after expansion, counting each step through `input` or `output`.
pub const MAX_CONNECTIONS: usize = 1_000_000;
/// Bytes of names, configuration strings and variables after expansion.
pub const MAX_TEXT_BYTES: usize = 256 << 20;
/// Bytes of one configuration string after its variables are expanded.
pub const MAX_EXPANSION_BYTES: usize = 64 << 20;

/// Bytes of the queues and tables that a graph's elements make before any packet comes.
pub const MAX_TABLE_BYTES: usize = 2 << 30;
/// Elements passed while sources and droppers look for their queues, summed over all of them.
pub const MAX_SEARCHED: usize = 10_000_000;

/// Refuses a graph in which many sources share a long path, since each of them searches it.
pub(crate) fn check_search(searched: usize) -> Result<(), Diagnostic> {
    if searched <= MAX_SEARCHED {
        return Ok(());
    }
    let message =
        format!("the paths from sources to queues pass the limit of {MAX_SEARCHED} steps");
    Err(Diagnostic::new(message).help("put a `Queue` where the sources meet"))
}

/// What remains of one limit.
pub(super) struct Budget {
    limit: usize,
    used: usize,
    unit: &'static str,
}

impl Budget {
    pub fn elements() -> Self {
        Self { limit: MAX_ELEMENTS, used: 0, unit: "elements" }
    }

    pub fn connections() -> Self {
        Self { limit: MAX_CONNECTIONS, used: 0, unit: "connections" }
    }

    pub fn text() -> Self {
        Self { limit: MAX_TEXT_BYTES, used: 0, unit: "bytes of text" }
    }

    pub fn spend(&mut self, amount: usize) -> Result<(), Diagnostic> {
        self.used = self.used.saturating_add(amount);
        if self.used <= self.limit {
            return Ok(());
        }
        let Self { limit, unit, .. } = self;
        Err(Diagnostic::new(format!("the graph expands past the limit of {limit} {unit}"))
            .help("look for compounds or variables that multiply each other"))
    }
}

/// Refuses to go one level below `depth` when that is past [`MAX_DEPTH`].
pub(super) fn check_depth(depth: usize, what: &str) -> Result<(), Diagnostic> {
    if depth < MAX_DEPTH {
        return Ok(());
    }
    Err(Diagnostic::new(format!("{what} nest deeper than the limit of {MAX_DEPTH}"))
        .help("use fewer levels"))
}
