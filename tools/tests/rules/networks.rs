//! `rules reach`, and `rules diff` on network files.

use serde_json::json;

use crate::Run;

const CAMPUS: &str = "
switch = [{ name = 's1' }]
subnet = [
    { name = 'users', prefix = '10.1.0.0/24', gateway = '10.1.0.1', vlan = 10 },
    { name = 'servers', prefix = '10.2.0.0/24', gateway = '10.2.0.1' },
]
port = [
    { name = 'desk', switch = 's1', subnet = 'users' },
    { name = 'wifi', switch = 's1', trunk = ['users'] },
    { name = 'rack', switch = 's1', subnet = 'servers' },
]
host = [{ name = 'dns', switch = 's1', ip = '10.2.0.2' }, { name = 'wiki', switch = 's1', ip = '10.2.0.3' }]
group = [{ name = 'core', members = ['dns', 'wiki'] }]
service = [{ name = 'web', ports = ['tcp/80', 'tcp/443'] }]
[[module]]
name = 'acl'
access = ['users may connect to core on web, ping with log', 'wiki may not reach dns on tcp/22', 'wiki may reach dns']
otherwise = 'deny'
";

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let bound = format!("{CAMPUS}[[module]]\nname = 'air'\nrules = 'air.flows'\nin = ['wifi']");
    let grown =
        CAMPUS.replace("host = [", "host = [{ name = 'new', switch = 's1', ip = '10.2.0.9' }, ");
    let air = "priority=2,tcp,tp_dst=80,actions=drop\npriority=1,actions=next";
    for (name, text) in [
        ("campus.toml", CAMPUS),
        ("bound.toml", &bound),
        ("grown.toml", &grown),
        ("air.flows", air),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

#[test]
fn reach_answers_in_the_files_own_names() {
    let folder = folder();
    let run = |arguments: &str| Run::new(folder.path(), &format!("reach {arguments}"));
    assert_eq!(
        run("campus.toml --to servers").text(),
        "wiki -> dns: all but tcp/22, ah\nusers -> core: web, ping\n"
    );
    assert_eq!(run("campus.toml --to users").text(), "nothing reaches users\n");
    assert_eq!(
        run("bound.toml --to 10.2.0.3 --from users").text(),
        "users -> wiki: web, ping; at desk\nusers -> wiki: ping, tcp/443; at wifi\n"
    );
    let answer = run("bound.toml --to dns --from wifi --json").json();
    assert_eq!(
        (&answer["reachable"], &answer["access"][0]["from"]),
        (&json!(true), &json!(["users (wifi)"]))
    );
    run("campus.toml --to wikki").fails(1, "wiki");
    run("campus.toml --to desk").fails(1, "is a port");
    run("campus.toml --to 192.0.2.1").fails(1, "no host or subnet");
    run("campus.toml").fails(2, "--to");
}

#[test]
fn diff_compares_networks_by_the_names_of_their_hosts() {
    let folder = folder();
    let run = |arguments: &str| Run::new(folder.path(), &format!("diff campus.toml {arguments}"));
    assert_eq!(run("campus.toml --json").json()["equivalent"], true);
    // The new host moves every other to another port.
    assert_eq!(
        run("grown.toml --within tcp,nw_src=10.2.0.3,nw_dst=10.2.0.2").text(),
        "the host or port `new` is added\nno packet's fate changes\n"
    );
    let changes = run("bound.toml --json").json()["changes"].take();
    let is_expected = |it: &serde_json::Value| {
        it["from"] == json!(["wifi"]) && it["ranges"]["tp_dst"] == json!([80, 80])
    };
    assert!(
        changes[0].is_object() && changes.as_array().unwrap().iter().all(is_expected),
        "{changes}"
    );
    run("air.flows").fails(1, "not a network file");
}
