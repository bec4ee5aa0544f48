//! Reads the shape of a request's queries from its URL parameters, and checks it against the limits.

use std::ops::Range;

use pirx::{
    field::{Coefficients, Field, Form},
    internal::query::{Encoding, Extent, Kind, MAX_BUCKETS, MAX_FOLD, MAX_SEEDS},
};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::{
    Limits,
    batch::{Column, Cost},
    catalog::{Shard, Version},
    problem::{Problem, within},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
// A misspelt parameter would give the right answer to another question.
#[serde(deny_unknown_fields)]
pub struct ShapeParameters {
    /// `field`: an element is one byte when the order is at most 256, else two, little-endian.
    /// `bits`: eight to a byte, lowest first, each query padded with zeros to a whole byte.
    #[param(value_type = Option<String>, nullable = false, pattern = "^(field|bits)$", default = "field")]
    coefficients: Option<Coefficients>,
    /// Cut each row into this many equal pieces. Coefficient `r·stripes + s` multiplies piece `s`
    /// of row `r`.
    #[param(nullable = false, minimum = 1, default = 1)]
    stripes: Option<usize>,
    /// Give each run of this many words one set of coefficients. An answer is then a piece for each.
    #[param(nullable = false, minimum = 1, default = 1)]
    fold: Option<usize>,
    /// In place of its bits, a query has this many point keys for each stripe.
    #[param(nullable = false, minimum = 1)]
    points: Option<usize>,
    /// A query is a seed and three sets of coefficients, and its answer is three tables of this many sums.
    #[param(nullable = false, minimum = 1)]
    buckets: Option<usize>,
    /// In place of its bits, a query has this many grid keys for each symbol and stripe. It goes with `seeds`.
    #[param(nullable = false, minimum = 1)]
    grid: Option<usize>,
    /// The seeds in each row of a grid key.
    #[param(nullable = false, minimum = 1)]
    seeds: Option<usize>,
    /// A part of the table, or a range such as `0-1`. A query is then one for each, back to back,
    /// and so is its answer.
    #[param(nullable = false, pattern = "^[0-9]+(-[0-9]+)?$", default = "0")]
    parts: Option<String>,
    /// The newest, if none is given.
    #[param(nullable = false)]
    pub version: Option<String>,
}

/// What a request's queries and answers look like.
#[derive(Clone)]
pub struct RequestShape {
    pub field: Field,
    pub encoding: Encoding,
    pub parts: Range<usize>,
    /// For each of `parts`, the rows of all the shards that the request spans.
    pub extents: Vec<Extent>,
    pub cost: Cost,
}

/// Where one part's bytes lie in each query of a request, and in each answer.
pub struct PartColumns {
    pub query: Column,
    pub answer: Column,
}

impl ShapeParameters {
    /// What these parameters ask of `version`, or of one `shard` of it. Fails if they are malformed or
    /// past `limits`.
    pub fn shape(
        &self,
        version: &Version,
        shard: Option<usize>,
        limits: &Limits,
    ) -> Result<RequestShape, Problem> {
        let encoding = self.encoding(limits)?;
        let parts = self.parts(version.parts())?;
        let mut extents = Vec::new();
        for part in parts.clone() {
            extents.push(extent_of(version.select(shard, part)?, part, encoding)?);
        }

        let cost = Cost::of(encoding, version.field(), &extents);
        Ok(RequestShape { field: version.field().clone(), encoding, parts, extents, cost })
    }

    /// How the queries are written.
    fn encoding(&self, limits: &Limits) -> Result<Encoding, Problem> {
        let stripes = count("stripes", self.stripes.unwrap_or(1), limits.stripes, "stripes")?;
        let fold = count("fold", self.fold.unwrap_or(1), MAX_FOLD, "words in a fold")?;
        let form = Form::new(self.coefficients.unwrap_or_default(), stripes);
        let of_kinds = [
            ("points", self.points, limits.body_bytes, "point keys a stripe"),
            ("buckets", self.buckets, MAX_BUCKETS, "buckets in a table"),
            ("grid", self.grid, limits.body_bytes, "grid keys a stripe"),
            ("seeds", self.seeds, MAX_SEEDS, "seeds in a row"),
        ];
        let mut given = Vec::new();
        for (name, value, most, what) in of_kinds {
            if let Some(value) = value {
                given.push((name, count(name, value, most, what)?));
            }
        }

        let malformed = |cause: pirx::Error| Problem::Malformed(cause.to_string());
        let kind = Kind::from_parameters(&given).map_err(malformed)?;
        let encoding = Encoding { form, fold, kind };
        encoding.check().map_err(malformed)?;
        Ok(encoding)
    }

    /// The parts that are asked for, of the `held` parts that the table has.
    fn parts(&self, held: usize) -> Result<Range<usize>, Problem> {
        let text = self.parts.as_deref().unwrap_or("0");
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.parse(), last.parse()) {
            (Ok(first), Ok(last)) if first <= last && last < held => Ok(first..last + 1),
            _ => Err(Problem::Malformed(format!(
                "parts is {text:?}: it must be a part, or a range of them, within 0-{}",
                held - 1
            ))),
        }
    }
}

