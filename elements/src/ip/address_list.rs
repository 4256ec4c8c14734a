//! Arguments that list addresses.

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};

/// Addresses or prefixes with blanks between them.
#[derive(Clone)]
pub struct AddressList<T>(pub Vec<T>);

impl<T: FromArg> FromArg for AddressList<T> {
    const TYPE: &'static str = "list of addresses";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        words(text).map(|word| scope.parse(word)).collect::<Result<_>>().map(Self)
    }
}

/// The members of all the `lists` that one argument was given.
pub fn joined<T>(lists: Vec<AddressList<T>>) -> Vec<T> {
    lists.into_iter().flat_map(|list| list.0).collect()
}
