//! Checks that a meter's number means one thing in all of a network's rule files.

use rules::action::Meter;
use rustc_hash::FxHashMap;
use text::Diagnostic;

/// The meters so far, each with the name of the file that first defined it.
#[derive(Default)]
pub(super) struct Meters(FxHashMap<u32, (Meter, String)>);

impl Meters {
    /// Takes the meters that a file's rules name. The error has no location.
    pub fn add(
        &mut self,
        meters: impl IntoIterator<Item = Meter>,
        file: &str,
    ) -> Result<(), Diagnostic> {
        for meter in meters {
            let (first, origin) = self.0.entry(meter.id).or_insert_with(|| (meter, file.into()));
            if *first != meter {
                return Err(Diagnostic::new(format!(
                    "meter {} is defined twice, differently",
                    meter.id
                ))
                .note(format!("{origin} has `{first}`"))
                .note(format!("{file} has `{meter}`"))
                .help("give one another number; to share a meter, define it alike in both"));
            }
        }
        Ok(())
    }
}
