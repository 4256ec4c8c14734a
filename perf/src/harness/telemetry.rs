//! A client of DPDK's telemetry socket.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};

/// A port's packet counts.
#[derive(Debug, Clone, Copy, serde::Deserialize)]
pub struct Stats {
    pub ipackets: u64,
    pub opackets: u64,
}

pub struct Telemetry(Socket);

impl Telemetry {
    /// Connects to the program that has `runtime` as its `RUNTIME_DIRECTORY`.
    pub fn connect(runtime: &Path) -> io::Result<Self> {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
        socket.set_read_timeout(Some(Duration::from_secs(10)))?;
        socket.connect(&SockAddr::unix(runtime.join("dpdk/rte/dpdk_telemetry.v2"))?)?;
        let mut telemetry = Self(socket);
        telemetry.reply().map(|_greeting| telemetry)
    }

    fn reply(&mut self) -> io::Result<serde_json::Value> {
        let mut buffer = [0; 16_384];
        let length = self.0.read(&mut buffer)?;
        Ok(serde_json::from_slice(&buffer[..length])?)
    }

    /// Fails while the port does not exist.
    pub fn stats(&mut self, port: u16) -> io::Result<Stats> {
        self.0.write_all(format!("/ethdev/stats,{port}").as_bytes())?;
        Ok(serde_json::from_value(self.reply()?["/ethdev/stats"].take())?)
    }
}
