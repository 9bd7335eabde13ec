//! Streams beyond the limits, written by hand, and junk that is made to be slow.

use crate::files::{PULLED_AND_PUSHED, player, stream};
use crate::kit::{self, Folder, Frame, Pipeline, bytes, frames, through};

const MAGIC: &[u8] = b"\xf5Strata\n";

/// A string of binary digits as bytes.
fn packed(bits: &str) -> Vec<u8> {
    let bits = bits.replace(' ', "");
    let byte = |digits| format!("{:0<8}", str::from_utf8(digits).unwrap());
    bits.as_bytes().chunks(8).map(|digits| u8::from_str_radix(&byte(digits), 2).unwrap()).collect()
}

fn exp_golomb(value: u64, order: usize) -> String {
    let digits = format!("{:b}", value + (1 << order));
    "0".repeat(digits.len() - 1 - order) + &digits
}

/// For a body of under 128 bytes.
fn unit(context: &[u8], tag: u8, body: &[u8]) -> Vec<u8> {
    let unit = [&[tag, body.len() as u8], body].concat();
    let checksum = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740).checksum(&[context, &unit].concat());
    [&unit[..], &checksum.to_be_bytes()].concat()
}

/// One key frame in 4:4:4 at 12 bits. Its payloads are zeros, which decode at any size.
#[derive(Clone, Copy)]
struct Forgery<'a> {
    version: u8,
    position: u32,
    tools: u64,
    /// Of each layer, which is square.
    sides: &'a [u64],
    optional_tag: Option<u8>,
}

impl Forgery<'_> {
    fn new() -> Self {
        let version = bytes(&stream("", 1))[MAGIC.len()];
        Self { version, position: 0, tools: 0, sides: &[64], optional_tag: None }
    }

    fn bytes(self) -> Vec<u8> {
        let mut bits = format!("{} 11 {:03b}", exp_golomb(self.tools, 4), self.sides.len() - 1);
        for (layer, side) in self.sides.iter().enumerate() {
            bits += &(exp_golomb(side - 1, 9).repeat(2) + &exp_golomb(4, 0) + "0");
            bits += if layer > 0 { "00" } else { "" };
        }
        bits += &format!("00 000 {} 11 11 11 00 110 110 110 0 1 0 0 000 0", exp_golomb(25, 1));
        let position = packed(&format!("100000 {:032b} 000000", self.position));
        let header = packed("10 00000000000000 100000 1 1 000 10 0 0 0");
        let key = unit(MAGIC, self.version, &[position, packed(&bits)].concat());
        let mut bytes = [MAGIC, &key, &header].concat();
        bytes.extend(self.optional_tag.into_iter().flat_map(|tag| unit(&header, tag, b"news")));
        for layer in 0..self.sides.len() as u8 {
            bytes.extend(unit(&header, layer << 4 | 0b1000, &[0; 64]));
        }
        bytes
    }
}

