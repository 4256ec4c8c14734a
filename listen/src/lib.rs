//! Listening sockets, and the one loop that accepts their connections.
//!
//! A [`Listener`] hands its connections to [`Clients`], which hold a bounded number. When they are
//! full, or the process has no descriptor left, an idle client gives way to the newcomer. An event
//! loop implements [`Clients`] itself; a [`Server`] gives each [`Client`] a thread.

#![forbid(unsafe_code)]

mod client;
mod listener;
mod server;

pub use client::Client;
pub use listener::{Clients, Listener, Room};
pub use server::{Server, Settings};
pub use socket2::Socket;
