//! Many products of small square matrices, for [`crate::products`].

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;

use super::{
    commands::{Commands, Dispatch, Download},
    context::GpuContext,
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
struct MatrixBatch {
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
        left: &[Element],
        right: &[Element],
    ) -> Result<Vec<Element>> {
        let area = size * size;
        let run = terms.min(RUN);
        let pitch = (run * area).next_multiple_of(2);
        let batch = MatrixBatch {
            size: size as u32,
            runs: 0,
            terms: run as u32,
            pitch: pitch as u32,
            order: field.order(),
            characteristic: field.characteristic(),
        };
        // The shader reads each run's left matrices, and then its right ones.
        let [left_runs, right_runs] = [left, right]
            .map(|side| side.chunks(terms * area).flat_map(move |sum| sum.chunks(run * area)));
        let lines = left_runs.interleave(right_runs).map(bytemuck::cast_slice).collect_vec();

        let card = self.first();
        let context = card.context()?;
        let runs_at_once = (card.sizes.buffer_bytes / (4 * pitch)).max(1);
        let runs = context.guard(|| sum_runs(&context, field, batch, &lines, runs_at_once))?;

        let are_elements = runs.iter().all(|&entry| u32::from(entry) < field.order());
        ensure!(are_elements, Damaged, "a product failed its check on {self}: use another device");
        let mut sums = vec![0; left.len() / terms];
        for (sum, runs) in sums.chunks_mut(area).zip(runs.chunks(terms.div_ceil(run) * area)) {
            for run in runs.chunks(area) {
                field.add_scaled(sum, 1, run);
            }
        }
        Ok(sums)
    }
}

/// The sum of each run's products, back to back. A run is two of `lines`.
fn sum_runs(
    context: &GpuContext,
    field: &Field,
    batch: MatrixBatch,
    lines: &[&[u8]],
    runs_at_once: usize,
) -> Result<Vec<Element>> {
    let tables = log_tables(field);
    let mut sums = Vec::with_capacity(lines.len() / 2 * (batch.size * batch.size) as usize);
    let mut read = |download: Download| {
        download.read(context, |words| sums.extend(words.iter().map(|&word| word as Element)))
    };

    // Each part is read while the device computes the next.
    let mut unread = None;
    for part in lines.chunks(2 * runs_at_once) {
        let download = submit_runs(context, batch, &tables, part)?;
        if let Some(previous) = unread.replace(download) {
            read(previous)?;
        }
    }
    if let Some(last) = unread {
        read(last)?;
    }
    Ok(sums)
}

/// Submits the runs in `lines`, and starts to download their sums.
fn submit_runs(
    context: &GpuContext,
    batch: MatrixBatch,
    tables: &[u32],
    lines: &[&[u8]],
) -> Result<Download> {
    let batch = MatrixBatch { runs: lines.len() as u32 / 2, ..batch };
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

/// The shader's `tables`: the logarithm of each element, and then the powers of their base. The logarithm of
/// zero is so large that any sum with it finds zeros past the powers.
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
