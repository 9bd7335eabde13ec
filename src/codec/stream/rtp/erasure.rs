//! A Reed-Solomon erasure code, with a Cauchy matrix over GF(256). Any `n` parity blocks make up
//! for any `n` missing blocks of data.

pub const MOST_PARITY: usize = 16;
pub const MOST_DATA: usize = 256 - MOST_PARITY;
/// The low bits of x^8 + x^4 + x^3 + x^2 + 1.
const POLYNOMIAL: u8 = 0x1d;

/// Parity block number `row`. Shorter blocks of data count as filled up with zeros.
pub fn parity(row: usize, data: &[Vec<u8>]) -> Vec<u8> {
    let mut sum = vec![0; data.iter().map(Vec::len).max().unwrap_or(0)];
    for (column, block) in data.iter().enumerate() {
        add_multiple(&mut sum, coefficient(row, column), block);
    }
    sum
}

/// The blocks that `data` lacks, in order. None if there is too little parity for that. The parity
/// blocks come with their rows, which must differ.
pub fn missing(data: &[Option<Vec<u8>>], parity: &[(usize, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
    let unknown: Vec<usize> = (0..data.len()).filter(|&column| data[column].is_none()).collect();
    // Each has the coefficients of the missing blocks, and then the sum that they give.
    let equation = |(row, sum): &(usize, Vec<u8>)| {
        let coefficients = unknown.iter().map(|&column| coefficient(*row, column));
        let mut equation: Vec<u8> = coefficients.chain(sum.iter().copied()).collect();
        for (column, block) in data.iter().enumerate() {
            let block = block.as_deref().unwrap_or_default();
            add_multiple(&mut equation[unknown.len()..], coefficient(*row, column), block);
        }
        equation
    };
    let mut equations: Vec<Vec<u8>> = parity.get(..unknown.len())?.iter().map(equation).collect();
    // Gauss-Jordan elimination. No minor of a Cauchy matrix is zero, so neither is any pivot.
    for pivot in 0..unknown.len() {
        let mut own = vec![0; equations[pivot].len()];
        add_multiple(&mut own, inverse(equations[pivot][pivot]), &equations[pivot]);
        for other in &mut equations {
            let factor = other[pivot];
            add_multiple(other, factor, &own);
        }
        equations[pivot] = own;
    }
    Some(equations.into_iter().map(|mut equation| equation.split_off(unknown.len())).collect())
}

fn coefficient(row: usize, column: usize) -> u8 {
    inverse((row ^ (MOST_PARITY + column)) as u8)
}

fn add_multiple(sum: &mut [u8], factor: u8, block: &[u8]) {
    sum.iter_mut().zip(block).for_each(|(sum, &byte)| *sum ^= multiply(byte, factor));
}

/// It has no table and no branch, so that loops over it become vector code.
fn multiply(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * (b >> bit & 1);
        a = (a << 1) ^ (POLYNOMIAL * (a >> 7));
    }
    product
}

/// The power of 254, as that of 255 is 1.
fn inverse(a: u8) -> u8 {
    let power_of_127 = (0..6).fold(a, |power, _| multiply(multiply(power, power), a));
    multiply(power_of_127, power_of_127)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_code_is_the_documented_one() {
        assert!((1..=255).all(|a| multiply(a, inverse(a)) == 1));
        // In that field, the inverses of 16 and 17 are 0xd8 and 0x72.
        assert_eq!(parity(0, &[vec![1, 0, 1], vec![0, 1, 1]]), [0xd8, 0x72, 0xd8 ^ 0x72]);
    }

    #[test]
    fn any_parity_blocks_make_up_for_as_many_missing_ones() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in (1..=20).chain([MOST_DATA; 20]) {
            let data: Vec<Vec<u8>> =
                (0..count).map(|_| (0..5).map(|_| random.u8(..)).collect()).collect();
            let lacking = random.usize(1..=count.min(MOST_PARITY));
            let rows = random.choose_multiple(0..MOST_PARITY, lacking);
            let parity: Vec<_> = rows.into_iter().map(|row| (row, parity(row, &data))).collect();
            let mut lost = random.choose_multiple(0..count, lacking);
            lost.sort_unstable();
            let mut left: Vec<_> = data.into_iter().map(Some).collect();
            let expected = lost.iter().map(|&index| left[index].take()).collect();
            assert_eq!((missing(&left, &parity), missing(&left, &parity[1..])), (expected, None));
        }
    }
}
