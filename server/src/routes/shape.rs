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
    catalog::Version,
    problem::{Problem, within},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
// A misspelt parameter would give the right answer to another question.
#[serde(deny_unknown_fields)]
pub struct Parameters {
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
pub struct Asked {
    pub field: Field,
    pub encoding: Encoding,
    pub parts: Range<usize>,
    /// For each of `parts`, the rows of all the shards that the request spans.
    pub extents: Vec<Extent>,
    pub cost: Cost,
}

impl Parameters {
    /// What these parameters ask of `version`, or of one `shard` of it. Fails if they are malformed or
    /// past `limits`.
    pub fn shape(
        &self,
        version: &Version,
        shard: Option<usize>,
        limits: &Limits,
    ) -> Result<Asked, Problem> {
        let encoding = self.encoding(limits)?;
        let parts = self.parts(version.parts())?;
        let mut extents = Vec::new();
        for part in parts.clone() {
            let shards = version.select(shard, part)?;
            let words = shards.iter().map(|shard| shard.extent.words).sum();
            if shards.len() > 1 && !encoding.is_plain() {
                return Err(Problem::Malformed(format!(
                    "only plain dense queries can span this share's {} shards: use the routes under shards/",
                    shards.len()
                )));
            }
            if encoding.fold > words {
                let fold = encoding.fold;
                return Err(Problem::Malformed(format!(
                    "fold is {fold}, and part {part} has only {words} words here"
                )));
            }
            extents.push(Extent { words, ..shards[0].extent });
        }
        let cost = Cost::of(encoding, version.field(), &extents);
        let shape = Asked { field: version.field().clone(), encoding, parts, extents, cost };
        // A large code's own schemes cut its short rows this finely, and its shares are that much smaller.
        if cost.is_excessive
            && encoding.kind.traits().keys.max(encoding.form.stripes) > version.servers()
        {
            return Err(Problem::PastLimit(format!(
                "one such query ({}) would hold this share's engine for too long: use fewer stripes or keys, or build with longer rows",
                shape.describe()
            )));
        }
        Ok(shape)
    }

    fn encoding(&self, limits: &Limits) -> Result<Encoding, Problem> {
        let count = |name: &str, value: usize, most: usize, what: &str| match value {
            0 => Err(Problem::Malformed(format!("{name} is 0: it must be from 1 to {most}"))),
            _ => within(most, value, what).map(|()| value),
        };
        let stripes = count("stripes", self.stripes.unwrap_or(1), limits.stripes, "stripes")?;
        let fold = count("fold", self.fold.unwrap_or(1), MAX_FOLD, "words in a fold")?;
        let form = Form::new(self.coefficients.unwrap_or_default(), stripes);
        let of_kinds = [
            ("points", self.points, limits.body_bytes, "point keys a stripe"),
            ("buckets", self.buckets, MAX_BUCKETS, "buckets in a table"),
            ("grid", self.grid, limits.body_bytes, "grid keys a stripe"),
            ("seeds", self.seeds, MAX_SEEDS, "seeds in a row"),
        ];
        let given = of_kinds.into_iter().filter_map(|(name, value, most, what)| {
            Some(count(name, value?, most, what).map(|value| (name, value)))
        });
        let kind = Kind::from_parameters(&given.collect::<Result<Vec<_>, _>>()?);
        let encoding = kind.map(|kind| Encoding { form, fold, kind });
        encoding
            .and_then(|encoding| encoding.check().map(|()| encoding))
            .map_err(|cause| Problem::Malformed(cause.to_string()))
    }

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

impl Asked {
    fn total(&self, bytes: impl Fn(Extent) -> usize) -> usize {
        self.extents.iter().map(|&extent| bytes(extent)).fold(0, usize::saturating_add)
    }

    pub fn query_bytes(&self) -> usize {
        self.total(|extent| self.encoding.query_bytes(&self.field, extent))
    }

    pub fn answer_bytes(&self) -> usize {
        self.total(|extent| self.encoding.answer_bytes(&self.field, extent.row_bytes))
    }

    /// For each part, where its bytes lie in a query, and where in an answer.
    pub fn columns(&self) -> impl Iterator<Item = (Column, Column)> {
        let mut query = Column { pitch: self.query_bytes(), bytes: 0..0 };
        let mut answer = Column { pitch: self.answer_bytes(), bytes: 0..0 };
        self.extents.iter().map(move |&extent| {
            query = query.followed_by(self.encoding.query_bytes(&self.field, extent));
            answer = answer.followed_by(self.encoding.answer_bytes(&self.field, extent.row_bytes));
            (query.clone(), answer.clone())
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

    pub fn validate(&self, queries: &[u8]) -> Result<(), Problem> {
        let columns: Vec<_> = self.columns().map(|(query, _)| query.bytes).collect();
        for (index, query) in queries.chunks(self.query_bytes()).enumerate() {
            for (bytes, &extent) in columns.iter().zip(&self.extents) {
                let valid = self.encoding.validate(&self.field, extent, &query[bytes.clone()]);
                valid.map_err(|cause| Problem::Malformed(format!("query {index}: {cause}")))?;
            }
        }
        Ok(())
    }
}
