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
}

impl NumberMarks {
    /// Judges by all the numbers in a table's text.
    pub fn of(text: &str, separator: u8) -> Self {
        let decimal_commas = separator != b',';
        let commas_mark_fractions = decimal_commas && marks_a_fraction(text, ',');
        // Semicolons come from locales that write thousands with a point.
        let doubtful_points =
            commas_mark_fractions || (separator == b';' && !marks_a_fraction(text, '.'));
        Self {
            decimal_commas,
            doubtful_points,
            doubtful_commas: decimal_commas && !commas_mark_fractions,
        }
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
