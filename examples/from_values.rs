//! Builds a table from a program's own values, and then updates it: `from_values FOLDER`.

use pirx::{
    store::{Build, Records, Update},
    table::Layout,
};

struct Metal {
    symbol: &'static str,
    name: &'static str,
    number: u8,
}

/// A row for each of `metals`. A source that can fail would give an `Err` in place of a row.
fn rows(metals: &[Metal]) -> Records<'_> {
    let row =
        |metal: &Metal| Ok([metal.number.to_string(), metal.symbol.into(), metal.name.into()]);
    Records::rows(["number", "symbol", "name"], metals.iter().map(row))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args_os().nth(1).ok_or("usage: from_values FOLDER")?;

    let metals = [
        Metal { symbol: "Fe", name: "iron", number: 26 },
        Metal { symbol: "Au", name: "gold", number: 79 },
        Metal { symbol: "Pb", name: "lead", number: 82 },
    ];
    let records = rows(&metals).key("symbol").ignore_case(true);
    // Only a compact table takes updates.
    let built = Build::from_records("metals", records, &folder).layout(Layout::Compact).run()?;
    println!("built {} records", built.manifest.records());

    // Changes are keyed as their table is, so they need no settings.
    let more = [Metal { symbol: "Ag", name: "silver", number: 47 }];
    let updated = Update::open(&folder)?.put_records(rows(&more)).delete(["Pb"]).run()?;
    println!("put {} and deleted {}", updated.put, updated.deleted);
    Ok(())
}
