//! Retrieval through linearly coded networks (Martínez-Peñas, section 5.3).
//!
//! Each node that a server serves has a packet of its own, and the network delivers linear combinations
//! of the replies. The client asks only nodes whose replies it can separate again, and runs the folded
//! scheme on those.

use itertools::Itertools;

use super::{AskedNodes, folded};
use crate::{
    code::{Code, Holding},
    error::{Result, ensure},
    field::{Field, Form},
    matrix::Matrix,
    scheme::{Protocol, Setting, limits::check_limits},
};

/// Private retrieval from an `mrlrc` code whose servers each lie behind a network of their own
/// that mixes packets linearly.
///
/// A server of locality r is sent r packets of queries, and replies to each with a packet of
/// answers. What arrives is those replies times the server's *transfer matrix*, which has r rows
/// and a column for each packet that arrives. A network that also mixes the queries is described by
/// the product of both ways' matrices. With square matrices of full rank the rate is
/// `(N − k − rt + 1)/N`; each rank that is missing takes one from the numerator.
///
/// ```
/// use pirx::{code::Code, field::Field, matrix::Matrix, scheme::CodedNetwork};
/// let field = Field::default();
/// let code = Code::new("mrlrc:groups=4,r=2,delta=2,k=3", &field)?;
/// let mixing = Matrix::from_rows(&field, &[[1u8, 2], [3, 4]])?;
/// let cut = Matrix::from_rows(&field, &[[1u8, 1], [1, 1]])?;
/// let collude = 1;
/// let words = 1000;
/// let row_bytes = 4096;
/// let one_cut = [mixing.clone(), mixing.clone(), mixing, cut.clone()];
/// assert!(CodedNetwork::new(&code, &one_cut, collude, words, row_bytes).is_ok());
/// assert!(CodedNetwork::new(&code, &vec![cut; 4], collude, words, row_bytes).is_err());
/// # Ok::<(), pirx::Error>(())
/// ```
pub struct CodedNetwork {
    protocol: Box<dyn Protocol>,
    links: Vec<ServerLink>,
    code: Code,
    words: usize,
    row_bytes: usize,
}

/// One server's network.
struct ServerLink {
    /// Packets whose rows of the transfer matrix are independent. Only they carry queries; the
    /// others are zero, so that their replies disturb nothing.
    live: Vec<usize>,
    /// The matrix that gives the live replies from the packets that arrive.
    unmix: Matrix,
}

impl ServerLink {
    fn new(transfer: &Matrix) -> Self {
        let (_, live) = transfer.transpose().echelon();
        let mix = transfer.select_rows(live.iter().copied()).transpose();
        Self { live, unmix: mix.left_inverse().expect("the live rows are independent") }
    }

    /// Sorts a server's `queries` into a packet for each node of its `holding`. The queries come round
    /// after round, and in each round live node after live node, with a query for each of a node's symbols.
    fn packets(&self, queries: &[Vec<u8>], holding: &Holding) -> Vec<Vec<u8>> {
        let mut packets = vec![Vec::new(); holding.served_nodes];
        let by_node = queries.chunks(holding.symbols_per_node);
        for (&node, of_node) in self.live.iter().cycle().zip(by_node) {
            packets[node].extend(of_node.concat());
        }

        let packet_bytes = packets[self.live[0]].len();
        for packet in &mut packets {
            packet.resize(packet_bytes, 0);
        }
        packets
    }

    /// Separates the packets that `arrived`, each `packet_bytes` long, into the answers in the order of their
    /// queries. One node's answers in one round take `round_bytes`.
    fn answers(&self, arrived: &[Vec<u8>], packet_bytes: usize, round_bytes: usize) -> Vec<u8> {
        let replies = self.unmix.apply(arrived, packet_bytes);
        let mut answers = Vec::new();
        for start in (0..packet_bytes).step_by(round_bytes) {
            for reply in &replies {
                answers.extend(&reply[start..][..round_bytes]);
            }
        }
        answers
    }
}

