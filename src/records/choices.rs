//! What a user has chosen about keys: where they are, and how they match.
//!
//! A new table takes on those choices. A table that exists has made its own, so changes may repeat
//! them or leave them out, and any other choice is refused.

use super::{columns, limits::MAX_CELLS};
use crate::{
    error::{Hint, Result, ensure, error},
    table::{
        Format, Manifest, Match, Schema,
        keys::{Column, Extent, Matching},
    },
};

/// The user's choices about keys. Each is `None` where the user has made none.
#[derive(Debug, Clone, Default)]
pub(crate) struct KeyChoices {
    /// The name or the number of the column that holds the key, or the name of its JSON field.
    pub key: Option<String>,
    pub ignore_case: Option<bool>,
    pub matching: Option<Match>,
    /// The column or the field that ends the range which the key begins.
    pub last: Option<String>,
    /// How `last` gives that end.
    pub holds: Extent,
}

impl KeyChoices {
    /// How rules are written in records of `schema` that came in `format`. `None` if keys match exactly.
    pub fn rules(&self, format: Format, schema: &Schema) -> Result<Option<Matching>> {
        let kind = self.matching.unwrap_or(Match::Exact);
        ensure!(
            self.holds == Extent::Last || kind == Match::Network,
            Invalid,
            hint = Hint::Matching.choice(Match::Network),
            "{} sizes a network: give {hint}",
            self.holds.hint()
        );
        ensure!(
            self.last.is_none() || matches!(kind, Match::Network | Match::Prefix),
            Invalid,
            hint = Hint::Matching.choice(Match::Network),
            "{} ends a range of addresses or of prefixes: give {hint} or {}",
            Hint::Last,
            Hint::Matching.choice(Match::Prefix)
        );
        if kind == Match::Exact {
            return Ok(None);
        }

        let last = self
            .last
            .as_deref()
            .map(|last| find_last(last, self.holds.hint(), format, schema))
            .transpose()?;
        let zone = format == Format::Rpz && kind == Match::Domain;
        Ok(Some(Matching { last, holds: self.holds, zone, ..Matching::plain(kind) }))
    }

    /// Refuses any choice that `table` has made otherwise.
    pub fn check_against(&self, table: &Manifest) -> Result<()> {
        let schema = table.schema();
        if let Some(chosen) = &self.key
            && let Some(own) = columns::designate_key(schema)
        {
            ensure!(
                is_same_column(schema, chosen, &own),
                Invalid,
                hint = Hint::Key,
                "the changes are keyed by {chosen:?}, and the table by {own:?}: leave out {hint}, which only a build can change"
            );
        }

        let kind = table.keying().kind();
        if let Some(chosen) = self.matching {
            ensure!(
                chosen == kind,
                Invalid,
                hint = Hint::Matching,
                "the changes ask for {chosen} matching, and the table has {kind}: leave out {hint}, which only a build can change"
            );
        }

        if let Some(chosen) = &self.last {
            let own = columns::designate_last(table);
            let holds = table.keying().matching.as_ref().map(|matching| matching.holds);
            ensure!(
                holds == Some(self.holds)
                    && own.as_ref().is_some_and(|own| is_same_column(schema, chosen, own)),
                Invalid,
                hint = self.holds.hint(),
                "the changes end their ranges in {chosen:?}, and the table {}: leave out {hint}, which only a build can change",
                own.map_or("has no such ranges".into(), |own| format!("in {own:?}"))
            );
        }

        // Domains and addresses match in either case, whatever a table has chosen.
        if let Some(chosen) = self.ignore_case
            && !kind.is_of_hosts()
        {
            ensure!(
                chosen == schema.ignores_case(),
                Invalid,
                hint = Hint::IgnoreCase,
                "the changes are to match {}, and the table's keys match {}: leave out {hint}, which only a build can change",
                describe_case(chosen),
                describe_case(!chosen)
            );
        }
        Ok(())
    }
}

/// The column or the field that `last` names in `schema`. The user gave it as `setting`.
fn find_last(last: &str, setting: Hint, format: Format, schema: &Schema) -> Result<Column> {
    match schema {
        Schema::Csv { columns, key, .. } => {
            let column = columns::index(columns, MAX_CELLS, last)?;
            ensure!(
                column != *key,
                Invalid,
                hint = setting,
                "{} and {hint} name the same column",
                Hint::Key
            );
            Ok(Column::Cell(column))
        }
        Schema::Jsonl { .. } => Ok(Column::Member(last.into())),
        _ => Err(error!(Invalid, hint = setting, "{hint} does not apply to the format {format}")),
    }
}

/// Whether `a` and `b` pick the same column of `schema`, or the same JSON field.
fn is_same_column(schema: &Schema, a: &str, b: &str) -> bool {
    let Schema::Csv { columns, .. } = schema else { return Schema::same_name(a, b) };
    let index = |name| columns::index(columns, MAX_CELLS, name).ok();
    a == b || index(a).is_some() && index(a) == index(b)
}

fn describe_case(ignore_case: bool) -> &'static str {
    if ignore_case { "in either case" } else { "only in their own case" }
}
