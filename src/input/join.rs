//! Turns the records of several inputs into those of one table, each saying which input it came from.
//!
//! Tables that have the same columns keep them. Anything else becomes a row of [`LIST_COLUMNS`], whose
//! key is written in one syntax for all, so that an exception in one input lifts the rules of another.

use itertools::Itertools;
use serde_json::Value;

use super::{
    dialect::{INPUT, LIST_COLUMNS, is_of_lists},
    one::OneInput,
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{columns, excerpt},
    table::{
        Fields, Format, Keying, Match, Schema,
        keys::{Matching, Place, member},
    },
};

/// The table that several inputs make.
#[derive(Clone)]
pub(super) struct Joined {
    pub schema: Schema,
    pub keying: Keying,
    /// Whether the table exists, and the inputs change it.
    pub is_existing: bool,
}

/// What one input's records are like.
#[derive(Clone)]
pub(super) struct Shape {
    format: Format,
    schema: Schema,
    matching: Option<Matching>,
}

/// How one input's record becomes one of the table.
pub(super) enum Conversion {
    /// It is one already, as in the table's own export.
    None,
    List,
    /// A row, with the place in it of each column of the table but the last.
    Row(Vec<usize>),
    Object,
}

impl Shape {
    pub fn of(input: &OneInput) -> Result<Self> {
        ensure!(
            !matches!(input.format, Format::Files | Format::Raw),
            Invalid,
            hint = Hint::Format,
            "{}: the format {} takes only one input",
            input.label,
            input.format
        );
        let matching = input.keying.matching.clone();
        Ok(Self { format: input.format, schema: input.schema.clone(), matching })
    }

    fn kind(&self) -> Match {
        self.matching.as_ref().map_or(Match::Exact, |matching| matching.kind)
    }

    /// Whether the records have columns or fields that are worth keeping apart. A resolver's lists
    /// do not count, so that a list in any other syntax can join them later.
    fn has_named_values(&self) -> bool {
        let is_resolvers =
            matches!(self.format, Format::Hosts | Format::Dnsmasq | Format::Unbound | Format::Rpz);
        match &self.schema {
            Schema::Csv { columns, .. } => !columns.is_empty() && !is_resolvers,
            schema => matches!(schema, Schema::Jsonl { .. }),
        }
    }

    /// Whether both are keyed by the same column. `None` unless they have the same columns, in any order.
    fn shares_key_column(&self, other: &Self) -> Option<bool> {
        let Schema::Csv { columns: ours, key: our_key, .. } = &self.schema else { return None };
        let Schema::Csv { columns: theirs, key: their_key, .. } = &other.schema else {
            return None;
        };
        Some(places(ours, theirs)?.get(*our_key)? == their_key)
    }

    /// Whether both have the same columns in any order, and the same key and rules.
    fn is_like(&self, other: &Self) -> bool {
        match (&self.schema, &other.schema) {
            (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. }) => {
                let is_in_order = ours == theirs && self.matching == other.matching;
                let may_move = self.matching == other.matching
                    && self.matching.as_ref().is_none_or(|matching| matching.last.is_none());
                (is_in_order || may_move) && self.shares_key_column(other) == Some(true)
            }
            (Schema::Jsonl { key: ours, .. }, Schema::Jsonl { key: theirs, .. }) => {
                Schema::same_name(ours, theirs)
            }
            _ => false,
        }
    }
}

impl Joined {
    /// The table for inputs of these `shapes`. Fails unless the keys of all match in one way.
    pub fn new(shapes: &[Shape]) -> Result<Self> {
        let kinds = shapes.iter().map(Shape::kind).dedup().collect_vec();
        ensure!(
            kinds.len() <= 1,
            Invalid,
            hint = Hint::Matching,
            "the inputs' keys match in different ways, {}: give {hint}, or build a table of each",
            kinds[..2].iter().join(" and ")
        );
        let tables = shapes.iter().filter(|shape| shape.has_named_values());
        let tables = tables.dedup_by(|one, other| one.schema == other.schema);
        ensure!(
            !tables
                .tuple_combinations()
                .any(|(one, other)| one.shares_key_column(other) == Some(false)),
            Invalid,
            hint = Hint::Key,
            "some inputs have the same columns in another order, and would be keyed by different ones: name the column with {hint}"
        );
        let ignore_case = shapes.iter().any(|shape| shape.schema.ignores_case());
        let are_alike = |first: &&Shape| {
            shapes.iter().all(|shape| shape.has_named_values() && first.is_like(shape))
        };
        let alike = shapes.first().filter(are_alike);

        let schema = match alike.map(|first| &first.schema) {
            Some(Schema::Csv { columns, key, .. }) => {
                let columns = [&columns[..], &[INPUT.into()]].concat();
                Schema::Csv { columns, key: *key, ignore_case }
            }
            Some(Schema::Jsonl { key, .. }) => Schema::Jsonl { key: key.clone(), ignore_case },
            _ => Schema::Csv { columns: LIST_COLUMNS.map(Into::into).into(), key: 0, ignore_case },
        };
        let matching = match alike {
            Some(first) => first.matching.clone(),
            None => common_matching(shapes),
        };
        Ok(Self { keying: Keying::new(&schema, matching), schema, is_existing: false })
    }

