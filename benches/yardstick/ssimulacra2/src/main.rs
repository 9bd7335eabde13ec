//! Prints the SSIMULACRA 2 score of each frame of two headerless files of 8-bit sRGB.

use std::error::Error;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use fast_ssim2::{PixelDescriptor, PixelSlice, compute_ssimulacra2};

const USAGE: &str = "usage: score-frames WIDTH HEIGHT REFERENCE DECODED";

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let mut argument = || arguments.next().ok_or(USAGE);
    let width: u32 = argument()?.parse()?;
    let height: u32 = argument()?.parse()?;
    let mut reference = BufReader::new(File::open(argument()?)?);
    let mut decoded = BufReader::new(File::open(argument()?)?);

    let stride = 3 * width as usize;
    let mut wanted = vec![0; stride * height as usize];
    let mut got = wanted.clone();
    while !reference.fill_buf()?.is_empty() {
        reference.read_exact(&mut wanted)?;
        decoded.read_exact(&mut got)?;
        let [wanted, got] = [&wanted, &got]
            .map(|rgb| PixelSlice::new(rgb, width, height, stride, PixelDescriptor::RGB8_SRGB));
        println!("{}", compute_ssimulacra2(&wanted?, &got?)?);
    }
    Ok(())
}
