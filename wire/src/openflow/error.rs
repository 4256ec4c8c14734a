//! The types and codes of error messages.

use std::fmt;

record! {
    /// Why a request was refused.
    #[derive(Copy)]
    ErrorCode {
        /// The kind of request, or of its part, that was at fault.
        kind: u16,
        /// The fault.
        code: u16,
    }
}

macro_rules! codes {
    ($($name:ident = $kind:literal, $code:literal, $text:literal;)*) => {
        impl ErrorCode {
            $(#[doc = $text] pub const $name: Self = Self { kind: $kind, code: $code };)*
        }

        impl fmt::Display for ErrorCode {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$name => f.write_str($text),)*
                    Self { kind, code } => write!(f, "error type {kind}, code {code}"),
                }
            }
        }
    };
}

impl std::error::Error for ErrorCode {}

codes! {
    INCOMPATIBLE = 0, 0, "no common version";
    BAD_VERSION = 1, 0, "wrong version";
    BAD_TYPE = 1, 1, "unsupported message type";
    BAD_MULTIPART = 1, 2, "unsupported multipart type";
    BAD_EXPERIMENTER = 1, 3, "unknown experimenter";
    BAD_EXPERIMENTER_TYPE = 1, 4, "unknown experimenter type";
    NOT_PERMITTED = 1, 5, "not permitted";
    BAD_LENGTH = 1, 6, "wrong message length";
    BUFFER_EMPTY = 1, 7, "the buffer was already used";
    BUFFER_UNKNOWN = 1, 8, "no such buffer";
    BAD_TABLE = 1, 9, "no such table";
    IS_SLAVE = 1, 10, "the controller is a slave";
    BAD_PORT = 1, 11, "no such port";
    BAD_PACKET = 1, 12, "invalid packet";
    MULTIPART_OVERFLOW = 1, 13, "the request has too many parts";
    BAD_ACTION_TYPE = 2, 0, "unsupported action";
    BAD_ACTION_LENGTH = 2, 1, "wrong action length";
    BAD_ACTION_EXPERIMENTER = 2, 2, "unknown experimenter in an action";
    BAD_OUT_PORT = 2, 4, "invalid output port";
    BAD_ARGUMENT = 2, 5, "invalid action argument";
    TOO_MANY_ACTIONS = 2, 7, "too many actions";
    BAD_QUEUE = 2, 8, "no such queue";
    BAD_OUT_GROUP = 2, 9, "no such group";
    MATCH_INCONSISTENT = 2, 10, "the action does not suit the match";
    BAD_SET_TYPE = 2, 13, "the field cannot be set";
    BAD_SET_LENGTH = 2, 14, "wrong length in a set-field";
    BAD_SET_ARGUMENT = 2, 15, "invalid value in a set-field";
    UNKNOWN_INSTRUCTION = 3, 0, "unknown instruction";
    UNSUPPORTED_INSTRUCTION = 3, 1, "unsupported instruction";
    BAD_GOTO = 3, 2, "invalid table to go to";
    UNSUPPORTED_METADATA = 3, 3, "unsupported metadata";
    UNSUPPORTED_METADATA_MASK = 3, 4, "unsupported metadata mask";
    BAD_INSTRUCTION_EXPERIMENTER = 3, 5, "unknown experimenter in an instruction";
    BAD_INSTRUCTION_LENGTH = 3, 7, "wrong instruction length";
    BAD_MATCH_TYPE = 4, 0, "unsupported match type";
    BAD_MATCH_LENGTH = 4, 1, "wrong match length";
    BAD_WILDCARDS = 4, 5, "a value has bits outside its mask";
    BAD_FIELD = 4, 6, "unsupported field";
    BAD_VALUE = 4, 7, "invalid field value";
    BAD_MASK = 4, 8, "the field takes no mask";
    BAD_PREREQUISITE = 4, 9, "a field lacks its prerequisite";
    DUPLICATE_FIELD = 4, 10, "a field appears twice";
    TABLE_FULL = 5, 1, "the table is full";
    BAD_FLOW_TABLE = 5, 2, "no such flow table";
    OVERLAP = 5, 3, "the flow overlaps another";
    BAD_COMMAND = 5, 6, "unknown flow command";
    BAD_FLOW_FLAGS = 5, 7, "unknown flow flags";
    GROUP_EXISTS = 6, 0, "the group exists already";
    INVALID_GROUP = 6, 1, "invalid group";
    OUT_OF_GROUPS = 6, 3, "no room for groups";
    OUT_OF_BUCKETS = 6, 4, "too many buckets";
    CHAINING_UNSUPPORTED = 6, 5, "the chain of groups is too long";
    WATCH_UNSUPPORTED = 6, 6, "this type of group watches nothing";
    GROUP_LOOP = 6, 7, "the groups would form a loop";
    UNKNOWN_GROUP = 6, 8, "no such group to modify";
    CHAINED_GROUP = 6, 9, "another group uses the group";
    BAD_GROUP_TYPE = 6, 10, "unknown group type";
    BAD_GROUP_COMMAND = 6, 11, "unknown group command";
    BAD_BUCKET = 6, 12, "invalid bucket";
    BAD_WATCH = 6, 13, "invalid port or group to watch";
    BAD_PORT_TO_MODIFY = 7, 0, "no such port to modify";
    BAD_HARDWARE_ADDRESS = 7, 1, "not the port's address";
    BAD_PORT_CONFIG = 7, 2, "unsupported port configuration";
    BAD_ADVERTISE = 7, 3, "unsupported port features";
    BAD_TABLE_TO_MODIFY = 8, 0, "no such table to modify";
    BAD_QUEUE_PORT = 9, 0, "no such port for queues";
    BAD_CONFIG_FLAGS = 10, 0, "unsupported switch configuration";
    STALE_ROLE = 11, 0, "stale generation";
    BAD_ROLE = 11, 2, "unknown role";
    METER_EXISTS = 12, 1, "the meter exists already";
    INVALID_METER = 12, 2, "invalid meter";
    UNKNOWN_METER = 12, 3, "no such meter";
    BAD_METER_COMMAND = 12, 4, "unknown meter command";
    BAD_METER_FLAGS = 12, 5, "unsupported meter flags";
    BAD_RATE = 12, 6, "unsupported rate";
    BAD_BURST = 12, 7, "unsupported burst";
    BAD_BAND = 12, 8, "unsupported band";
    BAD_BAND_VALUE = 12, 9, "unsupported value in a band";
    OUT_OF_METERS = 12, 10, "no room for meters";
    OUT_OF_BANDS = 12, 11, "too many bands";
    FIXED_TABLE_FEATURES = 13, 5, "table features cannot be changed";
}
