//! Arithmetic on one variable, `x`.

use engine::prelude::*;

/// Bounds the depth of the parser's calls.
const MAX_LENGTH: usize = 500;

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

const UNARY: [(&str, Unary); 10] = [
    ("abs", f64::abs),
    ("ceil", f64::ceil),
    ("cos", f64::cos),
    ("exp", f64::exp),
    ("floor", f64::floor),
    ("ln", f64::ln),
    ("log10", f64::log10),
    ("sin", f64::sin),
    ("sqrt", f64::sqrt),
    ("tan", f64::tan),
];
const BINARY: [(&str, Binary); 3] = [("max", f64::max), ("min", f64::min), ("pow", f64::powf)];
/// From the loosest to the tightest. All group from the left.
const OPERATORS: [&[(char, Binary)]; 3] = [
    &[('+', |a, b| a + b), ('-', |a, b| a - b)],
    &[('*', |a, b| a * b), ('/', |a, b| a / b), ('%', |a, b| a % b)],
    &[('^', f64::powf)],
];

pub enum Formula {
    Number(f64),
    Variable,
    Unary(Unary, Box<Self>),
    Binary(Binary, Box<[Self; 2]>),
}

impl Formula {
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MAX_LENGTH {
            return Err(format!("a formula has at most {MAX_LENGTH} characters").into());
        }
        let mut parser = Parser(text);
        parser.chain(0).filter(|_| parser.0.trim().is_empty()).ok_or_else(|| {
            let names = UNARY.iter().map(|it| it.0).chain(BINARY.iter().map(|it| it.0));
            Diagnostic::new(format!("cannot read the formula at `{}`", parser.0.trim())).help(
                format!(
                    "it may have numbers, x, pi, e, + - * / % ^ and {}",
                    Vec::from_iter(names).join(", ")
                ),
            )
        })
    }

    pub fn at(&self, x: f64) -> f64 {
        match self {
            Self::Number(number) => *number,
            Self::Variable => x,
            Self::Unary(function, operand) => function(operand.at(x)),
            Self::Binary(function, operands) => function(operands[0].at(x), operands[1].at(x)),
        }
    }
}

/// The text that is left.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn eat(&mut self, sign: char) -> Option<()> {
        self.0 = self.0.trim_start().strip_prefix(sign)?;
        Some(())
    }

    fn chain(&mut self, level: usize) -> Option<Formula> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand() };
        let mut left = self.chain(level + 1)?;
        while let Some(&(_, function)) = operators.iter().find(|it| self.eat(it.0).is_some()) {
            left = Formula::Binary(function, Box::new([left, self.chain(level + 1)?]));
        }
        Some(left)
    }

    fn between(&mut self, open: char, close: char) -> Option<Formula> {
        self.eat(open)?;
        self.chain(0).filter(|_| self.0.trim_start().starts_with(close))
    }

    fn operand(&mut self) -> Option<Formula> {
        if self.eat('-').is_some() {
            return Some(Formula::Unary(|number| -number, Box::new(self.operand()?)));
        }
        let text = self.0.trim_start();
        let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '.');
        let (word, rest) = text.split_at(end.unwrap_or(text.len()));
        self.0 = rest;
        let formula = if word.is_empty() {
            self.between('(', ')')?
        } else if let Some(&(_, function)) = UNARY.iter().find(|it| it.0 == word) {
            Formula::Unary(function, Box::new(self.between('(', ')')?))
        } else if let Some(&(_, function)) = BINARY.iter().find(|it| it.0 == word) {
            Formula::Binary(function, Box::new([self.between('(', ',')?, self.between(',', ')')?]))
        } else {
            return match word {
                "x" => Some(Formula::Variable),
                "pi" => Some(Formula::Number(std::f64::consts::PI)),
                "e" => Some(Formula::Number(std::f64::consts::E)),
                _ => word.parse().map(Formula::Number).inspect_err(|_| self.0 = text).ok(),
            };
        };
        self.eat(')').map(|()| formula)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_in_arithmetic_and_slips_are_refused() {
        for (text, value) in
            [("10 + min(90, 10*x)", 30.0), ("2*3^x - 8/2/2", 16.0), ("-(x - abs(-5)) % 2", 1.0)]
        {
            assert_eq!(Formula::parse(text).unwrap().at(2.0), value, "{text}");
        }
        for text in ["1 +", "(x", "min(1)", "y", "1 2", "@1", "é", &"(".repeat(MAX_LENGTH)] {
            assert!(Formula::parse(text).is_err(), "{text}");
        }
    }
}
