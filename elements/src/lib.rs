//! Detent's packet elements.
