//! Descriptions of codes, `family:name=value,...`, and the register of families.
//!
//! [`build`] finds the [`Family`] by its name, and hands it the [`Parameters`]. Each folder of codes
//! lists its families in a constant `FAMILIES`, and [`families`] joins those lists.

use itertools::Itertools;

use super::{Code, MAX_SERVERS, classic, mrlrc, pir, regenerating};
use crate::{
    error::{Result, ensure, error},
    field::{Element, Field},
};

/// The largest count in a description. It is small enough that a product of three cannot overflow.
const MAX_COUNT: usize = 1 << 20;
const MAX_DESCRIPTION_BYTES: usize = 8192;
/// How deeply a description may nest codes. Each level at least doubles the length, so a deeper
/// code would have too many servers.
const MAX_DEPTH: usize = MAX_SERVERS.ilog2() as usize;

/// A family of codes: its name in descriptions such as `rs:n=5,k=2`, and the function that builds
/// one. A stored description must give the same generator for ever.
pub(crate) struct Family {
    pub name: &'static str,
    /// A description that works over `gf256`, for error messages and tests.
    pub example: &'static str,
    pub build: fn(&Field, &mut Parameters) -> Result<Code>,
}

/// Every family, in the order that error messages list them.
pub(crate) fn families() -> impl Iterator<Item = &'static Family> {
    [classic::FAMILIES, pir::FAMILIES, mrlrc::FAMILIES, regenerating::FAMILIES]
        .into_iter()
        .flatten()
}

/// The code over `field` that `description` names. White space in it is ignored.
pub(super) fn build(description: &str, field: &Field) -> Result<Code> {
    ensure!(
        description.len() <= MAX_DESCRIPTION_BYTES,
        Invalid,
        "the code's description is longer than the limit of {MAX_DESCRIPTION_BYTES} bytes"
    );

    let description: String = description.split_whitespace().collect();
    let (name, parameters) = description.split_once(':').unwrap_or((&description, ""));
    let family = find_family(name)?;
    let code = Parameters::parse(parameters, family.example)
        .and_then(|parameters| parameters.build(family, field))
        .map_err(|e| e.context(format!("code {description:?} over {field}")))?;
    Ok(Code { description, ..code })
}

fn find_family(name: &str) -> Result<&'static Family> {
    families().find(|family| family.name == name).ok_or_else(|| {
        let names = families().map(|family| family.name).join(", ");
        error!(Invalid, "there is no code family {name:?}; there are {names} and matrix:FILE")
    })
}

/// The `name=value` pairs of a code's description. A family takes each as it reads it, and any that
/// are left over are an error.
pub(crate) struct Parameters<'a> {
    /// The parameters that have not been taken yet.
    left: Vec<Parameter<'a>>,
    /// The family's example, which errors show.
    example: &'static str,
}

/// One `name=value` of a description.
#[derive(Clone, Copy)]
struct Parameter<'a> {
    name: &'a str,
    value: &'a str,
}

impl Parameter<'_> {
    /// This parameter as the inner code called `outer` sees it, if it is that code's: within `u`,
    /// `u.r=1` is `r=1`.
    fn within(self, outer: &str) -> Option<Self> {
        let name = self.name.strip_prefix(outer)?.strip_prefix('.')?;
        Some(Self { name, value: self.value })
    }
}

impl<'a> Parameters<'a> {
    fn parse(text: &'a str, example: &'static str) -> Result<Self> {
        let mut left = Vec::new();
        for pair in text.split_terminator(',') {
            let (name, value) = pair
                .split_once('=')
                .ok_or_else(|| error!(Invalid, "{pair:?} is not name=value, as in {example}"))?;
            left.push(Parameter { name, value });
        }

        if let Some(name) = left.iter().map(|given| given.name).duplicates().next() {
            return Err(error!(Invalid, "{name:?} is given twice"));
        }
        Ok(Self { left, example })
    }

    /// Has `family` build its code, and refuses any parameter that it did not take.
    fn build(mut self, family: &Family, field: &Field) -> Result<Code> {
        let code = (family.build)(field, &mut self)?;
        if let Some(Parameter { name, .. }) = self.left.first() {
            return Err(error!(Invalid, "{name:?} is not a parameter; try {}", self.example));
        }
        Ok(code)
    }

    /// Whether the parameter `name` is given and not yet taken.
    pub fn has(&self, name: &str) -> bool {
        self.left.iter().any(|given| given.name == name)
    }

    /// Takes the parameter `name` as it is written.
    pub fn text(&mut self, name: &str) -> Result<&'a str> {
        match self.left.iter().position(|given| given.name == name) {
            Some(index) => Ok(self.left.remove(index).value),
            None => Err(error!(Invalid, "{name} is missing, as in {}", self.example)),
        }
    }

    /// Like [`Self::text`], but gives `default` if the parameter is missing.
    pub fn text_or(&mut self, name: &str, default: &'a str) -> Result<&'a str> {
        if self.has(name) { self.text(name) } else { Ok(default) }
    }

    /// Takes the parameter `name` as a whole number.
    pub fn count(&mut self, name: &str) -> Result<usize> {
        parse_count(name, self.text(name)?)
    }

    /// Like [`Self::count`], but gives `default` if the parameter is missing.
    pub fn count_or(&mut self, name: &str, default: usize) -> Result<usize> {
        if self.has(name) { self.count(name) } else { Ok(default) }
    }

    /// Takes the parameter `name` as one or more counts, written `2/3/3`.
    pub fn counts(&mut self, name: &str) -> Result<Vec<usize>> {
        self.text(name)?.split('/').map(|text| parse_count(name, text)).collect()
    }

    /// Takes the parameter `name` as one or more elements of `field`, written `1/0/7`.
    pub fn elements(&mut self, name: &str, field: &Field) -> Result<Vec<Element>> {
        let element = |count| field.element(count as u64).map_err(|e| e.context(name));
        self.counts(name)?.into_iter().map(element).collect()
    }

    /// Takes the parameter `name` as a code over `field`, written `u=rm,u.r=1,u.m=4` if `name` is `u`.
    pub fn code(&mut self, name: &str, field: &Field) -> Result<Code> {
        ensure!(
            self.left.iter().all(|given| given.name.matches('.').count() <= MAX_DEPTH),
            Invalid,
            "codes lie within codes more deeply than the limit of {MAX_DEPTH}"
        );
        let family = find_family(self.text(name)?)?;

        let inner = Self {
            left: self.left.iter().filter_map(|given| given.within(name)).collect(),
            example: family.example,
        };
        self.left.retain(|given| given.within(name).is_none());
        inner.build(family, field).map_err(|e| e.context(name))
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
