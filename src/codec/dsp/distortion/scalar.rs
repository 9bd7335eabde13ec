use crate::codec::picture::{Sample, Size, View};

fn differences<'a, S: Sample>(
    a: View<'a, S>,
    b: View<'a, S>,
    y: usize,
    width: usize,
) -> impl Iterator<Item = u32> {
    a.row(y, width).iter().zip(b.row(y, width)).map(|(a, b)| a.get().abs_diff(b.get()))
}

#[inline(never)]
pub fn sad<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u32 {
    (0..size.h).map(|y| differences(a, b, y, size.w).sum::<u32>()).sum()
}

#[inline(never)]
pub fn sse<S: Sample>(a: View<S>, b: View<S>, size: Size) -> u64 {
    (0..size.h).map(|y| u64::from(differences(a, b, y, size.w).map(|d| d * d).sum::<u32>())).sum()
}

#[inline(never)]
pub fn satd<S: Sample>(a: View<S>, b: View<S>, size: Size, _depth: u8) -> u32 {
    if (size.w | size.h).is_multiple_of(8) {
        tiles::<S, 8>(a, b, size) / 4
    } else {
        tiles::<S, 4>(a, b, size) / 2
    }
}

fn tiles<S: Sample, const N: usize>(a: View<S>, b: View<S>, size: Size) -> u32 {
    let mut sum = 0;
    for top in (0..size.h).step_by(N) {
        for left in (0..size.w).step_by(N) {
            let (a, b) = (a.at(left, top), b.at(left, top));
            let rows: [[i32; N]; N] = std::array::from_fn(|y| {
                let (a, b) = (a.row(y, N), b.row(y, N));
                hadamard(std::array::from_fn(|x| a[x].get() - b[x].get()))
            });
            for x in 0..N {
                sum +=
                    hadamard(rows.map(|row| row[x])).iter().map(|c| c.unsigned_abs()).sum::<u32>();
            }
        }
    }
    sum
}

fn hadamard<const N: usize>(mut values: [i32; N]) -> [i32; N] {
    for stage in 0..N.ilog2() {
        let span = 1 << stage;
        values = std::array::from_fn(|i| {
            if i & span == 0 { values[i] + values[i | span] } else { values[i ^ span] - values[i] }
        });
    }
    values
}