/// The `value` of the parameter `name`, if it is from 1 to `most`. `what` is what it counts.
fn count(name: &str, value: usize, most: usize, what: &str) -> Result<usize, Problem> {
    if value == 0 {
        return Err(Problem::Malformed(format!("{name} is 0: it must be from 1 to {most}")));
    }
    within(most, value, what)?;
    Ok(value)
}

/// The rows of all these `shards` of `part` together. Fails if a query in `encoding` cannot span them.
fn extent_of(shards: &[Shard], part: usize, encoding: Encoding) -> Result<Extent, Problem> {
    if shards.len() > 1 && !encoding.is_plain() {
        return Err(Problem::Malformed(format!(
            "only plain dense queries can span this share's {} shards: use the routes under shards/",
            shards.len()
        )));
    }
    let words = shards.iter().map(|shard| shard.extent.words).sum();
    let fold = encoding.fold;
    if fold > words {
        return Err(Problem::Malformed(format!(
            "fold is {fold}, and part {part} has only {words} words here"
        )));
    }
    Ok(Extent { words, ..shards[0].extent })
}

impl RequestShape {
    /// The sum of `bytes` over the parts. It saturates, since the request chooses every factor.
    fn total(&self, bytes: impl Fn(Extent) -> usize) -> usize {
        self.extents.iter().map(|&extent| bytes(extent)).fold(0, usize::saturating_add)
    }

    /// The length of one query, over all the parts.
    pub fn query_bytes(&self) -> usize {
        self.total(|extent| self.encoding.query_bytes(&self.field, extent))
    }

    /// The length of one answer, over all the parts.
    pub fn answer_bytes(&self) -> usize {
        self.total(|extent| self.encoding.answer_bytes(&self.field, extent.row_bytes))
    }

    /// For each part, where its bytes lie in a query, and where in an answer.
    pub fn columns(&self) -> impl Iterator<Item = PartColumns> {
        let mut query = Column { pitch: self.query_bytes(), bytes: 0..0 };
        let mut answer = Column { pitch: self.answer_bytes(), bytes: 0..0 };
        self.extents.iter().map(move |&extent| {
            query = query.followed_by(self.encoding.query_bytes(&self.field, extent));
            answer = answer.followed_by(self.encoding.answer_bytes(&self.field, extent.row_bytes));
            PartColumns { query: query.clone(), answer: answer.clone() }
        })
    }

    /// The extra memory that a body of `body_bytes` takes, for its answers and for what its keys expand
    /// to. Fails if the body is not whole queries, or is past `limits`.
    pub fn working_bytes(&self, body_bytes: usize, limits: &Limits) -> Result<usize, Problem> {
        let query_bytes = self.query_bytes();
        if body_bytes == 0 || !body_bytes.is_multiple_of(query_bytes) {
            return Err(Problem::Malformed(format!(
                "the body has {body_bytes} bytes: it must be one or more queries of {query_bytes} bytes each ({})",
                self.describe()
            )));
        }
        let count = body_bytes / query_bytes;
        within(limits.queries, count, "queries in the request")?;

        let each = self.total(|extent| self.encoding.charge(&self.field, extent));
        within(limits.body_bytes, each, "bytes in a query once its keys are expanded")?;
        let charged = count.saturating_mul(each);
        within(limits.expanded_bytes(), charged, "bytes of queries once their keys are expanded")?;
        let reply_bytes = count.saturating_mul(self.answer_bytes());
        within(limits.reply_bytes, reply_bytes, "bytes in the reply")?;

        // Keys are expanded a batch at a time, so a request is charged for no more of that than a body may hold.
        Ok(charged.min(limits.body_bytes).saturating_sub(body_bytes) + reply_bytes)
    }

    /// The parameters that set a query's length, as text for an error message.
    pub fn describe(&self) -> String {
        let Encoding { form: Form { coefficients, stripes, .. }, fold, kind } = self.encoding;
        let rows: Vec<_> = self.extents.iter().map(|e| (e.words * e.symbols).to_string()).collect();
        let own = kind.parameters().into_iter().map(|(name, value)| format!(", {name} = {value}"));
        let what = format!("{coefficients} coefficients{}", own.collect::<String>());
        let fold = if fold > 1 { format!(", fold = {fold}") } else { String::new() };
        format!("{what}, rows = {}, stripes = {stripes}{fold}", rows.join(" + "))
    }

    /// Refuses `queries` unless each is valid on every part.
    pub fn validate(&self, queries: &[u8]) -> Result<(), Problem> {
        let columns: Vec<_> = self.columns().map(|columns| columns.query.bytes).collect();
        for (index, query) in queries.chunks(self.query_bytes()).enumerate() {
            for (bytes, &extent) in columns.iter().zip(&self.extents) {
                let valid = self.encoding.validate(&self.field, extent, &query[bytes.clone()]);
                valid.map_err(|cause| Problem::Malformed(format!("query {index}: {cause}")))?;
            }
        }
        Ok(())
    }
}
