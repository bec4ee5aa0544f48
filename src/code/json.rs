//! Any linear code, from the JSON of `matrix:FILE`.
//!
//! People save these files from editors and numerical libraries, so the reader takes each common
//! way to write the text, the field and the entries.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value;

use super::{Code, check_size};
use crate::{
    error::{Result, ensure, error},
    field::Field,
    matrix::Matrix,
};

const EXAMPLE: &str = r#"{"field": "gf2", "generator": [[1, 0, 1], [0, 1, 1]]}"#;

/// The members of a code's JSON object. Any others, such as a name or a comment, are ignored.
#[derive(Deserialize)]
struct File {
    field: Option<Value>,
    generator: Option<Vec<Vec<Value>>>,
    parity_check: Option<Vec<Vec<Value>>>,
}

impl Code {
    /// The most bytes that [`Self::from_json`] reads.
    pub const MAX_JSON_BYTES: usize = 8 << 20;

    /// The code in a JSON object with `"field"` and either `"generator"` or `"parity_check"`, a
    /// list of independent rows. Each server holds one column.
    ///
    /// The text is UTF-8, or UTF-16 after a byte-order mark. If `field` is given the object may
    /// leave its own out, and must not name another.
    ///
    /// ```
    /// let code = pirx::code::Code::from_json(r#"{"field": "gf2", "parity_check": [[1, 1, 1]]}"#, None)?;
    /// assert_eq!(code.servers(), 3);
    /// # Ok::<(), pirx::Error>(())
    /// ```
    pub fn from_json(text: impl AsRef<[u8]>, field: Option<&Field>) -> Result<Self> {
        let text = decode(text.as_ref())?;
        // Without this check, serde would read a JSON list as the three members in order.
        ensure!(text.starts_with('{'), Invalid, "a code is a JSON object, such as {EXAMPLE}");
        let file: File = serde_json::from_str(&text)
            .map_err(|cause| error!(Invalid, "{cause}; a code looks like {EXAMPLE}"))?;

        let field = agreed_field(file.field, field)?;
        match (file.generator, file.parity_check) {
            (Some(rows), None) => Self::from_generator(matrix(&field, &rows)?),
            (None, Some(rows)) => Self::from_parity_check(&matrix(&field, &rows)?),
            _ => Err(error!(
                Invalid,
                r#"give exactly one of "generator" and "parity_check", as in {EXAMPLE}"#
            )),
        }
    }
}

/// The text of a file, without its byte-order mark or the white space around it.
fn decode(bytes: &[u8]) -> Result<String> {
    let limit = Code::MAX_JSON_BYTES;
    ensure!(bytes.len() <= limit, Invalid, "the code's JSON is past the limit of {limit} bytes");

    // A lossy reading is safe, since the members that count are all ASCII.
    let text = match bytes {
        [0xFF, 0xFE, rest @ ..] => Cow::from(decode_utf16(rest, u16::from_le_bytes)),
        [0xFE, 0xFF, rest @ ..] => Cow::from(decode_utf16(rest, u16::from_be_bytes)),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest),
    };
    Ok(text.trim().to_owned())
}

fn decode_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> String {
    let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(read_unit).collect();
    String::from_utf16_lossy(&units)
}

/// The field that the file has `named`, as `"gf3"`, `"GF(3)"` or `3`, or that the caller has `given`.
/// At least one is needed, and two must agree.
fn agreed_field(named: Option<Value>, given: Option<&Field>) -> Result<Field> {
    let named: Field = match named {
        Some(Value::String(name)) => name.replace(['(', ')'], "").parse()?,
        Some(order) => format!("gf{order}").parse()?,
        None => {
            let missing = || error!(Invalid, r#""field" is missing, as in {EXAMPLE}"#);
            return given.cloned().ok_or_else(missing);
        }
    };
    match given {
        Some(given) if *given != named => Err(error!(
            Invalid,
            "the matrix is over {named}, but {given} was asked for; name the field only once"
        )),
        _ => Ok(named),
    }
}

/// The matrix over `field` with these `rows` of JSON numbers.
fn matrix(field: &Field, rows: &[Vec<Value>]) -> Result<Matrix> {
    let length = rows.iter().map(Vec::len).max().unwrap_or(0);
    ensure!(length > 0, Invalid, "the matrix is empty");
    check_size(length, length)?;

    let mut integers = vec![Vec::new(); rows.len()];
    for (i, row) in rows.iter().enumerate() {
        for (j, entry) in row.iter().enumerate() {
            let Some(integer) = whole_number(entry) else {
                return Err(error!(
                    Invalid,
                    "row {}, column {}: {:.40} is outside {field}, whose elements are 0 to {}",
                    i + 1,
                    j + 1,
                    entry.to_string(),
                    field.order() - 1
                ));
            };
            integers[i].push(integer);
        }
    }
    Matrix::from_rows(field, &integers)
}

/// The whole number that `entry` is, if any. Numerical libraries save 1 as 1.0, so that counts too.
fn whole_number(entry: &Value) -> Option<u64> {
    let whole_float = entry.as_f64().filter(|x| *x >= 0.0 && x.fract() == 0.0);
    entry.as_u64().or(whole_float.map(|x| x as u64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_fails, field};

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let plain = r#"{"field": "gf3", "generator": [[2, 1, 0], [2, 0, 1]]}"#;
        let utf16 = |bytes: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{plain}\r\n").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let expected = Matrix::from_rows(&field(3), &[[2u16, 1, 0], [2, 0, 1]]).unwrap();
        for text in [
            plain.into(),
            format!("\u{feff}\n{plain}").into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
            br#"{"field": 3, "generator": [[2.0, 1.0, 0.0], [2, 0, 1]], "note": "mine"}"#.into(),
            br#"{"field": "GF(3)", "parity_check": [[1, 1, 1]]}"#.into(),
            br#"{"parity_check": [[1, 1, 1]]}"#.into(),
        ] {
            assert_eq!(Code::from_json(text, Some(&field(3))).unwrap().generator(), &expected);
        }
    }

    #[test]
    fn a_bad_matrix_says_why() {
        let long = format!(r#""generator": [{:?}]"#, [1; 257]);
        for (members, cause) in [
            (r#""generator": [[1, 0, 1], [0, 1]]"#, "ragged: row 2 has 2 entries"),
            (r#""generator": [[1, 2, 3], [2, 4, 1]]"#, "rank-deficient: its 2 rows have rank 1"),
            (r#""parity_check": [[1, 2, 3], [2, 4, 1]]"#, "rank-deficient: its 2 rows have rank 1"),
            (r#""parity_check": [[1, 0], [0, 1]]"#, "dimension 0"),
            (r#""generator": [[1, 5]]"#, "row 1, column 2: 5 is outside gf5"),
            (r#""generator": [[1, -1]]"#, "row 1, column 2: -1 is outside gf5"),
            (r#""generator": [[0.5]]"#, "0.5 is outside gf5"),
            (r#""generator": []"#, "empty"),
            (r#""generator": [[1]], "parity_check": [[1]]"#, "exactly one"),
            (r#""generator": [1, 1]"#, "a code looks like"),
            (&long, "the limit is 256"),
        ] {
            assert_fails(Code::from_json(format!(r#"{{"field": "gf5", {members}}}"#), None), cause);
        }
        assert_fails(Code::from_json("[[1, 1]]", None), "JSON object");
        assert_fails(Code::from_json(r#"{"generator": [[1]]}"#, None), "\"field\" is missing");
        assert_fails(Code::from_json(EXAMPLE, Some(&field(4))), "over gf2, but gf4 was asked for");
    }
}
