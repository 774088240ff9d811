//! The continents and subdivisions that routes name and geo sources tell.

use crate::{Invalid, invalid};
use core::{fmt, str::FromStr};
use donar_geometry::Country;

/// One of the seven continents, as geo databases divide the world.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Continent {
    Africa,
    Antarctica,
    Asia,
    Europe,
    NorthAmerica,
    Oceania,
    SouthAmerica,
}

impl Continent {
    /// Every continent.
    pub const ALL: [Self; 7] = [
        Self::Africa,
        Self::Antarctica,
        Self::Asia,
        Self::Europe,
        Self::NorthAmerica,
        Self::Oceania,
        Self::SouthAmerica,
    ];

    /// Its two-letter code, such as `EU`.
    pub fn code(self) -> &'static str {
        match self {
            Self::Africa => "AF",
            Self::Antarctica => "AN",
            Self::Asia => "AS",
            Self::Europe => "EU",
            Self::NorthAmerica => "NA",
            Self::Oceania => "OC",
            Self::SouthAmerica => "SA",
        }
    }
}

impl FromStr for Continent {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let has_code = |continent: &Self| continent.code().eq_ignore_ascii_case(text);
        Self::ALL.into_iter().find(has_code).ok_or_else(|| {
            invalid!("{text:?} is not a continent: use AF, AN, AS, EU, NA, OC or SA")
        })
    }
}

impl fmt::Display for Continent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code())
    }
}

/// The longest code of a subdivision within its country.
const SUBDIVISION_CODE_BYTES: usize = 3;

/// A state or province, by its code in ISO 3166-2, such as `US-NY`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subdivision {
    country: Country,
    /// In upper case, and padded with spaces.
    code: [u8; SUBDIVISION_CODE_BYTES],
}

impl Subdivision {
    /// A country's subdivision, if the code is one to three letters or digits.
    pub fn new(country: Country, code: &str) -> Option<Self> {
        if code.is_empty() || !code.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return None;
        }
        let mut padded = [b' '; SUBDIVISION_CODE_BYTES];
        padded
            .get_mut(..code.len())?
            .copy_from_slice(code.as_bytes());
        padded.make_ascii_uppercase();
        Some(Self {
            country,
            code: padded,
        })
    }

    /// The country that it lies in.
    pub fn country(self) -> Country {
        self.country
    }

    /// Its code within that country, such as `NY`.
    pub fn code(&self) -> &str {
        str::from_utf8(self.code.trim_ascii_end()).unwrap_or_default()
    }
}

impl FromStr for Subdivision {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.split_once('-')
            .and_then(|(country, code)| Self::new(country.parse().ok()?, code))
            .ok_or_else(|| invalid!("{text:?} is not a subdivision's code, such as US-NY"))
    }
}

impl fmt::Display for Subdivision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.country, self.code())
    }
}
