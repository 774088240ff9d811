//! Reads the text files that users write, however their editor or spreadsheet saved them.

mod broken;
mod error;
pub mod idn;
pub mod secret;
pub mod service;
pub mod table;
pub mod text;
pub mod toml;

pub use broken::Broken;
pub use error::FileError;
