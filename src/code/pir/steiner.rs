//! Codes from Steiner systems S(2, size, points): any two points lie on just one line (Theorem 5).
//!
//! Either the lines are the parts and the points are the parities, or the other way round. Two lines
//! meet in at most one point, so in both cases no two parities share two parts.

use itertools::{Itertools, iproduct, repeat_n};

use super::{PirCode, systematic::from_graph};
use crate::{
    code::{Code, Parameters, check_size},
    error::{Result, error},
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
    /// Every two points are a line.
    Pairs,
    /// Bose's or Skolem's lines of three points.
    Triples,
    /// The points and lines of a finite geometry.
    Space(Space),
}

/// Builds the code of a description. Its parameter `parts` says whether the lines or the points are
/// the parts.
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

    let code = match given.text_or("parts", "lines")? {
        "lines" => system.on_lines(field)?,
        "points" => system.on_points(field)?,
        parts => return Err(error!(Invalid, "parts is lines or points, not {parts:?}")),
    };
    code.into_code()
}

impl Steiner {
    /// The system of this many `points` with `size` on each line, if a construction for it is known.
    pub fn new(points: usize, size: usize) -> Option<Self> {
        if size < 2 || size > points {
            return None;
        }
        let kind = match size {
            2 => Construction::Pairs,
            3 if matches!(points % 6, 1 | 3) => Construction::Triples,
            3 => return None,
            // Over GF(q), an affine line has q points and a projective line has q + 1.
            _ => Construction::Space(
                Space::new(Geometry::Affine, size, points)
                    .or_else(|| Space::new(Geometry::Projective, size - 1, points))?,
            ),
        };
        Some(Self { points, size, kind })
    }

    /// The number of lines, which is known without listing them.
    pub fn line_count(&self) -> usize {
        self.points * (self.points - 1) / (self.size * (self.size - 1))
    }

    /// The code of bound (27): a part for each line and a parity for each point, with
    /// `size + 1` recovery sets.
    pub fn on_lines(&self, field: &Field) -> Result<PirCode> {
        from_graph(field, self.points, &self.lines())
    }

    /// The code of bound (26): a part for each point and a parity for each line.
    fn on_points(&self, field: &Field) -> Result<PirCode> {
        let lines = self.lines();
        let through = |point| lines.iter().positions(|line| line.contains(&point)).collect();
        from_graph(field, lines.len(), &(0..self.points).map(through).collect_vec())
    }

    /// The points of each line. Both the points and the lines are in increasing order.
    pub fn lines(&self) -> Vec<Vec<usize>> {
        let lines = match &self.kind {
            Construction::Pairs => (0..self.points).combinations(2).collect(),
            Construction::Triples => triples(self.points),
            Construction::Space(space) => space.lines(),
        };
        lines.into_iter().update(|line| line.sort_unstable()).sorted().dedup().collect()
    }
}

/// The lines of Bose's system on `3m` points for odd `m`, or of Skolem's on `3m + 1` for even `m`.
///
/// There are three levels of `m` points, and Skolem's system has one more point outside them. The
/// line through two points of one level has their mean, on the next level, as its third.
fn triples(points: usize) -> Vec<Vec<usize>> {
    let m = points / 3;
    let at = |x: usize, level: usize| level % 3 * m + x;
    let mean = |x: usize, y: usize| {
        let sum = (x + y) % m;
        sum / 2 + sum % 2 * m.div_ceil(2)
    };

    let mut lines = Vec::new();
    for ((x, y), level) in iproduct!((0..m).tuple_combinations(), 0..3) {
        lines.push(vec![at(x, level), at(y, level), at(mean(x, y), level + 1)]);
    }

    // Those lines never join `x` on one level to `mean(x, x)` on the next. The following ones do.
    let outside = 3 * m;
    for x in 0..m {
        let own_mean = mean(x, x);
        if own_mean == x {
            lines.push(vec![at(x, 0), at(x, 1), at(x, 2)]);
        } else {
            lines.extend((0..3).map(|level| vec![at(x, level), at(own_mean, level + 1), outside]));
        }
    }
    lines
}

#[derive(Clone, Copy)]
enum Geometry {
    /// A point is a vector whose first coordinate is 1.
    Affine,
    /// A point is a vector whose first nonzero coordinate is 1.
    Projective,
}

/// An affine or projective space over a finite field, in homogeneous coordinates.
#[derive(Clone)]
struct Space {
    geometry: Geometry,
    field: Field,
    /// The length of a point's vector, which is one more than the dimension.
    coordinates: u32,
}

impl Space {
    /// The space over GF(`q`) that has exactly this many `points`, if there is one.
    fn new(geometry: Geometry, q: usize, points: usize) -> Option<Self> {
        let field = Field::new(q as u32).ok()?;
        let count = |coordinates: u32| match geometry {
            Geometry::Affine => q.pow(coordinates - 1),
            Geometry::Projective => (q.pow(coordinates) - 1) / (q - 1),
        };
        let coordinates = (2..).find(|&coordinates| count(coordinates) >= points)?;
        (count(coordinates) == points).then_some(Self { geometry, field, coordinates })
    }

    /// The vector of each point, in lexicographic order.
    fn points(&self) -> Vec<Vec<Element>> {
        let is_point = |vector: &Vec<Element>| match self.geometry {
            Geometry::Affine => vector[0] == 1,
            Geometry::Projective => vector.iter().find(|&&c| c != 0) == Some(&1),
        };
        let elements = 0..self.field.order() as Element;
        let vectors = repeat_n(elements, self.coordinates as usize).multi_cartesian_product();
        vectors.filter(is_point).collect()
    }

    /// The line through each two points, so each line comes several times.
    fn lines(&self) -> Vec<Vec<usize>> {
        let points = self.points();
        let pairs = (0..points.len()).tuple_combinations();
        pairs.map(|(a, b)| self.line_through(&points, a, b)).collect()
    }

    /// The line through `points[a]` and `points[b]`: the second plus each multiple of the first, and
    /// the first itself.
    fn line_through(&self, points: &[Vec<Element>], a: usize, b: usize) -> Vec<usize> {
        let mut line = Vec::new();
        for scale in 0..self.field.order() as Element {
            let mut vector = points[b].clone();
            self.field.add_scaled(&mut vector, scale, &points[a]);
            // In an affine space one of these vectors lies at infinity, and is no point.
            if let Some(point) = self.find_multiple(points, &vector) {
                line.push(point);
            }
        }
        line.push(a);
        line
    }

    /// The index of the one of `points` that is a multiple of `vector`, if any is.
    fn find_multiple(&self, points: &[Vec<Element>], vector: &[Element]) -> Option<usize> {
        let scale = vector.iter().find_map(|&c| self.field.inv(c))?;
        let normalized = vector.iter().map(|&c| self.field.mul(c, scale)).collect();
        points.binary_search(&normalized).ok()
    }
}
