//! Polynomial arithmetic over GF(p) without tables, to choose a field's modulus and fill its tables.

/// GF(p)\[x\] modulo a monic polynomial of degree `m`. Polynomials are integers in base `p`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct QuotientRing {
    pub p: u32,
    pub m: u32,
    pub modulus: u32,
}

impl QuotientRing {
    /// The ring modulo the Conway polynomial of degree `m` over GF(`p`). By definition that is the
    /// first in Conway's order that is primitive and whose root's norms are roots of the subfields'
    /// Conway polynomials.
    pub fn conway(p: u32, m: u32) -> Self {
        let subfields: Vec<_> =
            (1..m).filter(|&d| m.is_multiple_of(d)).map(|d| Self::conway(p, d)).collect();
        (1..p.pow(m))
            .map(|rank| Self::in_conway_order(p, m, rank))
            .find(|ring| {
                subfields.iter().all(|subfield| ring.is_compatible_with(subfield))
                    && ring.is_generator(ring.x())
            })
            .expect("every finite field has a Conway polynomial")
    }

    /// The ring modulo the monic polynomial of degree `m` that has the place `rank` in Conway's
    /// order. That order is lexicographic, once every other coefficient is negated.
    fn in_conway_order(p: u32, m: u32, rank: u32) -> Self {
        let mut modulus = p.pow(m);
        for i in 0..m {
            let place = p.pow(i);
            let digit = rank / place % p;
            let coefficient = if (m - i) % 2 == 1 { (p - digit) % p } else { digit };
            modulus += coefficient * place;
        }
        Self { p, m, modulus }
    }

    /// Whether the norm of `x` down to `subfield` is a root of that subfield's modulus.
    fn is_compatible_with(&self, subfield: &Self) -> bool {
        let norm = self.pow(self.x(), (self.order() - 1) / (subfield.order() - 1));
        self.evaluate(subfield.modulus, norm) == 0
    }

    /// The polynomial `x`, which in this ring is a root of the modulus.
    fn x(&self) -> u32 {
        self.times_x(1)
    }

    pub fn order(&self) -> u32 {
        self.p.pow(self.m)
    }

    /// A monic proper factor of the modulus, by trial division.
    pub fn factor(&self) -> Option<u32> {
        (1..=self.m / 2).find_map(|m| {
            let lowest = self.p.pow(m);
            (lowest..2 * lowest).find(|&modulus| {
                // A polynomial's value at `x` in a ring is its remainder by that ring's modulus.
                let divisor = Self { p: self.p, m, modulus };
                divisor.evaluate(self.modulus, divisor.x()) == 0
            })
        })
    }

    /// The least generator of the multiplicative group. The modulus must be irreducible.
    pub fn generator(&self) -> u32 {
        (1..self.order())
            .find(|&a| self.is_generator(a))
            .expect("a finite field's multiplicative group is cyclic")
    }

    /// Whether the powers of `a` are all the nonzero elements.
    fn is_generator(&self, a: u32) -> bool {
        let period = self.order() - 1;
        self.pow(a, period) == 1
            && prime_factors(period).iter().all(|prime| self.pow(a, period / prime) != 1)
    }

    #[inline]
    pub fn add(&self, a: u32, b: u32) -> u32 {
        match (self.p, self.m) {
            (2, _) => a ^ b,
            // If the sum is below `p`, the difference wraps round and is the larger.
            (p, 1) => (a + b).min((a + b).wrapping_sub(p)),
            _ => self.add_multiple(a, 1, b),
        }
    }

    /// `a + scale · b`, for `scale` in GF(p).
    fn add_multiple(&self, mut a: u32, scale: u32, mut b: u32) -> u32 {
        if self.p == 2 {
            return a ^ (scale * b);
        }
        let mut sum = 0;
        let mut place = 1;
        while a | b != 0 {
            sum += (a % self.p + scale * (b % self.p)) % self.p * place;
            a /= self.p;
            b /= self.p;
            place *= self.p;
        }
        sum
    }

    /// `a · x`: the digits move up, and the one that overflows is reduced by the modulus.
    fn times_x(&self, a: u32) -> u32 {
        let top_place = self.p.pow(self.m - 1);
        let minus_top = (self.p - a / top_place) % self.p;
        self.add_multiple(a % top_place * self.p, minus_top, self.modulus - self.order())
    }

    pub fn mul(&self, mut a: u32, mut b: u32) -> u32 {
        let mut product = 0;
        loop {
            product = self.add_multiple(product, b % self.p, a);
            b /= self.p;
            if b == 0 {
                return product;
            }
            a = self.times_x(a);
        }
    }

    fn pow(&self, a: u32, exponent: u32) -> u32 {
        (0..u32::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, a) } else { square }
        })
    }

    /// The value in this ring of a polynomial over GF(p), by Horner's rule.
    fn evaluate(&self, polynomial: u32, at: u32) -> u32 {
        if polynomial == 0 {
            return 0;
        }
        let higher_terms = self.evaluate(polynomial / self.p, at);
        self.add(self.mul(higher_terms, at), polynomial % self.p)
    }
}

/// The distinct primes that divide `n`, in order.
pub(super) fn prime_factors(mut n: u32) -> Vec<u32> {
    let mut primes = Vec::new();
    for p in 2..=n.isqrt() {
        if n.is_multiple_of(p) {
            primes.push(p);
            while n.is_multiple_of(p) {
                n /= p;
            }
        }
    }
    if n > 1 {
        primes.push(n);
    }
    primes
}
