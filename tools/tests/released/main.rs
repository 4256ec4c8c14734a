//! What commit 534cebf offered still works. `compat/README.md` describes the frozen files.

mod api;
mod files;
mod folder;
mod inventory;
mod record;
mod running;
