//! Many products of small square matrices, for [`crate::products`].

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;

use super::{
    commands::{Commands, Dispatch, Download},
    context::Context,
    handle::Gpu,
    shader::Shader,
    sizes::THREADS,
};
use crate::{
    error::{Result, ensure},
    field::{Element, Field},
};

/// The most products that one thread sums, which keeps its loops short.
const RUN: usize = 64;

/// Mirrors `Batch` in `shaders/matrices.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Batch {
    /// The side of a matrix.
    size: u32,
    runs: u32,
    /// The products in a run.
    terms: u32,
    /// The entries from a run's left matrices to its right ones.
    pitch: u32,
    order: u32,
    characteristic: u32,
}

impl Gpu {
    /// The sum of each `terms` consecutive products of a matrix of `left` and one of `right`. The matrices
    /// are `size` by `size`, row by row and back to back. The caller must check the result.
    pub(crate) fn sum_products(
        &self,
        field: &Field,
        size: usize,
        terms: usize,
        [left, right]: [&[Element]; 2],
    ) -> Result<Vec<Element>> {
        let area = size * size;
        let run = terms.min(RUN);
        let pitch = (run * area).next_multiple_of(2);
        let batch = Batch {
            size: size as u32,
            runs: 0,
            terms: run as u32,
            pitch: pitch as u32,
            order: field.order(),
            characteristic: field.characteristic(),
        };
        let [left_runs, right_runs] = [left, right]
            .map(|side| side.chunks(terms * area).flat_map(move |sum| sum.chunks(run * area)));
        let lines = left_runs.interleave(right_runs).map(bytemuck::cast_slice).collect_vec();

        let mut runs = Vec::with_capacity(lines.len() / 2 * area);
        let context = &self.first().context()?;
        context.guard(|| {
            let tables = log_tables(field);
            let mut read = |download: Download| {
                download.read(context, |sums| runs.extend(sums.iter().map(|&s| s as Element)))
            };
            // Each part is read while the device computes the next.
            let mut unread = None;
            for part in lines.chunks(2 * (self.first().sizes.buffer_bytes / (4 * pitch)).max(1)) {
                let download = submit_runs(context, batch, &tables, part)?;
                unread.replace(download).map_or(Ok(()), &mut read)?;
            }
            unread.map_or(Ok(()), read)
        })?;

        let are_elements = runs.iter().all(|&entry| u32::from(entry) < field.order());
        ensure!(are_elements, Damaged, "a product failed its check on {self}: use another device");
        let mut sums = vec![0; left.len() / terms];
        for (sum, runs) in sums.chunks_mut(area).zip(runs.chunks(terms.div_ceil(run) * area)) {
            runs.chunks(area).for_each(|run| field.add_scaled(sum, 1, run));
        }
        Ok(sums)
    }
}

fn submit_runs(
    context: &Context,
    batch: Batch,
    tables: &[u32],
    lines: &[&[u8]],
) -> Result<Download> {
    let batch = Batch { runs: lines.len() as u32 / 2, ..batch };
    let threads = (batch.runs * batch.size * batch.size) as usize;
    let mut commands = Commands::new(context);
    let parameters = commands.uniform(&batch)?;
    let tables =
        commands.upload(size_of_val(tables), [bytemuck::cast_slice(tables)].into_iter())?;
    // The padding completes a short run with zero matrices.
    let entries = commands.upload(2 * batch.pitch as usize, lines.iter().copied())?;
    let sums = context.scratch(4 * threads)?;
    commands.dispatch(Dispatch {
        shader: Shader::Matrices,
        buffers: &[&parameters, &tables, &entries, &sums],
        workgroups: threads.div_ceil(THREADS),
        layers: 1,
    })?;
    commands.submit_and_download(&sums)
}

/// The layout of `tables` in the shader.
fn log_tables(field: &Field) -> Vec<u32> {
    let period = field.order() - 1;
    let mut tables = vec![0; 5 * period as usize + 2];
    let (logs, powers) = tables.split_at_mut(field.order() as usize);
    logs[0] = 2 * period;
    for (log, power) in (0..period).chain(0..period).zip(powers) {
        *power = field.pow(field.primitive(), log.into()).into();
        logs[*power as usize] = log;
    }
    tables
}
