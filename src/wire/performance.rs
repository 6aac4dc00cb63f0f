//! The values of the seven performance metrics and of bandwidths, which BGP-LS, IS-IS and OSPF
//! encode alike (RFC 7471 section 4, RFC 8570 section 4, RFC 8571 section 2).

use smallvec::SmallVec;

use super::tlv::{Tlv, TlvError};
use crate::model::{Bandwidth, Delay, Field, Flagged, LinkAttributes, Loss};

const ANOMALOUS: u32 = 1 << 31;
const VALUE_MASK: u32 = 0xff_ffff;

/// Decodes `tlv` into `field`, which is a performance metric or a bandwidth.
pub fn read(field: Field, tlv: Tlv<'_>, into: &mut LinkAttributes) -> Result<(), TlvError> {
    let flagged =
        |word: u32| Flagged { value: word & VALUE_MASK, anomalous: word & ANOMALOUS != 0 };
    let rate = |word: u32| Bandwidth::from_bytes_per_second(f32::from_bits(word));
    match field {
        Field::DelayRange => {
            let [min, max] = exact_u32s(tlv)?;
            let Flagged { value: min, anomalous } = flagged(min);
            into.delay_range =
                Some(Flagged { value: [Delay(min), Delay(max & VALUE_MASK)], anomalous });
        }
        Field::Unreserved => {
            let words = exact_u32s::<8>(tlv)?;
            // Most links have one value for all priorities.
            let rates = if words == [words[0]; 8] { [rate(words[0]); 8] } else { words.map(rate) };
            let valid = rates.iter().all(Option::is_some);
            into.unreserved = valid.then(|| rates.map(|r| r.unwrap_or(Bandwidth::from_bps(0))));
        }
        _ => {
            let word = tlv.u32()?;
            let Flagged { value, anomalous } = flagged(word);
            match field {
                Field::Delay => into.delay = Some(Flagged { value: Delay(value), anomalous }),
                // RFC 7471 section 4.3.4: 0 means that it has not been measured.
                Field::DelayVariation => into.delay_variation = (value > 0).then_some(Delay(value)),
                Field::Loss => {
                    into.loss = Some(Flagged { value: Loss::from_igp_units(value), anomalous });
                }
                Field::MaxBandwidth => into.max_bandwidth = rate(word),
                Field::MaxReservable => into.max_reservable = rate(word),
                Field::Residual => into.residual = rate(word),
                Field::Available => into.available = rate(word),
                Field::Utilized => into.utilized = rate(word),
                _ => return Ok(()),
            }
        }
    }
    let unusable = !into.has(field);
    into.unusable.set(field, unusable);
    Ok(())
}

/// Encodes `field` as the 32-bit words that [`read`] takes. Empty if it was not advertised, or is
/// neither a performance metric nor a bandwidth. A delay that is too large becomes the highest one,
/// which means "at least this" (RFC 7471 section 4.1.5).
#[inline]
pub fn write(field: Field, from: &LinkAttributes) -> SmallVec<[u32; 8]> {
    let word =
        |value: u32, anomalous| value.min(VALUE_MASK) | if anomalous { ANOMALOUS } else { 0 };
    let rate = |rate: Bandwidth| (rate.bytes_per_second() as f32).to_bits();
    let single = match field {
        Field::Unreserved => return from.unreserved.into_iter().flatten().map(rate).collect(),
        Field::DelayRange => {
            let both = |Flagged { value: [min, max], anomalous }: Flagged<[Delay; 2]>| {
                [word(min.0, anomalous), word(max.0, false)]
            };
            return from.delay_range.into_iter().flat_map(both).collect();
        }
        Field::Delay => from.delay.map(|delay| word(delay.value.0, delay.anomalous)),
        Field::DelayVariation if from.unusable.contains(field) => Some(0),
        Field::DelayVariation => from.delay_variation.map(|delay| word(delay.0, false)),
        Field::Loss => from.loss.map(|loss| word(loss_units(loss.value), loss.anomalous)),
        Field::MaxBandwidth => from.max_bandwidth.map(rate),
        Field::MaxReservable => from.max_reservable.map(rate),
        Field::Residual => from.residual.map(rate),
        Field::Available => from.available.map(rate),
        Field::Utilized => from.utilized.map(rate),
        _ => None,
    };
    SmallVec::from_slice(single.as_slice())
}

/// The loss in units of 0.000003 %, rounded up so that no loss looks like none. A greater one than
/// the IGPs can carry becomes their highest (RFC 7471 section 4.4.5).
fn loss_units(loss: Loss) -> u32 {
    let units = loss.igp_units();
    match Loss::from_igp_units(units) == loss {
        true if units <= VALUE_MASK => units,
        _ => (units + 1).min(Loss::SATURATED.igp_units()),
    }
}

fn exact_u32s<const N: usize>(tlv: Tlv<'_>) -> Result<[u32; N], TlvError> {
    let length = tlv.value.len();
    match tlv.value.as_chunks::<4>().0.first_chunk() {
        Some(words) if length == 4 * N => Ok(words.map(u32::from_be_bytes)),
        _ => Err(TlvError::ExactLength { kind: tlv.kind, length, expected: 4 * N }),
    }
}
