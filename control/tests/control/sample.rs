//! Networks to test on, and the oracles that several tests share.

use std::fmt::Write;

use detent_control::Network;
use fastrand::Rng;
use text::{Diagnostic, Source};

/// Reads a network whose rule files are given by name and text.
pub fn parse(text: &str, files: &[(&str, &str)]) -> Result<Network, Diagnostic> {
    Network::parse(&Source::new("net.toml", text), &|path| {
        let file = files.iter().find(|(name, _)| *name == path);
        file.map(|&(name, text)| Source::new(name, text)).ok_or_else(|| "cannot read it".into())
    })
}

/// Checks that an error says `words`, points at `place`, and offers a fix.
#[track_caller]
pub fn assert_located(error: &Diagnostic, place: &str, words: &str) {
    assert!(error.to_string().contains(words), "expected `{words}` in\n{error}");
    assert_eq!(error.span().map(ToString::to_string).as_deref(), Some(place), "{error}");
    assert!(!error.fixes().is_empty(), "{error}");
}

/// Copies of `text` that are cut short, or have a character dropped or replaced.
pub fn damaged(text: &str) -> impl Iterator<Item = String> {
    let mut random = Rng::with_seed(1);
    text.char_indices().flat_map(move |(at, sign)| {
        let (start, rest) = (&text[..at], &text[at + sign.len_utf8()..]);
        let other = random.choice("[]\"<>&=#/-09 \né".chars().collect::<Vec<_>>()).unwrap();
        [start.into(), format!("{start}{rest}"), format!("{start}{other}{rest}")]
    })
}

/// Switches `s0`, `s1`, ... and links with costs.
pub struct Graph {
    pub nodes: usize,
    pub links: Vec<(usize, usize, u64)>,
}

impl Graph {
    /// A random tree with some more links, parallel ones among them.
    pub fn random(random: &mut Rng, nodes: usize, most_cost: u64) -> Self {
        let ends = (1..nodes).chain((1..nodes).filter(|node| node % 3 == 0));
        let links = ends.map(|node| (random.usize(..node), node, random.u64(1..=most_cost)));
        Self { nodes, links: links.collect() }
    }

    pub fn line(nodes: usize) -> Self {
        Self { nodes, links: (1..nodes).map(|node| (node - 1, node, 1)).collect() }
    }

    /// The network file, with these lines in `[network]`.
    pub fn file(&self, settings: &str) -> String {
        let mut text = format!("[network]\n{settings}\n");
        for node in 0..self.nodes {
            writeln!(text, "[[switch]]\nname = 's{node}'").unwrap();
        }
        for (a, b, cost) in &self.links {
            writeln!(text, "[[link]]\nbetween = ['s{a}', 's{b}']\ncost = {cost}").unwrap();
        }
        text
    }

    /// All distances by Floyd and Warshall's algorithm, without the nodes that are `down`.
    pub fn distances(&self, down: &[usize]) -> Vec<Vec<f64>> {
        let mut between = vec![vec![f64::INFINITY; self.nodes]; self.nodes];
        (0..self.nodes).for_each(|node| between[node][node] = 0.0);
        for &(a, b, cost) in
            self.links.iter().filter(|(a, b, _)| !down.contains(a) && !down.contains(b))
        {
            between[a][b] = between[a][b].min(cost as f64);
            between[b][a] = between[a][b];
        }
        for via in 0..self.nodes {
            for (a, b) in
                (0..self.nodes * self.nodes).map(|pair| (pair / self.nodes, pair % self.nodes))
            {
                between[a][b] = between[a][b].min(between[a][via] + between[via][b]);
            }
        }
        between
    }
}
