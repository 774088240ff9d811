//! Records as text, in the presentation format of zone files. Customers' commands use it too.

mod describe;
pub mod lexer;
mod parse;
mod svcb;
pub mod words;

pub use describe::describe_data;
pub use parse::{encode_data, parse_data, parse_kind};
