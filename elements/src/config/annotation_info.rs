use engine::lang::words::{shift_word, split_words};
use engine::prelude::*;
use engine::value::{Anno, Raw};

arguments! {
    pub struct Args {
        /// Annotations that must not overlap, with spaces between them. It may be repeated.
        keyword check_overlap: Vec<Raw>,
        /// `NAME OFFSET [SIZE]`, where OFFSET may be another annotation.
        rest definition: Vec<Raw>,
    }
}

pub struct AnnotationInfo;

fn define(definition: &str, setup: &mut Setup) -> Result<()> {
    let (name, place) = shift_word(definition);
    let (offset, size) = shift_word(place);
    let mut anno: Anno = setup.scope().parse(offset)?;
    if !size.is_empty() {
        let size = setup.scope().parse::<u8>(size)?.into();
        anno = Anno { offset: Anno { size: None, ..anno }.offset_for(size)?, size: Some(size) };
    }
    let (names, compound) = setup.names_mut();
    names.define_anno(compound, name, anno)
}

fn check_apart(list: &str, setup: &Setup) -> Result<()> {
    let names = split_words(list);
    let mut owners = [None; Anno::AREA];
    for name in &names {
        let Anno { offset, size } = setup.scope().parse(name)?;
        for owner in &mut owners[offset..][..size.unwrap_or(1)] {
            if let Some(other) = owner.replace(name).filter(|&other| other != name) {
                return Err(format!("`{other}` and `{name}` overlap").into());
            }
        }
    }
    Ok(())
}

impl Element for AnnotationInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AnnotationInfo", "Gives names to places in the annotation area.")
            .manual("A name holds within the enclosing compound.")
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(definition)) in args.definition.iter().enumerate() {
            define(definition, setup).map_err(|error| error.at(setup.at_nth("DEFINITION", nth)))?;
        }
        for (nth, Raw(list)) in args.check_overlap.iter().enumerate() {
            check_apart(list, setup)
                .map_err(|error| error.at(setup.at_nth("CHECK_OVERLAP", nth)))?;
        }
        Ok(Self)
    }
}