/// Refuses `transfers` unless each server has a matrix over `field`, with a row for each of its nodes.
fn check_transfers(transfers: &[Matrix], localities: &[usize], field: &Field) -> Result<()> {
    ensure!(
        transfers.len() == localities.len(),
        Invalid,
        "there are {} transfer matrices for {} servers",
        transfers.len(),
        localities.len()
    );
    for (server, (transfer, &r)) in transfers.iter().zip(localities).enumerate() {
        ensure!(
            transfer.field() == field && transfer.rows() == r,
            Invalid,
            "the transfer matrix of server {server} must have {r} rows over {field}, not {} over {}",
            transfer.rows(),
            transfer.field()
        );
    }
    Ok(())
}

impl CodedNetwork {
    /// Plans and certifies retrieval, private against `collude` servers, from a table of `words` words with
    /// rows of `row_bytes` bytes. `transfers` holds each server's transfer matrix, over the code's field.
    pub fn new(
        code: &Code,
        transfers: &[Matrix],
        collude: usize,
        words: usize,
        row_bytes: usize,
    ) -> Result<Self> {
        let context = |e: crate::Error| e.context(format!("{code} through a coded network"));
        let mut nodes = AskedNodes::served(code).map_err(context)?;
        let field = code.field();
        ensure!(collude > 0, Invalid, "t must be at least 1: a lookup is always private");
        ensure!(
            row_bytes > 0 && row_bytes.is_multiple_of(field.element_bytes()),
            Invalid,
            "a row of {row_bytes} bytes is not one or more whole elements of {field}"
        );
        check_transfers(transfers, &nodes.outer.localities, field)?;

        let links = transfers.iter().map(ServerLink::new).collect_vec();
        nodes.asked.retain(|node| links[node.server].live.contains(&node.index));

        let setting = Setting { collude, ..Setting::new(code, words, row_bytes) };
        let plan = folded::plan(&nodes, collude).map_err(context)?;
        check_limits(&plan.traffic(code), &setting).map_err(context)?;
        let protocol = Box::new(plan.certify(&setting).map_err(context)?);
        Ok(Self { protocol, links, code: code.clone(), words, row_bytes })
    }

    /// The form of every query.
    pub fn form(&self) -> Form {
        self.protocol.traffic().form
    }

    /// Fetches block number `block`, and returns its rows, back to back. They are not yet
    /// authenticated: that is for [`Manifest::records_from`](crate::table::Manifest::records_from),
    /// as `examples/network.rs` shows.
    ///
    /// `exchange(server, packets)` sends a server its packets, each of them queries back to back
    /// like the body of a request, and returns the packets that arrive.
    pub fn retrieve(
        &self,
        block: usize,
        mut exchange: impl FnMut(usize, &[Vec<u8>]) -> Result<Vec<Vec<u8>>>,
    ) -> Result<Vec<u8>> {
        ensure!(block < self.words, Invalid, "there is no block {block} among {}", self.words);
        let field = self.code.field();
        let form = self.form();
        let piece_bytes = form.piece_bytes(field, self.row_bytes);
        let draw = self.protocol.draw(&[block], &mut rand::rng());

        let mut answers = Vec::new();
        for (server, (link, queries)) in self.links.iter().zip(&draw.queries).enumerate() {
            if link.live.is_empty() {
                continue;
            }
            let holding = self.code.holding(server);
            let arrived = exchange(server, &link.packets(queries, &holding))?;

            let count = link.unmix.columns();
            let bytes = queries.len() / link.live.len() * piece_bytes;
            let is_valid =
                |packet: &Vec<u8>| packet.len() == bytes && field.validate_row(packet).is_ok();
            ensure!(
                arrived.len() == count && arrived.iter().all(is_valid),
                Damaged,
                "what arrived from server {server} is not {count} packets of {bytes} bytes over {field}"
            );
            answers.extend(link.answers(&arrived, bytes, holding.symbols_per_node * piece_bytes));
        }

        let answers = answers.chunks(piece_bytes).collect_vec();
        Ok(draw.decoder.decode(field, &answers, form.stripes, self.row_bytes))
    }
}
