//! The field of a log that holds the client.

use std::num::NonZeroIsize;
use std::str::FromStr;

/// Where a line has its client. Where that field holds no address, as when a request came by no
/// proxy, the connection's address counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum ClientField {
    /// The address that connected, wherever the line's format has it.
    #[default]
    Connection,
    /// The `X-Forwarded-For` header, wherever logs usually have it.
    ForwardedFor,
    /// A field of a text line, counted from 1, or backwards from -1.
    Number(NonZeroIsize),
    /// The value after `name=` in a text line, or a JSON key such as `request.remote_ip`.
    Named(String),
}

impl FromStr for ClientField {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "" | "0" => Err("give forwarded-for, a field's name, or its number counted from 1"),
            "forwarded-for" | "x-forwarded-for" => Ok(Self::ForwardedFor),
            _ => Ok(text
                .parse()
                .map_or_else(|_| Self::Named(text.into()), Self::Number)),
        }
    }
}
