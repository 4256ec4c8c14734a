//! How a request is refused.

use wire::openflow::ErrorCode;

pub(super) type Result<T = ()> = std::result::Result<T, ErrorCode>;
