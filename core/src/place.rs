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

    /// The continent of a country, as GeoNames has it: Russia and Cyprus are in Europe, and Turkey
    /// is in Asia. `None` for a code that is no country's.
    pub fn of(country: Country) -> Option<Self> {
        let holds_it = |continent: &Self| {
            let mut codes = continent.countries().as_bytes().chunks("XX ".len());
            codes.any(|code| code.starts_with(country.as_str().as_bytes()))
        };
        Self::ALL.into_iter().find(holds_it)
    }

    /// The codes of its countries, with a space between them.
    fn countries(self) -> &'static str {
        match self {
            Self::Africa => {
                "AO BF BI BJ BW CD CF CG CI CM CV DJ DZ EG EH ER ET GA GH GM GN GQ GW KE KM LR \
                 LS LY MA MG ML MR MU MW MZ NA NE NG RE RW SC SD SH SL SN SO SS ST SZ TD TG TN \
                 TZ UG YT ZA ZM ZW"
            }
            Self::Antarctica => "AQ BV GS HM TF",
            Self::Asia => {
                "AE AF AM AZ BD BH BN BT CC CN GE HK ID IL IN IO IQ IR JO JP KG KH KP KR KW KZ \
                 LA LB LK MM MN MO MV MY NP OM PH PK PS QA SA SG SY TH TJ TM TR TW UZ VN YE"
            }
            Self::Europe => {
                "AD AL AT AX BA BE BG BY CH CY CZ DE DK EE ES FI FO FR GB GG GI GR HR HU IE IM \
                 IS IT JE LI LT LU LV MC MD ME MK MT NL NO PL PT RO RS RU SE SI SJ SK SM UA VA \
                 XK"
            }
            Self::NorthAmerica => {
                "AG AI AW BB BL BM BQ BS BZ CA CR CU CW DM DO GD GL GP GT HN HT JM KN KY LC MF \
                 MQ MS MX NI PA PM PR SV SX TC TT US VC VG VI"
            }
            Self::Oceania => {
                "AS AU CK CX FJ FM GU KI MH MP NC NF NR NU NZ PF PG PN PW SB TK TL TO TV UM VU \
                 WF WS"
            }
            Self::SouthAmerica => "AR BO BR CL CO EC FK GF GY PE PY SR UY VE",
        }
    }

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

/// The code that ISO 3166 has for a country. Many write `UK`, and the European Union writes `EL`.
pub fn standard_country(country: Country) -> Country {
    let standard = match country.as_str() {
        "UK" => "GB",
        "EL" => "GR",
        _ => return country,
    };
    standard.parse().unwrap_or(country)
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
            country: standard_country(country),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_country_is_in_one_continent() {
        let of = |code: &str| Continent::of(code.parse().unwrap()).map(Continent::code);
        let found = ["NA", "AQ", "TR", "RU", "MX", "AS", "SA", "BR"].map(of);
        let expected = ["AF", "AN", "AS", "EU", "NA", "OC", "AS", "SA"];
        assert_eq!(found, expected.map(Some));
        assert_eq!(of("ZZ"), None);
        for continent in Continent::ALL {
            for code in continent.countries().split(' ') {
                assert_eq!(of(code), Some(continent.code()), "{code}");
            }
        }
    }
}
