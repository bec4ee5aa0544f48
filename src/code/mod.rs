//! Storage codes: a generator matrix, the server that holds each symbol, and how to repair.
//!
//! A *word* is one codeword. Its message is a block, cut into `dimension` rows; each of its
//! *symbols* is one row, kept in one *node* of one server.
//!
//! A description such as `rs:n=5,k=2` names a *family* and its parameters. The family builds the
//! generator, and adds what it can prove: the distance, a cheap way to repair, and whatever
//! structure its own schemes need. All else is worked out from the generator.

mod algebra;
pub(crate) mod classic;
mod family;
mod json;
pub(crate) mod mrlrc;
pub(crate) mod pir;
pub(crate) mod regenerating;

use std::{
    any::Any,
    fmt,
    ops::Range,
    sync::{Arc, OnceLock},
};

#[cfg(test)]
pub(crate) use family::families;
pub(crate) use family::{Family, Parameters};

use crate::{
    error::{Result, ensure},
    field::Field,
    matrix::{Cover, Matrix},
};

/// The most servers that a code may have.
pub(crate) const MAX_SERVERS: usize = 256;
/// The most symbols that a word may have, over all servers.
pub(crate) const MAX_SYMBOLS: usize = 1024;

/// A linear code, laid out over servers.
///
/// ```
/// use pirx::{code::Code, field::Field};
/// let code = Code::new("rs:n=5,k=2", &Field::default())?;
/// assert_eq!(code.servers(), 5);
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Clone)]
pub struct Code {
    description: String,
    generator: Matrix,
    /// What each server holds.
    holdings: Vec<Holding>,
    /// The blocks in one message: more than 1 only in a mixed code.
    blocks_per_word: usize,
    /// The minimum distance in servers, if the family proves it.
    distance: Option<usize>,
    repair: RepairMethod,
    /// What the family's own schemes need to know, such as the evaluation points.
    structure: Option<Arc<dyn Any + Send + Sync>>,
    /// The result of [`Self::cover`], which is kept because the search is slow and every lookup needs it.
    cover: Arc<OnceLock<Result<Cover>>>,
}

/// What one server holds of each word. Servers hold consecutive columns of the generator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Holding {
    /// The number of the server's nodes, each of which is a file.
    pub nodes: usize,
    /// How many nodes, from the first, queries read. The rest are combinations of them, for local repair.
    pub served_nodes: usize,
    /// The symbols of each word that one node holds.
    pub symbols_per_node: usize,
}

impl Holding {
    /// The holding of a server that has one node, of `symbols` symbols.
    pub fn single(symbols: usize) -> Self {
        Self { nodes: 1, served_nodes: 1, symbols_per_node: symbols }
    }

    /// The symbols of each word that the server stores, in all its nodes.
    pub fn symbols(self) -> usize {
        self.nodes * self.symbols_per_node
    }
}

/// What a family knows about rebuilding a server for less than decoding everything.
#[derive(Debug, Clone)]
pub(crate) enum RepairMethod {
    /// No shortcut: other servers send whole symbols until those determine the lost ones.
    Decode,
    /// Local groups of servers: a lost server is rebuilt from the others in any group that holds it.
    Local(Vec<Vec<usize>>),
    /// To rebuild server `i`, each helper multiplies its served symbols by matrix `i`, and sends that.
    Regenerate(Vec<Matrix>),
}

impl Code {
    /// The code over `field` that a `description` such as `rs:n=5,k=2` names.
    pub fn new(description: &str, field: &Field) -> Result<Self> {
        family::build(description, field)
    }

    /// The code that the rows of `generator` span, with one symbol on each server.
    pub fn from_generator(generator: Matrix) -> Result<Self> {
        let holdings = vec![Holding::single(1); generator.columns()];
        Self::with_holdings(generator, holdings)
    }

    /// The code with the parity-check matrix `checks`, whose rows must be independent.
    /// Each server holds one symbol.
    pub fn from_parity_check(checks: &Matrix) -> Result<Self> {
        check_size(checks.columns(), checks.columns())?;
        check_independent("parity-check matrix", checks)?;
        Self::from_generator(checks.kernel())
    }

    /// The code that the rows of `generator` span, whose columns go to the servers as `holdings` says.
    pub(crate) fn with_holdings(generator: Matrix, holdings: Vec<Holding>) -> Result<Self> {
        assert_eq!(generator.columns(), holdings.iter().map(|h| h.symbols()).sum::<usize>());
        check_size(holdings.len(), generator.columns())?;
        ensure!(generator.rows() > 0, Invalid, "the code has dimension 0, so it stores nothing");
        check_independent("generator", &generator)?;

        Ok(Self {
            description: "matrix".into(),
            generator,
            holdings,
            blocks_per_word: 1,
            distance: None,
            repair: RepairMethod::Decode,
            structure: None,
            cover: Arc::default(),
        })
    }

