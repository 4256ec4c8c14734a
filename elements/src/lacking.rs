//! The classes of Click and FastClick that this crate lacks, for the errors that name them.

use engine::Lacking;

/// Paragraphs of a line `ORIGIN | NEAREST | NOTE`, and then the classes' names.
const TABLE: &str = include_str!("lacking.txt");

pub(crate) fn all() -> impl Iterator<Item = Lacking> {
    TABLE.split("\n\n").filter_map(|paragraph| {
        let (heading, classes) = paragraph.split_once('\n')?;
        let mut fields = heading.split('|').map(str::trim);
        let (origin, nearest, note) = (fields.next()?, fields.next()?, fields.next()?);
        Some(Lacking { origin, classes, nearest: Some(nearest).filter(|it| !it.is_empty()), note })
    })
}
