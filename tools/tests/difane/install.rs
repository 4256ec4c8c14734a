//! `detent init`, and the Debian package.

use std::process::Command;

use crate::Workdir;

#[test]
fn every_starter_runs_the_commands_that_it_suggests() {
    let line = detent_router::command_line();
    let init = line.find_subcommand("init").unwrap();
    let kinds = init.get_arguments().next().unwrap().get_possible_values();
    assert!(kinds.len() > 5);
    for kind in kinds {
        let dir = Workdir::new();
        let made = dir.json(&["init", kind.get_name()]);
        assert!(dir.path(made["files"][0].as_str().unwrap()).is_file());
        let next = made["next"].as_array().unwrap().iter().map(|line| line.as_str().unwrap());
        for command in next.filter_map(|line| line.strip_prefix("detent ")) {
            dir.succeed(&Vec::from_iter(command.split(' ').take_while(|&word| word != ">")));
        }
    }
}

#[test]
fn the_starter_graph_passes_half_of_its_packets() {
    let dir = Workdir::new();
    dir.succeed(&["init", "graph", "new/folder"]);
    assert_eq!(dir.succeed(&["run", "new/folder/graph.click", "COUNT=70"]), "70 packets passed\n");
}

#[test]
fn init_writes_nothing_if_one_file_exists() {
    let dir = Workdir::new();
    dir.write("acl.flows", "mine");
    let (status, _, error) = dir.run(&["init", "network"]);
    assert!(status == 1 && error.contains("acl.flows exists"), "{error}");
    assert_eq!(std::fs::read_to_string(dir.path("acl.flows")).unwrap(), "mine");
    assert!(!dir.path("network.toml").exists());
}

#[test]
fn the_package_holds_a_working_program_with_its_graphs_manual_and_units() {
    if Command::new("dpkg-shlibdeps").arg("--version").output().is_err() {
        return crate::skip("dpkg-dev is not installed");
    }
    let dir = Workdir::new();
    let script = r#"package=$("$0/../packaging/deb.sh" "$1" .) && dpkg-deb -x "$package" root &&
        dpkg-deb -f "$package" Depends && root/usr/bin/detent run root/usr/share/detent/graphs/starter/graph.click"#;
    let output = Command::new("sh")
        .args(["-c", script, env!("CARGO_MANIFEST_DIR"), env!("CARGO_BIN_EXE_detent")])
        .current_dir(dir.path(""))
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(
        printed.contains("librte-mempool-ring") && printed.contains("1000 packets"),
        "{output:?}"
    );
    for file in [
        "usr/share/man/man1/detent.1.gz",
        "usr/share/man/man1/detent-rules-classify.1.gz",
        "usr/share/bash-completion/completions/detent",
        "lib/systemd/system/detent@.service",
    ] {
        assert!(dir.path("root").join(file).metadata().unwrap().len() > 200, "{file}");
    }
}
