//! Descriptions of codes, `family:name=value,...`, and the register of families.

use itertools::Itertools;

use super::{Code, MAX_SERVERS, classic, mrlrc, pir, regenerating};
use crate::{
    error::{Result, ensure, error},
    field::{Element, Field},
};

/// No count in a description is larger, so a product of three cannot overflow.
const MAX_COUNT: usize = 1 << 20;
const MAX_DESCRIPTION_BYTES: usize = 8192;
/// A code is at least twice as long as one within it, so none that fits lies deeper.
const MAX_DEPTH: usize = MAX_SERVERS.ilog2() as usize;

/// A family of codes: its name in descriptions such as `rs:n=5,k=2`, and the function that builds
/// one. A stored description must give the same generator for ever.
pub(crate) struct Family {
    pub name: &'static str,
    /// A description that works over `gf256`, for error messages and tests.
    pub example: &'static str,
    pub build: fn(&Field, &mut Parameters) -> Result<Code>,
}

pub(crate) fn families() -> impl Iterator<Item = &'static Family> {
    [classic::FAMILIES, pir::FAMILIES, mrlrc::FAMILIES, regenerating::FAMILIES]
        .into_iter()
        .flatten()
}

pub(super) fn build(description: &str, field: &Field) -> Result<Code> {
    ensure!(
        description.len() <= MAX_DESCRIPTION_BYTES,
        Invalid,
        "the code's description is longer than the limit of {MAX_DESCRIPTION_BYTES} bytes"
    );
    let description: String = description.split_whitespace().collect();
    let (name, parameters) = description.split_once(':').unwrap_or((&description, ""));
    let family = family(name)?;
    let code = Parameters::parse(parameters, family.example)
        .and_then(|parameters| parameters.build(family, field))
        .map_err(|e| e.context(format!("code {description:?} over {field}")))?;
    Ok(Code { description, ..code })
}

fn family(name: &str) -> Result<&'static Family> {
    families().find(|family| family.name == name).ok_or_else(|| {
        let names = families().map(|family| family.name).join(", ");
        error!(Invalid, "there is no code family {name:?}; there are {names} and matrix:FILE")
    })
}

/// The `name=value` pairs of a code's description. A family takes each as it reads it, and any that
/// are left over are an error.
pub(crate) struct Parameters<'a> {
    left: Vec<(&'a str, &'a str)>,
    example: &'static str,
}

impl<'a> Parameters<'a> {
    fn parse(text: &'a str, example: &'static str) -> Result<Self> {
        let pair = |pair: &'a str| {
            pair.split_once('=')
                .ok_or_else(|| error!(Invalid, "{pair:?} is not name=value, as in {example}"))
        };
        let left: Vec<_> = text.split_terminator(',').map(pair).try_collect()?;
        match left.iter().map(|(name, _)| name).duplicates().next() {
            Some(name) => Err(error!(Invalid, "{name:?} is given twice")),
            None => Ok(Self { left, example }),
        }
    }

    /// Whether the parameter `name` is given and not yet taken.
    pub fn has(&self, name: &str) -> bool {
        self.left.iter().any(|&(given, _)| given == name)
    }

    pub fn text(&mut self, name: &str) -> Result<&'a str> {
        match self.left.iter().position(|&(given, _)| given == name) {
            Some(index) => Ok(self.left.remove(index).1),
            None => Err(error!(Invalid, "{name} is missing, as in {}", self.example)),
        }
    }

    pub fn count(&mut self, name: &str) -> Result<usize> {
        parse_count(name, self.text(name)?)
    }

    pub fn count_or(&mut self, name: &str, default: usize) -> Result<usize> {
        if self.has(name) { self.count(name) } else { Ok(default) }
    }

    /// Takes the parameter `name` as one or more counts, written `2/3/3`.
    pub fn counts(&mut self, name: &str) -> Result<Vec<usize>> {
        self.text(name)?.split('/').map(|text| parse_count(name, text)).collect()
    }

    /// Takes the parameter `name` as a code over `field`, written `u=rm,u.r=1,u.m=4` if `name` is `u`.
    pub fn code(&mut self, name: &str, field: &Field) -> Result<Code> {
        ensure!(
            self.left.iter().all(|(given, _)| given.matches('.').count() <= MAX_DEPTH),
            Invalid,
            "codes lie within codes more deeply than the limit of {MAX_DEPTH}"
        );
        let family = family(self.text(name)?)?;
        let inner = |given: &'a str| given.strip_prefix(name)?.strip_prefix('.');
        let left = self.left.iter().filter_map(|&(given, text)| Some((inner(given)?, text)));
        let parameters = Self { left: left.collect(), example: family.example };
        self.left.retain(|&(given, _)| inner(given).is_none());
        parameters.build(family, field).map_err(|e| e.context(name))
    }

    fn build(mut self, family: &Family, field: &Field) -> Result<Code> {
        let code = (family.build)(field, &mut self)?;
        self.finish().map(|()| code)
    }

    /// Takes the parameter `name` as one or more elements of `field`, written `1/0/7`.
    pub fn elements(&mut self, name: &str, field: &Field) -> Result<Vec<Element>> {
        let element = |count| field.element(count as u64).map_err(|e| e.context(name));
        self.counts(name)?.into_iter().map(element).collect()
    }

    fn finish(self) -> Result<()> {
        match self.left.first() {
            Some((name, _)) => {
                Err(error!(Invalid, "{name:?} is not a parameter; try {}", self.example))
            }
            None => Ok(()),
        }
    }
}

fn parse_count(name: &str, text: &str) -> Result<usize> {
    text.parse().ok().filter(|&count| count <= MAX_COUNT).ok_or_else(|| {
        error!(
            Invalid,
            "{name} is {text:?}, but must be a whole number within the limit of {MAX_COUNT}"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_fails, code};

    #[test]
    fn every_example_builds_and_describes_itself() {
        for family in families() {
            assert_eq!(code(family.example, 256).to_string(), family.example);
        }
    }

    #[test]
    fn codes_nest_only_as_deeply_as_their_length_allows() {
        let nested = |depth: usize| {
            let outer =
                (1..depth).map(|level| format!("{}u=uuv,", "u.".repeat(level - 1))).join("");
            format!("uuv:{outer}{0}u=replica,{0}u.n=1", "u.".repeat(depth - 1))
        };
        assert_eq!(code(&nested(8), 2).servers(), 256);
        assert_fails(build(&nested(9), &Field::default()), "more deeply than the limit of 8");
    }

    #[test]
    fn a_bad_description_says_why() {
        for (description, cause) in [
            ("lt:n=4", "there are rs, replica"),
            ("rs:n=4", "k is missing"),
            ("rs:n=4,k=2,m=1", "\"m\" is not a parameter"),
            ("rs:n=4,k=2,k=3", "given twice"),
            ("rs:n=4,k=two", "whole number"),
            ("rs:4,2", "not name=value"),
            ("rs:n=2,k=3", "k must be from 1 to n"),
            ("rs:n=1000,k=3", "the limit is 256"),
        ] {
            assert_fails(build(description, &Field::default()), cause);
        }
    }
}
