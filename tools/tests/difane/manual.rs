//! That the manual's examples and links work.
//!
//! A page's `sh` blocks are run in order, and a block with `title=NAME` after its language is saved
//! under that name. A `console` block needs hardware or time, or shows its output, so its commands
//! are only parsed.

use std::path::{Path, PathBuf};
use std::process::Command;

use clap::error::ErrorKind;

use crate::{Workdir, files, skip};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn pages() -> Vec<(PathBuf, String)> {
    let paths = ["", "docs"].into_iter().flat_map(|folder| files(&Path::new(ROOT).join(folder)));
    let read = |path: String| (PathBuf::from(&path), std::fs::read_to_string(path).unwrap());
    paths.filter(|path| path.ends_with(".md")).map(read).collect()
}

/// The first line and the rest of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
}

fn run_page(path: &Path, page: &str) -> Result<(), String> {
    let dir = Workdir::new();
    let mut script = String::from("sudo() { \"$@\"; }\n");
    for (info, body) in blocks(page) {
        if let Some((_, name)) = info.split_once(" title=") {
            script += &format!("cat > {name} <<'END_OF_FILE'\n{body}END_OF_FILE\n");
        } else if info == "sh" {
            script += body;
        }
    }
    if script.contains("sudo ") && !nix::unistd::geteuid().is_root() {
        skip(&format!("{} needs root", path.display()));
        return Ok(());
    }
    // A page that fails half way must leave no lab or router behind.
    let clean_up = r#"trap 'set +ex; kill $(jobs -p) 2>/dev/null
        for network in *.toml graphs/*.toml; do detent lab down "$network"; done >/dev/null 2>&1' EXIT"#;
    let folder = Path::new(env!("CARGO_BIN_EXE_detent")).parent().unwrap();
    let output = Command::new("timeout")
        .args(["600", "bash", "-ec"])
        .arg(format!("{clean_up}\ncp -r \"$0/graphs\" .\nset -x\n{script}"))
        .arg(ROOT)
        .env("PATH", format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()))
        .current_dir(dir.path(""))
        .output()
        .unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    output.status.success().then_some(()).ok_or(format!("{}:\n{error}", path.display()))
}

#[test]
fn the_commands_that_the_manual_shows_run() {
    let pages = pages();
    let is_run = |(_, page): &&(PathBuf, String)| blocks(page).any(|(info, _)| info == "sh");
    let runs = Vec::from_iter(pages.iter().filter(is_run).map(|(path, page)| run_page(path, page)));
    assert!(runs.len() > 5);
    let failures = Vec::from_iter(runs.into_iter().filter_map(Result::err));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_other_commands_name_only_options_that_exist() {
    let (mut checked, mut wrong) = (0, Vec::new());
    for (path, page) in pages() {
        for (_, body) in blocks(&page).filter(|(info, _)| *info == "console") {
            for line in body.replace("\\\n", " ").lines() {
                let line = line.trim_start().trim_start_matches("$ ").trim_start_matches("sudo ");
                let Some(words) = shlex::split(line).filter(|_| line.starts_with("detent ")) else {
                    continue;
                };
                let is_own = |word: &String| !["|", ">", "&", "&&"].contains(&word.as_str());
                let mut words = Vec::from_iter(words.into_iter().take_while(is_own));
                let find = |word: &str| words.iter().position(|other| other == word);
                if let (Some(start), Some(end)) = (find("--dpdk"), find("--")) {
                    words.drain(start..=end);
                }
                checked += 1;
                let parsed = detent_router::command_line().try_get_matches_from(words);
                if let Err(ErrorKind::UnknownArgument | ErrorKind::InvalidSubcommand) =
                    parsed.map_err(|error| error.kind())
                {
                    wrong.push(format!("{}: {line}", path.display()));
                }
            }
        }
    }
    assert!(checked > 10 && wrong.is_empty(), "{wrong:#?}");
}

/// The name by which a link points to a heading.
fn anchor(heading: &str) -> String {
    let kept = |letter: &char| letter.is_alphanumeric() || " -_".contains(*letter);
    String::from_iter(heading.trim().to_lowercase().chars().filter(kept)).replace(' ', "-")
}

#[test]
fn links_lead_to_files_and_headings_that_exist() {
    let (mut checked, mut broken) = (0, Vec::new());
    for (path, page) in pages() {
        let prose = String::from_iter(page.split('`').step_by(2));
        for (link, _) in prose.split("](").skip(1).filter_map(|rest| rest.split_once(')')) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                let text = std::fs::read_to_string(&target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                headings.any(|line| anchor(line.trim_start_matches('#')) == heading)
            };
            checked += 1;
            if !(link.contains("://") || target.exists() && (heading.is_empty() || has_heading())) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(checked > 50 && broken.is_empty(), "{broken:#?}");
}
