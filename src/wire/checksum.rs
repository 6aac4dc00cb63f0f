//! The checksums of LSPs and LSAs (RFC 905 annex B), and of OSPF packets (RFC 1071).

/// Whether `bytes`, with their Fletcher checksum among them, add up.
pub fn fletcher_holds(bytes: &[u8]) -> bool {
    sums(bytes) == (0, 0)
}

/// Writes the Fletcher checksum into the two bytes from `at`, which must be zero.
pub fn set_fletcher(bytes: &mut [u8], at: usize) {
    let (first, second) = sums(bytes);
    let after = (bytes.len() - at - 1) as i64;
    let nonzero = |value: i64| ((value - 1).rem_euclid(255) + 1) as u8;
    bytes[at] = nonzero(after * first - second);
    bytes[at + 1] = nonzero(second - (after + 1) * first);
}

/// Zero for bytes that hold their right checksum. Each part but the last has an even length.
pub fn internet(parts: &[&[u8]]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(pair.get(1).copied().unwrap_or(0));
    let mut sum: u64 = parts.iter().flat_map(|part| part.chunks(2)).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// Lengths have 16 bits, so neither sum overflows before the one division.
fn sums(bytes: &[u8]) -> (i64, i64) {
    let (first, second) = bytes.iter().fold((0, 0), |(first, second), &byte| {
        (first + i64::from(byte), second + first + i64::from(byte))
    });
    (first % 255, second % 255)
}