    /// Records the minimum distance, counted in servers. Privacy rests on it, so it must be exact
    /// and proved.
    pub(crate) fn with_distance(self, distance: usize) -> Self {
        Self { distance: Some(distance), ..self }
    }

    /// Records a way to rebuild a server for less than decoding everything.
    pub(crate) fn with_repair(self, repair: RepairMethod) -> Self {
        Self { repair, ..self }
    }

    /// Attaches `structure`: what schemes need to know of this family's codes. [`Self::structure`] reads it.
    pub(crate) fn with_structure(self, structure: impl Any + Send + Sync) -> Self {
        Self { structure: Some(Arc::new(structure)), ..self }
    }

    /// Marks the code as mixed: its message is `blocks_per_word` consecutive blocks, of
    /// equally many rows each.
    pub(crate) fn mixing(self, blocks_per_word: usize) -> Self {
        assert!(self.dimension().is_multiple_of(blocks_per_word));
        Self { blocks_per_word, ..self }
    }

    /// The field of the symbols.
    pub fn field(&self) -> &Field {
        self.generator.field()
    }

    /// The number of servers.
    pub fn servers(&self) -> usize {
        self.holdings.len()
    }

    /// The number of symbols in a message.
    pub fn dimension(&self) -> usize {
        self.generator.rows()
    }

    /// The generator matrix: a row for each message symbol, a column for each stored symbol.
    pub fn generator(&self) -> &Matrix {
        &self.generator
    }

    /// What `server` holds of each word.
    pub(crate) fn holding(&self, server: usize) -> Holding {
        self.holdings[server]
    }

    /// The generator's columns that `server` stores, node after node.
    pub(crate) fn stored(&self, server: usize) -> Range<usize> {
        let start = self.holdings[..server].iter().map(|h| h.symbols()).sum();
        start..start + self.holdings[server].symbols()
    }

    /// The generator's columns that `server` answers from. If there are `len` of them, row
    /// `word · len + i` of its share holds the `i`-th.
    pub(crate) fn served(&self, server: usize) -> Range<usize> {
        let start = self.stored(server).start;
        let holding = self.holdings[server];
        start..start + holding.served_nodes * holding.symbols_per_node
    }

    /// Whether each server holds one symbol of each word.
    pub(crate) fn is_scalar(&self) -> bool {
        self.generator.columns() == self.servers()
    }

    /// The number of blocks in one message: more than 1 only in a mixed code.
    pub(crate) fn blocks_per_word(&self) -> usize {
        self.blocks_per_word
    }

    /// The number of rows that a block is cut into.
    pub(crate) fn block_rows(&self) -> usize {
        self.dimension() / self.blocks_per_word
    }

    /// The fewest lost servers that can lose data, where the family proves it.
    pub(crate) fn proven_distance(&self) -> Option<usize> {
        self.distance
    }

    /// The cheapest way that the family knows to rebuild a server.
    pub(crate) fn repair(&self) -> &RepairMethod {
        &self.repair
    }

    /// What the family attached by [`Self::with_structure`], if that is a `T`.
    pub(crate) fn structure<T: Any>(&self) -> Option<&T> {
        self.structure.as_ref()?.downcast_ref()
    }
}

/// Refuses a code of more `servers`, or more `symbols` a word, than the limits. Families call it
/// before they allocate.
pub(crate) fn check_size(servers: usize, symbols: usize) -> Result<()> {
    ensure!(
        servers <= MAX_SERVERS,
        Invalid,
        "the code has length {servers}, and the limit is {MAX_SERVERS} servers"
    );
    ensure!(
        symbols <= MAX_SYMBOLS,
        Invalid,
        "the code has {symbols} symbols a word, and the limit is {MAX_SYMBOLS}"
    );
    Ok(())
}

/// Refuses a `matrix` whose rows are dependent. The error calls it by `name`.
fn check_independent(name: &str, matrix: &Matrix) -> Result<()> {
    let rows = matrix.rows();
    let columns = matrix.columns();
    ensure!(
        rows <= columns,
        Invalid,
        "the {name} is rank-deficient: it has {rows} rows and only {columns} columns; a column is a server, so it may need transposing"
    );

    let rank = matrix.rank();
    ensure!(
        rank == rows,
        Invalid,
        "the {name} is rank-deficient: its {rows} rows have rank {rank}; remove those that depend on others"
    );
    Ok(())
}

/// The description that [`Code::new`] reads, or `matrix` for a code given by its generator.
impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.description)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} over {}", self.field())
    }
}
