//! Codes from Steiner systems S(2, size, points): any two points lie on just one line (Theorem 5).

use itertools::{Itertools, iproduct};

use super::{PirCode, systematic::from_graph};
use crate::{
    code::{Code, Parameters, check_size},
    error::{Result, ensure, error},
    field::{Element, Field},
};

/// A Steiner system that pirx can construct.
#[derive(Clone)]
pub(crate) struct Steiner {
    pub points: usize,
    /// The number of points on each line.
    pub size: usize,
    kind: Construction,
}

#[derive(Clone)]
enum Construction {
    Pairs,
    Triples,
    /// The lines of an affine or projective space over `field`, whose points have `coordinates` coordinates.
    Space {
        field: Field,
        coordinates: u32,
        affine: bool,
    },
}

pub(super) fn build(field: &Field, given: &mut Parameters) -> Result<Code> {
    let points = given.count("points")?;
    let size = given.count("size")?;
    check_size(points, points)?;
    let system = Steiner::new(points, size).ok_or_else(|| {
        error!(
            Invalid,
            "no Steiner system of {points} points with {size} on a line is known to pirx; there are size=2, size=3 with 6m+1 or 6m+3 points, and for a prime power q, size=q with q^d points and size=q+1 with 1+q+…+q^d"
        )
    })?;
    let length = points + system.line_count();
    check_size(length, length)?;
    let parts = if given.has("parts") { given.text("parts")? } else { "lines" };
    ensure!(
        matches!(parts, "lines" | "points"),
        Invalid,
        "parts is lines or points, not {parts:?}"
    );
    if parts == "lines" { system.on_lines(field) } else { system.on_points(field) }?.into_code()
}

impl Steiner {
    pub fn new(points: usize, size: usize) -> Option<Self> {
        let space = |q: usize, affine: bool| {
            let field = Field::new(q as u32).ok()?;
            let count = |c: u32| if affine { q.pow(c - 1) } else { (q.pow(c) - 1) / (q - 1) };
            let coordinates = (2..).find(|&c| count(c) >= points)?;
            (count(coordinates) == points).then_some(Construction::Space {
                field,
                coordinates,
                affine,
            })
        };
        let kind = match size {
            _ if size < 2 || size > points => return None,
            2 => Construction::Pairs,
            3 => matches!(points % 6, 1 | 3).then_some(Construction::Triples)?,
            _ => space(size, true).or_else(|| space(size - 1, false))?,
        };
        Some(Self { points, size, kind })
    }

    pub fn line_count(&self) -> usize {
        self.points * (self.points - 1) / (self.size * (self.size - 1))
    }

    /// The code of bound (27): a part for each line and a parity for each point, with
    /// `size + 1` recovery sets.
    pub fn on_lines(&self, field: &Field) -> Result<PirCode> {
        from_graph(field, self.points, &self.lines())
    }

    /// Bound (26): a part for each point and a parity for each line.
    fn on_points(&self, field: &Field) -> Result<PirCode> {
        let lines = self.lines();
        let through = |point| lines.iter().positions(|line| line.contains(&point)).collect();
        from_graph(field, lines.len(), &(0..self.points).map(through).collect_vec())
    }

    /// Each line's points, all in increasing order.
    pub fn lines(&self) -> Vec<Vec<usize>> {
        let lines = match &self.kind {
            Construction::Pairs => (0..self.points).combinations(2).collect(),
            Construction::Triples => triples(self.points),
            Construction::Space { field, coordinates, affine } => {
                space(field, *coordinates, *affine)
            }
        };
        lines.into_iter().update(|line| line.sort_unstable()).sorted().dedup().collect()
    }
}

/// Bose's system on `3m` points for odd `m`, and Skolem's on `3m + 1` for even `m`. The points lie
/// on three levels, and two on one level are completed by their mean on the next.
fn triples(points: usize) -> Vec<Vec<usize>> {
    let m = points / 3;
    let at = |x: usize, level: usize| level % 3 * m + x;
    let mean = |x: usize, y: usize| {
        let sum = (x + y) % m;
        sum / 2 + sum % 2 * m.div_ceil(2)
    };
    let pairs = iproduct!((0..m).tuple_combinations(), 0..3);
    let mut lines =
        pairs.map(|((x, y), l)| vec![at(x, l), at(y, l), at(mean(x, y), l + 1)]).collect_vec();
    for x in 0..m {
        match mean(x, x) {
            same if same == x => lines.push(vec![at(x, 0), at(x, 1), at(x, 2)]),
            other => lines.extend((0..3).map(|l| vec![at(x, l), at(other, l + 1), 3 * m])),
        }
    }
    lines
}

/// The line through each two points. A point is a vector that leads with 1, which in an affine
/// space is its first coordinate.
fn space(field: &Field, coordinates: u32, affine: bool) -> Vec<Vec<usize>> {
    let elements = 0..field.order() as Element;
    let vectors =
        itertools::repeat_n(elements.clone(), coordinates as usize).multi_cartesian_product();
    let leads = |v: &Vec<Element>| v.iter().find(|&&c| c != 0 || affine) == Some(&1);
    let points = vectors.filter(leads).collect_vec();
    let place = |v: Vec<Element>| {
        let scale = v.iter().find_map(|&c| field.inv(c))?;
        points.binary_search(&v.iter().map(|&c| field.mul(c, scale)).collect()).ok()
    };
    let line = |(a, b): (usize, usize)| {
        let combination = |scale| {
            let mut sum = points[b].clone();
            field.add_scaled(&mut sum, scale, &points[a]);
            sum
        };
        elements.clone().map(combination).filter_map(place).chain([a]).collect()
    };
    (0..points.len()).tuple_combinations().map(line).collect()
}
