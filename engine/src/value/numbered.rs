//! Calls of handlers that come in numbered series.

use text::Diagnostic;

use super::{FromArg, Scope};
use crate::lang::words::shift_word;

/// What [`Handler::OTHER`](crate::Handler::OTHER) is given for a handler such as `pattern3`: the
/// number that ends its name, and its value.
pub struct Numbered<T>(pub usize, pub T);

impl<T: FromArg> FromArg for Numbered<T> {
    const TYPE: &'static str = T::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
        let (name, value) = shift_word(text);
        let number = name.trim_start_matches(|character: char| !character.is_ascii_digit());
        Ok(Self(scope.parse(number)?, scope.parse(value)?))
    }
}
