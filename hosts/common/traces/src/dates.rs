//! The times in a usage file, and the calendar months that they are billed by. All are Unix seconds.

use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use std::time::UNIX_EPOCH;

/// In the year 2286. A larger number is milliseconds, or a date without separators.
const LATEST_SECOND: u64 = 10_000_000_000;

/// The start and end of the calendar month in UTC that holds `time`.
pub fn month_around(time: u64) -> Option<(u64, u64)> {
    let time = Timestamp::from_second(time.try_into().ok()?).ok()?;
    let day = Offset::UTC.to_datetime(time).date();
    let start = start_of_day(day.first_of_month())?;
    let end = start_of_day(day.last_of_month().tomorrow().ok()?)?;
    (end < LATEST_SECOND).then_some((start, end))
}

fn start_of_day(day: Date) -> Option<u64> {
    let midnight = day.to_datetime(Time::midnight());
    let time = Offset::UTC.to_timestamp(midnight).ok()?;
    time.as_second().try_into().ok()
}

/// Reads Unix seconds or an RFC 3339 time, which is in UTC unless it has an offset.
pub fn read_time(text: &str) -> Option<u64> {
    if let Ok(seconds) = text.parse() {
        return (seconds < LATEST_SECOND).then_some(seconds);
    }
    // The date's own hyphens are not the sign of an offset.
    let sign = text.rfind(['+', '-']).filter(|at| *at > "2026-01-".len());
    let Some(sign) = sign else {
        return read_as_utc(text);
    };
    let (local, offset) = text.split_at(sign);
    read_as_utc(local)?.checked_add_signed(-read_offset(offset)?.as_secs())
}

/// Reads a date and a time of day. Jiff's parser is not used, because it takes a bare date, and
/// digits without separators, either of which is more likely a mistake in a usage file.
fn read_as_utc(text: &str) -> Option<u64> {
    // Spreadsheets drop the seconds.
    let time = humantime::parse_rfc3339_weak(text)
        .or_else(|_| humantime::parse_rfc3339_weak(&format!("{text}:00")))
        .ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs())
}

/// How far an offset such as `+01:00` or `-0530` is ahead of UTC.
fn read_offset(text: &str) -> Option<SignedDuration> {
    let text = text.replace(':', "");
    if text.len() != "+hhmm".len() {
        return None;
    }
    let signed: i16 = text.parse().ok()?;
    let hours = (signed.abs() / 100) as i8;
    let minutes = (signed.abs() % 100) as i8;
    let clock = Time::new(hours, minutes, 0, 0).ok()?;
    Some(clock.duration_since(Time::midnight()) * i32::from(signed.signum()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn times_keep_their_offsets() {
        for text in [
            "1796080800",
            "2026-11-30 23:20",
            "2026-12-01T00:20:00.000+01:00",
            "2026-11-30T17:50:00-0530",
        ] {
            assert_eq!(super::read_time(text), Some(1_796_080_800), "{text}");
        }
        assert_eq!(
            ["202612200220", "2026-12-20T02:20:00+99:99"].map(super::read_time),
            [None; 2]
        );
    }

    #[test]
    fn an_offset_is_hours_and_minutes_within_a_day() {
        let seconds = |text| super::read_offset(text).map(|offset| offset.as_secs());
        assert_eq!(seconds("+23:59"), Some(86_340));
        assert_eq!(seconds("-00:30"), Some(-1800));
        for text in ["+24:00", "-00:60", "+01", "+01:00:00", "+0a00"] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }

    #[test]
    fn months_follow_the_calendar() {
        let midnight = |day: &str| super::read_time(&format!("{day} 00:00")).unwrap();
        for (start, end) in [
            ("1970-01-01", "1970-02-01"),
            ("2026-12-01", "2027-01-01"),
            ("2028-02-01", "2028-03-01"),
            ("2286-10-01", "2286-11-01"),
        ] {
            let month = (midnight(start), midnight(end));
            assert_eq!(super::month_around(month.0), Some(month), "{start}");
            assert_eq!(super::month_around(month.1 - 1), Some(month), "{start}");
        }
        assert_eq!(super::month_around(midnight("2286-11-01")), None);
        assert_eq!(super::month_around(u64::MAX), None);
    }
}