/// True if this process has only 1 GiB of addresses. If not, runs the calling test in one that has.
fn is_capped() -> bool {
    if std::env::var_os("STRATA_TEST_CAPPED").is_some() {
        return true;
    }
    // This fills the registry, for which every plugin there is must be loaded.
    kit::init();
    let mut capped = std::process::Command::new("bash");
    capped.args(["-c", r#"ulimit -v 1048576 && exec "$0" --exact "$1""#]);
    capped.arg(std::env::current_exe().unwrap()).arg(std::thread::current().name().unwrap());
    // The C library would otherwise reserve 64 MiB for each thread.
    capped.env("STRATA_TEST_CAPPED", "1").env("MALLOC_ARENA_MAX", "1");
    assert!(kit::succeed(&mut capped).contains("1 passed"));
    false
}

/// The size of each frame, or the error.
fn play(forgery: Forgery, settings: &str) -> Result<Vec<(usize, usize)>, String> {
    let folder = Folder::new();
    let file = folder.write("forged", &forgery.bytes());
    let decoder = format!("strataparse ! stratadec threads=2 {settings}");
    let pipeline =
        Pipeline::new(&format!("filesrc location={file} ! {decoder} ! appsink name=out"));
    Ok(frames(&pipeline.try_finish()?).iter().map(Frame::size).collect())
}

#[test]
fn under_a_memory_cap_a_stream_beyond_a_limit_is_refused_by_name() {
    if !is_capped() {
        return;
    }
    let small = Forgery::new();
    let sized = |sides| Forgery { sides, ..small };
    for (forgery, settings, name) in [
        (sized(&[8192; 8]), "", "all layers together have more pixels than two"),
        (sized(&[8193]), "", "from 1x1 to 8192x8192"),
        (sized(&[1 << 40]), "", "from 1x1 to 8192x8192"),
        (sized(&[8192]), "", "at 8192x8192 may take"),
        (sized(&[128, 1024, 8192]), "", "more than max-memory or the system allows"),
        (sized(&[1024]), "max-memory=50", "at 1024x1024 may take"),
        (sized(&[1024]), "max-pixels=1000000", "1024x1024, which is beyond max-pixels"),
        (Forgery { version: 200, ..small }, "", "format version 200"),
        (Forgery { tools: 1 << 40, ..small }, "", "coding tool 40"),
    ] {
        let error = play(forgery, settings).unwrap_err();
        assert!(error.contains(name), "{name}: {error}");
    }
    // What is within reach of the same ladder plays.
    for settings in ["max-layer=1", "max-pixels=2000000"] {
        assert_eq!(play(sized(&[128, 1024, 8192]), settings), Ok(vec![(1024, 1024)]));
    }
}

#[test]
fn with_just_enough_memory_the_pictures_are_the_same() {
    let coded = through("strataenc layers=1/2,1 speed-preset=ultrafast", &kit::video("", 20));
    let scarce = through("stratadec threads=4 max-memory=1", &coded);
    assert_eq!(frames(&scarce), frames(&through("stratadec", &coded)));
}

#[test]
fn an_unknown_optional_unit_is_skipped() {
    let folder = Folder::new();
    let [plain, extended] = [None, Some(0xdf)].map(|optional_tag| {
        frames(&player(&folder, &Forgery { optional_tag, ..Forgery::new() }.bytes(), "").finish())
    });
    assert_eq!((plain.len(), &plain), (1, &extended));
}

#[test]
fn what_comes_before_a_refused_stream_is_played() {
    let (coded, folder) = (stream("", 15), Folder::new());
    let content = [bytes(&coded), Forgery { version: 200, ..Forgery::new() }.bytes()].concat();
    for source in PULLED_AND_PUSHED {
        let (decoded, end) = player(&folder, &content, source).play_out();
        assert_eq!(frames(&decoded), frames(&through("stratadec", &coded)));
        assert!(end.unwrap_err().contains("format version 200"));
    }
}

/// A search that began anew at each false header would stall on these.
#[test]
fn junk_that_looks_like_headers_is_got_through() {
    const LENGTH: usize = 4 << 20;
    let (coded, folder, forgery) = (stream("", 10), Folder::new(), Forgery::new());
    let (whole, expected) = (bytes(&coded), frames(&through("stratadec", &coded)));
    let endless = [&bytes(&coded[1..2])[..6], &[0, 0, 0xff, 0xff, 0x7f]].concat();
    // Each says that its stream began at another place in the junk before it.
    let liar = |index: u32| {
        let bytes = Forgery { position: LENGTH as u32 + 1000 * (index % 2), ..forgery }.bytes();
        bytes[..bytes.len() - 68].to_vec()
    };
    for junk in [
        MAGIC.repeat(LENGTH / MAGIC.len()),
        endless.repeat(LENGTH / endless.len()),
        vec![0xff; LENGTH].into_iter().chain((0..20_000).flat_map(liar)).collect(),
    ] {
        for source in ["", "! queue"] {
            let content = [&whole[..], &junk, &whole].concat();
            let (decoded, end) = player(&folder, &content, source).play_out();
            assert_eq!(frames(&decoded), [&expected[..], &expected].concat());
            assert!(end.unwrap_err().contains("damaged"));
        }
    }
}
