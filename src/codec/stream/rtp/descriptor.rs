//! The bytes that open every payload.

/// All that a forwarder needs in order to keep or drop a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descriptor {
    pub starts_layer: bool,
    pub ends_layer: bool,
    pub layer: usize,
    pub temporal_layer: u8,
    pub switch_point: bool,
    pub key_frame: bool,
    pub uses_below: bool,
    pub leading: bool,
    /// Whether later frames may refer to this one.
    pub reference: bool,
    /// Whether the sender answers a NACK by mending the pictures that it breaks.
    pub sender_repairs: bool,
    /// Whether the packet holds parity for its frame, and no piece of a layer.
    pub parity: bool,
    /// Changes at each key frame.
    pub epoch: u16,
}

impl Descriptor {
    pub const BYTES: usize = 4;

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let bit = |flag: bool, position: u8| u8::from(flag) << position;
        let [high, low] = self.epoch.to_be_bytes();
        [
            bit(self.starts_layer, 7)
                | bit(self.ends_layer, 6)
                | (self.layer as u8) << 3
                | self.temporal_layer << 1
                | bit(self.switch_point, 0),
            bit(self.key_frame, 7)
                | bit(self.uses_below, 6)
                | bit(self.leading, 5)
                | bit(self.reference, 4)
                | bit(self.sender_repairs, 3)
                | bit(self.parity, 2),
            high,
            low,
        ]
    }

    /// The descriptor of `payload`, and the data behind it.
    pub fn parse(payload: &[u8]) -> Option<(Self, &[u8])> {
        let (&[first, second, high, low], data) = payload.split_first_chunk()?;
        let bit = |byte: u8, position: u8| byte >> position & 1 == 1;
        let descriptor = Self {
            starts_layer: bit(first, 7),
            ends_layer: bit(first, 6),
            layer: usize::from(first >> 3 & 7),
            temporal_layer: first >> 1 & 3,
            switch_point: bit(first, 0),
            key_frame: bit(second, 7),
            uses_below: bit(second, 6),
            leading: bit(second, 5),
            reference: bit(second, 4),
            sender_repairs: bit(second, 3),
            parity: bit(second, 2),
            epoch: u16::from_be_bytes([high, low]),
        };
        Some((descriptor, data))
    }
}
