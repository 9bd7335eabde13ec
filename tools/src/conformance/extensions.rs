//! A stream whose headers are spelt out bit by bit: every optional field, and all that a later
//! writer may add and a reader must skip.

use super::recipe::{Recipe, recipe};
use gststrata::codec::stream::{BitWriter, MAGIC, Unit};

pub fn recipes() -> Vec<Recipe> {
    vec![recipe("extensions", stream)]
}

/// Takes words such as `u3=5` and `e1=25`, in the notation of the specification.
fn bits(fields: &str) -> Vec<u8> {
    let mut bits = BitWriter::default();
    for field in fields.split_whitespace() {
        let (size, value) = field[1..].split_once('=').unwrap();
        let (size, value): (u32, u64) = (size.parse().unwrap(), value.parse().unwrap());
        if field.starts_with('u') { bits.field(value, size) } else { bits.number(value, size) }
    }
    bits.finish()
}

fn stream() -> Vec<u8> {
    const EXTENSIONS: &str = "u1=1 u8=200 u8=2 u16=65535  u1=1 u8=201 u8=0  u1=0";
    let sequence = bits(&format!(
        "e4=4095 u2=1 u3=0 e9=23 e9=15 e0=2 u1=0 u2=0 u3=0  e1=50 e1=1 e1=16 e1=11  u1=0 u1=1
         e2=9 e2=16 e2=9 u1=1 u1=0 e0=2
         u1=1 u16=35400 u16=14600 u16=8500 u16=39850 u16=6550 u16=2300 u16=15635 u16=16450
         u32=10000000 u32=50  u1=1 u16=1000 u16=400  u2=3 u1=1  {EXTENSIONS}"
    ));
    let mut stream = MAGIC.to_vec();
    Unit::write(&mut stream, &MAGIC, 1, &[&bits("u6=0 u6=0"), &sequence]);
    let frames = [
        (0x08, "e5=0 e0=0 u1=1 u3=7  e1=0 u1=0 u1=0"),
        (0x00, "e5=1 e0=0 u1=1 u3=7  u2=0 u2=0 e0=0 e0=0  e1=1 u1=1 u1=0"),
        (
            0x00,
            "e5=2 e0=0 u1=0  u2=0 u2=0 e0=0 e0=0  e1=0 u1=0 u1=1 u2=1 e20=7 u2=2 e10=9 u2=3 e0=1",
        ),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for (tag, fields) in frames {
        let header = bits(&format!("u2=2 u14=12345 {fields} {EXTENSIONS}"));
        stream.extend(&header);
        if tag != 0 {
            Unit::write(&mut stream, &header, 0xe0, &[&[1, 0], b"more"]);
        }
        Unit::write(&mut stream, &header, 0xc0, &[&[1, 0x94, 0x2c]]);
        Unit::write(&mut stream, &header, 0xc1, &[&[1]]);
        Unit::write(&mut stream, &header, 0xdf, &[b"a kind that is not assigned"]);
        // Random bytes whose first bit is 0 are a picture of one substream.
        let payload: Vec<u8> = (0..200).map(|i| random.u8(..) >> u8::from(i == 0)).collect();
        Unit::write(&mut stream, &header, tag, &[&payload]);
    }
    stream
}
