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
        ("open.toml", &CAMPUS.replace("connect to core", "connect to servers")),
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
    assert_eq!(run("campus.toml --to rack").text(), "nothing reaches rack\n");
    assert_eq!(run("campus.toml --to dns --from dns").text(), "nothing from dns reaches dns\n");
    run("campus.toml --to 192.0.2.1").fails(1, "no host can have");
    run("campus.toml --to dns,10.2.0.255").fails(1, "no host can have");
    run("campus.toml --to 10.2.0.1").fails(1, "the gateway of `servers`");
    run("air.flows --to any").fails(1, "not a network file");
    let refusal = run("campus.toml --to wikki --json");
    let report: serde_json::Value = serde_json::from_str(&refusal.out).unwrap();
    assert!(refusal.status == 1 && report["error"].as_str().unwrap().contains("wikki"), "{report}");
    assert_eq!(run("campus.toml --from users").text(), "users -> core: web, ping\n");
}

#[test]
fn diff_compares_networks_by_the_names_of_their_hosts() {
    let folder = folder();
    let run = |arguments: &str| Run::new(folder.path(), &format!("diff campus.toml {arguments}"));
    assert_eq!(run("campus.toml --json").json()["equivalent"], true);
    // The new host moves every other to another port.
    assert_eq!(
        run("grown.toml --within tcp,nw_src=10.2.0.3,nw_dst=10.2.0.2").text(),
        "the host `new` is added\nthe policy treats all other hosts' packets as before\n"
    );
    let text = run("bound.toml").text();
    assert!(text.starts_with("lost: users -> core: tcp/80; at wifi\nfrom wifi:\n"), "{text}");
    let text = run("open.toml").text();
    assert!(text.starts_with("gained: users -> servers but core: web, ping\n"), "{text}");
    let report = run("open.toml --limit 100 --json").json();
    assert_eq!((&report["truncated"], &report["equivalent"]), (&json!(true), &json!(false)));
    assert_eq!(report["gained"], run("open.toml --json").json()["gained"]);
    // No port of the servers lets in a user's address.
    let report = run("open.toml --within tcp,nw_src=10.1.0.0/24 --json").json();
    let is_users = |it: &serde_json::Value| it["from"] == json!(["desk", "wifi"]);
    assert!(report["changes"].as_array().unwrap().iter().all(is_users), "{report}");
    assert_eq!(report["gained"][0]["to_except"], json!(["core"]));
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

#[test]
fn many_hosts_take_few_words() {
    let folder = tempfile::tempdir().unwrap();
    let hosts =
        (1..=40).map(|it| format!("[[host]]\nname = 'h{it}'\nswitch = 's'\nip = '10.0.0.{it}'\n"));
    let policy = "[[module]]\nname = 'acl'\naccess = ['h1 may not reach h2 and h3']";
    let text = format!("[[switch]]\nname = 's'\n{}{policy}", String::from_iter(hosts));
    std::fs::write(folder.path().join("net.toml"), text).unwrap();
    assert_eq!(
        Run::new(folder.path(), "reach net.toml --to any").text(),
        "h1 -> any but h2, h3: all\nany but h1 -> any: all\n"
    );
}
