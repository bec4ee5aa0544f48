//! Retrieval through linearly coded networks (Martínez-Peñas, section 5.3).

use itertools::Itertools;

use super::{Nodes, folded};
use crate::{
    code::Code,
    error::{Result, ensure},
    field::Form,
    matrix::Matrix,
    scheme::{Protocol, Setting, choice::check_limits},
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
/// let (collude, words, row_bytes) = (1, 1000, 4096);
/// let one_cut = [mixing.clone(), mixing.clone(), mixing, cut.clone()];
/// assert!(CodedNetwork::new(&code, &one_cut, collude, words, row_bytes).is_ok());
/// assert!(CodedNetwork::new(&code, &vec![cut; 4], collude, words, row_bytes).is_err());
/// # Ok::<(), pirx::Error>(())
/// ```
pub struct CodedNetwork {
    protocol: Box<dyn Protocol>,
    links: Vec<Link>,
    code: Code,
    words: usize,
    row_bytes: usize,
}

/// One server's network.
struct Link {
    /// Packets whose rows of the transfer matrix are independent. Only they carry queries; the
    /// others are zero, so that their replies disturb nothing.
    live: Vec<usize>,
    /// Gives the live replies from the packets that arrive.
    unmix: Matrix,
}

impl Link {
    fn new(transfer: &Matrix) -> Self {
        let (_, live) = transfer.transpose().echelon();
        let mix = transfer.select_rows(live.iter().copied()).transpose();
        Self { live, unmix: mix.left_inverse().expect("the live rows are independent") }
    }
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
        let mut nodes = Nodes::served(code).map_err(context)?;
        let field = code.field();
        let servers = code.servers();
        ensure!(collude > 0, Invalid, "t must be at least 1: a lookup is always private");
        ensure!(
            row_bytes > 0 && row_bytes.is_multiple_of(field.element_bytes()),
            Invalid,
            "a row of {row_bytes} bytes is not one or more whole elements of {field}"
        );
        ensure!(
            transfers.len() == servers,
            Invalid,
            "there are {} transfer matrices for {servers} servers",
            transfers.len()
        );
        for (server, (transfer, &r)) in transfers.iter().zip(&nodes.outer.localities).enumerate() {
            ensure!(
                transfer.field() == field && transfer.rows() == r,
                Invalid,
                "the transfer matrix of server {server} must have {r} rows over {field}, not {} over {}",
                transfer.rows(),
                transfer.field()
            );
        }

        let links = transfers.iter().map(Link::new).collect_vec();
        nodes.asked.retain(|(server, node)| links[*server].live.contains(node));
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
            // The queries come round after round, node after node, a query for each coordinate.
            let holding = self.code.holding(server);
            let r = holding.symbols_per_node;
            let live = link.live.len();
            let mut packets = vec![Vec::new(); holding.served_nodes];
            for (&packet, element) in link.live.iter().cycle().zip(queries.chunks(r)) {
                packets[packet].extend(element.concat());
            }
            let sent_bytes = packets[link.live[0]].len();
            packets.iter_mut().for_each(|packet| packet.resize(sent_bytes, 0));

            let arrived = exchange(server, &packets)?;
            let bytes = queries.len() / live * piece_bytes;
            let count = link.unmix.columns();
            ensure!(
                arrived.len() == count
                    && arrived.iter().all(|p| p.len() == bytes && field.validate_row(p).is_ok()),
                Damaged,
                "what arrived from server {server} is not {count} packets of {bytes} bytes over {field}"
            );
            let replies = link.unmix.apply(&arrived, bytes);
            for start in (0..bytes).step_by(r * piece_bytes) {
                replies.iter().for_each(|reply| answers.extend(&reply[start..][..r * piece_bytes]));
            }
        }
        let answers = answers.chunks(piece_bytes).collect_vec();
        Ok(draw.decoder.decode(field, &answers, form.stripes, self.row_bytes))
    }
}