    /// How the records of `input` become this table's. Fails if they cannot.
    pub fn conversion(&self, input: &OneInput) -> Result<Conversion> {
        let has_own_rules = input.keying.matching == self.keying.matching;
        match (&self.schema, &input.schema) {
            _ if input.is_blank => Ok(Conversion::None),
            (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. })
                if ours == theirs =>
            {
                Ok(Conversion::None)
            }
            _ if is_of_lists(&self.schema) => {
                ensure!(
                    has_own_rules || self.keying.kind() != Match::Prefix,
                    Invalid,
                    hint = Hint::Last,
                    "ranges of prefixes can join only tables with the same header"
                );
                ensure!(
                    self.keying.matching.iter().all(may_exclude)
                        || !input.keying.matching.iter().any(may_exclude),
                    Invalid,
                    hint = Hint::Build,
                    "the table has no way to store the exceptions of {}: to add it, run {hint} again",
                    input.format
                );
                Ok(Conversion::List)
            }
            (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. })
                if let Some(places) = places(&ours[..ours.len() - 1], theirs) =>
            {
                Ok(Conversion::Row(places))
            }
            (Schema::Jsonl { .. }, Schema::Jsonl { .. }) => Ok(Conversion::Object),
            (Schema::Csv { columns, .. }, _) => Err(error!(
                Invalid,
                hint = Hint::Build,
                "the table's inputs have the columns {}, and this has not: to add it, run {hint} again",
                columns::list(&columns[..columns.len() - 1])
            )),
            _ => Err(error!(
                Invalid,
                hint = Hint::Build,
                "the table's inputs are JSON, and this is {}: to add it, run {hint} again",
                input.format
            )),
        }
    }

    /// Writes to `joined` the table's form of a `record` of `input`, which is called `name`.
    pub fn convert(
        &self,
        conversion: &Conversion,
        input: &OneInput,
        name: &str,
        record: &Fields,
        joined: &mut Fields,
    ) -> Result<()> {
        joined.clear();
        match conversion {
            Conversion::None => joined.clone_from(record),
            Conversion::List => {
                self.push_key(&input.keying, record, joined)?;
                joined.push(name.as_bytes());
                joined.push_with(|detail| write_detail(&input.keying, record, detail));
            }
            Conversion::Row(places) => {
                for &place in places {
                    joined.push(record.get(place));
                }
                joined.push(name.as_bytes());
                for extra in record.iter().skip(places.len()) {
                    joined.push(extra);
                }
            }
            Conversion::Object => {
                joined.push(with_input(record.text(0)?, name, input.are_changes)?.as_bytes())
            }
        }
        Ok(())
    }

    /// Adds to `joined` the key of `record`, in this table's syntax. `own` is its input's keying.
    fn push_key(&self, own: &Keying, record: &Fields, joined: &mut Fields) -> Result<()> {
        match (&self.keying.matching, &own.place) {
            (Some(matching), _)
                if own
                    .matching
                    .iter()
                    .any(|own| own != matching && *own != Matching::plain(own.kind)) =>
            {
                joined.push(matching.write(&own.rule(record)?).as_bytes());
            }
            (_, &Place::Cell(column)) => joined.push(record.get(column)),
            _ => joined.push(own.key(record)?.as_bytes()),
        }
        Ok(())
    }
}

/// A way to write the rules of all these `shapes`, which are of one kind. It is the plain one if that
/// will do, since older clients read it too.
fn common_matching(shapes: &[Shape]) -> Option<Matching> {
    let kind = shapes.first()?.matching.as_ref()?.kind;
    let mut all = shapes.iter().filter_map(|shape| shape.matching.as_ref());
    Some(if all.any(may_exclude) { Matching::merged(kind) } else { Matching::plain(kind) })
}

/// Whether these rules may have exceptions that plain ones cannot state.
fn may_exclude(matching: &Matching) -> bool {
    matching.zone || matching.exclusions || matching.rbldnsd.is_some()
}

/// The place among `theirs` of each of `ours`, if both are the same columns.
pub(super) fn places(ours: &[String], theirs: &[String]) -> Option<Vec<usize>> {
    let mut left = (0..theirs.len()).collect_vec();
    let mut places = Vec::new();
    for name in ours {
        let at = left.iter().position(|&place| Schema::same_name(&theirs[place], name))?;
        places.push(left.remove(at));
    }
    left.is_empty().then_some(places)
}

/// Appends to `detail` the cells of `record` besides its key, with spaces between, or all of a JSON object.
fn write_detail(keying: &Keying, record: &Fields, detail: &mut Vec<u8>) {
    let is_other =
        |&(at, cell): &(usize, &[u8])| keying.place != Place::Cell(at) && !cell.is_empty();
    for (number, (_, cell)) in record.iter().enumerate().filter(is_other).enumerate() {
        if number > 0 {
            detail.push(b' ');
        }
        detail.extend_from_slice(cell);
    }
}

/// The JSON `object` with a last member that names its input. A change may have one already.
fn with_input(object: &str, name: &str, is_change: bool) -> Result<String> {
    if member::around(object, INPUT).is_some() {
        ensure!(
            is_change,
            Invalid,
            "{} has a field {INPUT:?}, which is needed to name its input: rename that",
            excerpt(object)
        );
        return Ok(object.into());
    }
    let open = object.trim_end().strip_suffix('}').unwrap_or(object).trim_end();
    let comma = if open.ends_with('{') { "" } else { "," };
    Ok(format!("{open}{comma}{INPUT:?}:{}}}", Value::from(name)))
}
