//! Keeping Linux from handling what arrives on an interface.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use dpdk::Interface;
use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};

use super::Name;

/// Adds the rules, prints a dot, and takes them away when its input ends. That happens however the router
/// ends, so not even a killed one leaves the host cut off.
const KEEPER: &str = r#"
trap '' HUP INT TERM PIPE
PATH=$PATH:/usr/sbin:/sbin
rule() { "$1" -w "$3" "$4" -i "$2" -j DROP 2>&1; }
rule "$1" "$2" -I INPUT || exit
if rule "$1" "$2" -I FORWARD; then
    echo .; exec >/dev/null; read -r _
    rule "$1" "$2" -D FORWARD
fi
rule "$1" "$2" -D INPUT
"#;

/// Firewall rules that last as long as this does.
pub(super) struct Block(Vec<Child>);

impl Block {
    /// `command` stands in for iptables and ip6tables.
    pub fn new(interface: &Interface, command: Option<&str>) -> Result<Self> {
        let (mut block, name) = (Self(Vec::new()), interface.name());
        let has_ipv6 = command.is_none() && std::path::Path::new("/proc/net/if_inet6").exists();
        let failure = |error| {
            Diagnostic::new(format!(
                "cannot keep Linux from handling what arrives on `{name}`: {error}"
            ))
            .help("install iptables, and run as root")
        };
        block.add(command.unwrap_or("iptables"), name).map_err(failure)?;
        if has_ipv6 {
            block.add("ip6tables", name).map_err(failure)?;
        }
        Ok(block)
    }

    fn add(&mut self, command: &str, interface: &str) -> io::Result<()> {
        let mut keeper = Command::new("/bin/sh");
        keeper.args(["-c", KEEPER, "sh", command, interface]).process_group(0);
        let mut child =
            keeper.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (output, mut text) = (child.stdout.take(), String::new());
        self.0.push(child);
        output.map(|mut output| output.read_to_string(&mut text)).transpose()?;
        match text.lines().next_back() {
            Some(".") => Ok(()),
            _ => Err(io::Error::other(text.lines().next().unwrap_or("it failed"))),
        }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // Waiting closes the keeper's input.
        self.0.iter_mut().for_each(|keeper| drop(keeper.wait()));
    }
}

pub struct Filter(Interface);

impl FromArg for Filter {
    const TYPE: &'static str = "filter";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match &split_words(text)[..] {
            [action, kind, name] if action == "drop" && kind == "dev" => {
                Ok(Self(scope.parse::<Name>(name)?.0))
            }
            _ => Err(format!("expected `drop dev INTERFACE`, found `{text}`").into()),
        }
    }
}

arguments! {
    pub struct Args {
        /// A program to run in place of iptables and ip6tables.
        keyword iptables_command: Option<String>,
        /// `drop dev INTERFACE`
        rest filter: Vec<Filter>,
    }
}

pub struct KernelFilter {
    args: Args,
    blocks: Vec<Block>,
}

impl Element for KernelFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("KernelFilter", "Keeps Linux from handling the IP packets that arrive on some interfaces.")
            .manual("It adds rules to the INPUT and FORWARD chains of iptables and ip6tables, which go when the router does, even if it is killed. `FromDevice` still gets the packets, and Linux still answers ARP.")
            .ports("0/0", "a/a")
            .privileged()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { args, blocks: Vec::new() })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        let block = |Filter(interface): &Filter| {
            Block::new(interface, self.args.iptables_command.as_deref())
        };
        self.blocks = self.args.filter.iter().map(block).collect::<Result<_>>()?;
        Ok(())
    }
}
