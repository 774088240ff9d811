//! Reads numbers whose points and commas may mark either thousands or a fraction.

/// What a table as a whole shows about the points and commas in its numbers.
#[derive(Clone, Copy)]
pub struct NumberMarks {
    /// Whether a comma may mark a fraction. Where commas separate cells, it may well mark thousands.
    decimal_commas: bool,
    /// Whether the rest of the file leaves open that a point marks thousands.
    doubtful_points: bool,
    /// The same for a comma.
    doubtful_commas: bool,
    /// The mark that some number shows to stand between thousands, and none to start a fraction.
    thousands: Option<char>,
}

/// Marks that only ever stand between thousands: spaces of several widths, and apostrophes.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

impl NumberMarks {
    /// Judges by all the numbers in a table's text.
    pub fn of(text: &str, separator: u8) -> Self {
        let decimal_commas = separator != b',';
        let commas_mark_fractions = decimal_commas && marks_a_fraction(text, ',');
        // Semicolons come from locales that write thousands with a point.
        let doubtful_points =
            commas_mark_fractions || (separator == b';' && !marks_a_fraction(text, '.'));
        let thousands = thousands_mark(text, separator)
            .filter(|mark| *mark == char::from(separator) || !marks_a_fraction(text, *mark));
        Self {
            thousands,
            decimal_commas,
            doubtful_points,
            doubtful_commas: decimal_commas && !commas_mark_fractions,
        }
    }

    /// Reads a number with marks between its thousands, if it or the table leaves no doubt of that.
    pub fn parse_grouped(self, cell: &str) -> Option<f64> {
        let mark = cell.chars().find(|letter| !letter.is_ascii_digit())?;
        let marks = cell
            .chars()
            .filter(|letter| !letter.is_ascii_digit())
            .count();
        let is_clear = marks > 1 || SPACERS.contains(&mark) || self.thousands == Some(mark);
        if !is_clear {
            return None;
        }
        read_grouped(cell, mark)
    }

    /// Whether a number could be read both as thousands and as a fraction.
    pub fn is_doubtful(self, number: &str) -> bool {
        (self.doubtful_points && may_be_thousands(number, '.'))
            || (self.doubtful_commas && may_be_thousands(number, ','))
    }

    /// Reads a number in which any mark starts the fraction. An error says what is wrong with it.
    pub fn parse(self, cell: &str) -> Result<f64, String> {
        const MINUS_SIGN: char = '\u{2212}';
        if cell.contains(',') && (!self.decimal_commas || cell.contains('.')) {
            return Err(format!(
                "{cell:?} is ambiguous; write it with a decimal point and no comma"
            ));
        }
        let plain = cell.replace(',', ".").replace(MINUS_SIGN, "-");
        match plain.parse::<f64>() {
            Ok(number) if !number.is_nan() => Ok(number),
            _ => Err(format!("{cell:?} is not a number")),
        }
    }
}

/// Reads a number such as `1,240.5`, in which `mark` stands between the thousands.
fn read_grouped(number: &str, mark: char) -> Option<f64> {
    if !matches!(mark, ',' | '.') && !SPACERS.contains(&mark) {
        return None;
    }
    let starts_fraction = |letter: char| matches!(letter, ',' | '.') && letter != mark;
    let (whole, fraction) = number.split_once(starts_fraction).unwrap_or((number, "0"));
    let groups: Vec<&str> = whole.split(mark).collect();
    let [first, middle @ .., last] = &groups[..] else {
        return None;
    };
    // India writes 12,40,500.
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && middle.iter().all(|group| (2..=3).contains(&group.len()))
        && last.len() == 3;
    let whole = groups.concat();
    let are_digits = whole
        .bytes()
        .chain(fraction.bytes())
        .all(|byte| byte.is_ascii_digit());
    if !is_grouped || !are_digits {
        return None;
    }
    format!("{whole}.{fraction}").parse().ok()
}

/// The mark between the thousands of the first number that shows it, as `1,240.5` does.
fn thousands_mark(text: &str, separator: u8) -> Option<char> {
    let shown_by = |cell: &str| {
        let cell = cell.trim();
        let mut marks = cell.chars().filter(|letter| matches!(letter, ',' | '.'));
        let first = marks.next()?;
        // Points alone may be those of an address.
        marks.next().filter(|_| cell.contains(','))?;
        read_grouped(cell, first).map(|_| first)
    };
    if separator == b',' {
        let mut quoted = text.split('"').skip(1).step_by(2);
        return quoted.find_map(shown_by);
    }
    text.split([separator.into(), '"', '\n']).find_map(shown_by)
}

/// Whether the text has a number in which `mark` can only start a fraction.
fn marks_a_fraction(text: &str, mark: char) -> bool {
    text.split(|c: char| !c.is_ascii_digit() && c != mark)
        .filter(|number| number.starts_with(|c: char| c.is_ascii_digit()))
        .any(|number| {
            let marks = number.trim_end_matches(mark).matches(mark).count();
            marks == 1 && !may_be_thousands(number, mark)
        })
}

/// Whether `mark` stands where it would in a number such as 1,200.
fn may_be_thousands(number: &str, mark: char) -> bool {
    number
        .split_once(mark)
        .is_some_and(|(whole, rest)| whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3)
}
