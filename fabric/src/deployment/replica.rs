//! What a standby makes of the leader's state in etcd, so that taking over leaves little to do.

use control::network::{Settings, Wiring};
use control::{Controller, Network};
use engine::Result;

use super::files::Files;
use super::shared_state::{self, SharedState};
use super::{Site, state_file};
use crate::etcd::{Archive, Chunked, Mirror};

/// The network that some files hold.
struct Parsed {
    files: Files,
    /// The wiring by whose numbers they were read.
    kept: Wiring,
    network: Network,
}

impl Parsed {
    /// Reads the files, unless one of `known` has done that.
    fn of(files: Files, kept: Wiring, site: &Site, known: [&mut Option<Self>; 2]) -> Result<Self> {
        // A network keeps its numbers when it is read again by its own wiring.
        let fits = |it: &mut Self| {
            it.files == files && (it.kept == kept || Wiring::of(&it.network) == kept)
        };
        match known.into_iter().find_map(|it| it.take_if(fits)) {
            Some(parsed) => Ok(parsed),
            None => Ok(Self { network: files.network(&site.file, &kept)?, files, kept }),
        }
    }
}

/// All that a new leader starts with.
pub(super) struct Inheritance {
    pub controller: Controller,
    pub shared: SharedState,
    /// The network of the change that the last leader was asked for.
    pub asked: Option<Box<Network>>,
}

pub(super) struct Replica {
    site: Site,
    /// Those of this process, some of which only a restart changes.
    settings: Settings,
    mirror: Mirror,
    /// The state and the files that were last seen, and the controller that they describe.
    restored: Option<((Chunked, Files), Result<Controller>)>,
    in_force: Option<Parsed>,
    asked: Option<Parsed>,
}

impl Replica {
    pub fn new(site: Site, settings: Settings, mirror: Mirror) -> Self {
        Self { site, settings, mirror, restored: None, in_force: None, asked: None }
    }

    /// Follows what has changed in etcd. The inner error says that its values are damaged, and the
    /// outer that it is away, which may pass.
    pub fn catch_up(&mut self) -> Result<Result<()>> {
        Ok(self.mirror.refresh()?.map(|()| {
            let stored = shared_state::in_force(&self.mirror.values);
            if stored.as_ref() != self.restored.as_ref().map(|(seen, _)| seen) {
                // The old one goes first, for its memory.
                self.restored = None;
                self.restored = stored.map(|it| (it.clone(), self.restore(it)));
            }
            self.asked = self.read_asked();
        }))
    }

    fn restore(&mut self, (state, files): (Chunked, Files)) -> Result<Controller> {
        let kept = Wiring::saved_in(state.bytes()).unwrap_or_default();
        let parsed = Parsed::of(files, kept, &self.site, [&mut self.in_force, &mut self.asked])?;
        let mut network = self.in_force.insert(parsed).network.clone();
        network.settings.take_fixed(&self.settings);
        let controller = Controller::restore(network, &self.site.name(), state.bytes())?;
        let version = controller.version().0;
        tracing::debug!(target: "controller", version, "ready to go on from version {version}");
        Ok(controller)
    }

    /// A mistake in those files is left for the leader to report.
    fn read_asked(&mut self) -> Option<Parsed> {
        let (files, _) = shared_state::asked(&self.mirror.values)?;
        let kept = self.restored.as_ref()?.1.as_ref().ok()?.wiring();
        Parsed::of(files, kept, &self.site, [&mut self.asked, &mut None]).ok()
    }

    /// For a controller that has caught up since it was elected. If etcd has no state, it starts from
    /// the files on this machine, and from the state file if there is one.
    pub fn take_over(self, archive: Archive) -> Result<Inheritance> {
        let Self { site, settings, mirror, restored, asked, .. } = self;
        let (files, controller) = match restored {
            Some(((_, files), controller)) => {
                if !files.are_on_disk(&site.file) {
                    tracing::warn!(target: "controller", "the files on this machine differ from those in force; `detent ctl apply` would take them");
                }
                (files, controller?)
            }
            None => {
                let (mut network, files) = Files::read(&site.file, &Wiring::default(), true)?;
                network.settings.take_fixed(&settings);
                if site.state.exists() {
                    tracing::info!(target: "controller", "importing {} into etcd", site.state.display());
                }
                (files, state_file::load(&site, network)?)
            }
        };
        let shared = SharedState::new(archive, files, shared_state::asked(&mirror.values));
        Ok(Inheritance { controller, shared, asked: asked.map(|it| it.network.into()) })
    }
}
