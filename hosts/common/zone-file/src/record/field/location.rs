//! The data of a LOC record, such as `52 22 23 N 4 53 32 E -2m 10m` (RFC 1876).

use super::{Field, Outcome, Parser, Printer, ensure};

const VERSION: u8 = 0;
/// Angles are in thousandths of a second, from the equator or the prime meridian at this value.
const ZERO_ANGLE: i64 = 1 << 31;
const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const DEGREE: i64 = 60 * MINUTE;
/// Altitudes are in centimetres, from this far below the reference spheroid.
const ZERO_ALTITUDE: i64 = 10_000_000;
/// The size and the horizontal and vertical precisions, in centimetres, if they are left out.
const DEFAULT_SIZES: [i64; 3] = [100, 1_000_000, 1000];
/// A size is a digit and a power of ten, each in four bits.
const LARGEST_SIZE: i64 = 9_000_000_000;

/// Latitude or longitude.
struct Axis {
    positive: &'static str,
    negative: &'static str,
    most_degrees: i64,
}

const AXES: [Axis; 2] = [
    Axis {
        positive: "N",
        negative: "S",
        most_degrees: 90,
    },
    Axis {
        positive: "E",
        negative: "W",
        most_degrees: 180,
    },
];

/// A place on Earth, with its size and precision.
pub struct Location;

impl Field for Location {
    fn parse(&self, parser: &mut Parser<'_>) -> Outcome {
        let latitude = AXES[0].parse(parser)?;
        let longitude = AXES[1].parse(parser)?;
        let altitude = ZERO_ALTITUDE + centimetres(parser.word()?)?;
        parser.put([VERSION])?;
        for default in DEFAULT_SIZES {
            let written = parser.words.split_off_first();
            let size = written.map_or(Ok(default), |word| centimetres(word))?;
            ensure((0..=LARGEST_SIZE).contains(&size), "a size is out of range")?;
            let exponent = size.checked_ilog10().unwrap_or(0);
            let digit = size / 10_i64.pow(exponent);
            parser.put([((digit as u8) << 4) | exponent as u8])?;
        }
        for value in [latitude, longitude, altitude] {
            let value = u32::try_from(value).map_err(|_| "the place is out of range")?;
            parser.put(value.to_be_bytes())?;
        }
        Ok(())
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        if printer.byte()? != VERSION {
            // Another version has only the generic form.
            return printer.all(0).map(drop);
        }
        let sizes: [u8; 3] = printer.array()?;
        for axis in &AXES {
            axis.print(printer)?;
        }
        let altitude = i64::from(printer.u32()?) - ZERO_ALTITUDE;
        printer.put(metres(altitude))?;
        for size in sizes {
            let digit = size >> 4;
            let exponent = size & 0xf;
            let is_sound = size == 0 || ((1..=9).contains(&digit) && exponent <= 9);
            ensure(is_sound, "a size is out of range")?;
            printer.put(metres(i64::from(digit) * 10_i64.pow(exponent.into())))?;
        }
        Ok(())
    }
}

impl Axis {
    /// Reads `DEGREES [MINUTES [SECONDS]] DIRECTION`.
    fn parse(&self, parser: &mut Parser<'_>) -> Result<i64, String> {
        // Each part's decimal places, its unit, and the angle that it must stay below.
        let mut parts = [
            (0, DEGREE, (self.most_degrees + 1) * DEGREE),
            (0, MINUTE, DEGREE),
            (3, 1, MINUTE),
        ]
        .into_iter();
        let mut angle = 0;
        loop {
            let word = parser.word()?;
            if word.eq_ignore_ascii_case(self.positive) {
                return Ok(ZERO_ANGLE + angle);
            }
            if word.eq_ignore_ascii_case(self.negative) {
                return Ok(ZERO_ANGLE - angle);
            }
            let part = parts.next().and_then(|(places, unit, bound)| {
                let part = decimal(word, places)?.checked_mul(unit)?;
                (0..bound).contains(&part).then_some(part)
            });
            angle += part.ok_or_else(|| {
                let Self {
                    positive, negative, ..
                } = self;
                format!("{word:?} is not a part of an angle, nor {positive} or {negative}")
            })?;
        }
    }

    fn print(&self, printer: &mut Printer<'_>) -> Outcome {
        let signed = i64::from(printer.u32()?) - ZERO_ANGLE;
        let direction = if signed < 0 {
            self.negative
        } else {
            self.positive
        };
        let angle = signed.abs();
        ensure(angle <= self.most_degrees * DEGREE, "an angle is too large")?;
        printer.put(format_args!(
            "{} {} {}.{:03} {direction}",
            angle / DEGREE,
            angle % DEGREE / MINUTE,
            angle % MINUTE / SECOND,
            angle % SECOND
        ))
    }
}

fn centimetres(word: &str) -> Result<i64, String> {
    let number = word.strip_suffix(['m', 'M']).unwrap_or(word);
    let length = decimal(number, 2).filter(|length| length.unsigned_abs() <= LARGEST_SIZE as u64);
    length.ok_or_else(|| format!("{word:?} is not a length such as 2.50m"))
}

fn metres(centimetres: i64) -> String {
    let sign = if centimetres < 0 { "-" } else { "" };
    let length = centimetres.abs();
    format!("{sign}{}.{:02}m", length / 100, length % 100)
}

/// A number with up to so many decimal places, in units of the last.
fn decimal(word: &str, places: usize) -> Option<i64> {
    let (whole, fraction) = word.split_once('.').unwrap_or((word, ""));
    if fraction.len() > places || !word.contains(|digit: char| digit.is_ascii_digit()) {
        return None;
    }
    format!("{whole}{fraction:0<places$}").parse().ok()
}
