//! The forms of value that several TOML files share.

use donar_core::geo::Position;
use serde::de::{self, IntoDeserializer, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, marker::PhantomData, str::FromStr};

/// A value written as a string, whose own parser words the error.
#[derive(Clone, Debug, PartialEq)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let cause = match text.trim().parse::<T>() {
            Ok(value) => return Ok(Self(value)),
            Err(cause) => cause.to_string(),
        };
        // The error quotes the value exactly once.
        if cause.contains(text.trim()) {
            Err(de::Error::custom(cause))
        } else {
            Err(de::Error::custom(format_args!("{text:?}: {cause}")))
        }
    }
}

impl<T: fmt::Display> Serialize for Parsed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// One string or a list of them.
#[derive(Clone, Debug, PartialEq)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany<T>(PhantomData<T>);

        impl<'de, T: FromStr<Err: fmt::Display>> Visitor<'de> for OneOrMany<T> {
            type Value = List<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a list of strings")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<List<T>, E> {
                Parsed::deserialize(text.into_deserializer()).map(|Parsed(value)| List(vec![value]))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<List<T>, A::Error> {
                let mut values = Vec::new();
                while let Some(Parsed(value)) = items.next_element()? {
                    values.push(value);
                }
                Ok(List(values))
            }
        }

        deserializer.deserialize_any(OneOrMany(PhantomData))
    }
}

/// A string, number or boolean, as text.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match ::toml::Value::deserialize(deserializer)? {
            ::toml::Value::String(text) => Ok(Self(text)),
            ::toml::Value::Array(_) | ::toml::Value::Table(_) => {
                Err(de::Error::custom("expected a string or a number"))
            }
            other => Ok(Self(other.to_string())),
        }
    }
}

/// `[latitude, longitude]`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Location(pub Position);

impl TryFrom<Vec<f64>> for Location {
    type Error = String;

    fn try_from(numbers: Vec<f64>) -> Result<Self, String> {
        match numbers[..] {
            [latitude, longitude] => Position::new(latitude, longitude)
                .map(Self)
                .map_err(|cause| cause.0),
            _ => Err("a location is two numbers: [latitude, longitude]".into()),
        }
    }
}
