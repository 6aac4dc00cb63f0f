//! The values of the seven performance metrics and of bandwidths, which BGP-LS, IS-IS and OSPF
//! lay out alike (RFC 7471 section 4, RFC 8570 section 4, RFC 8571 section 2).

use crate::model::{Bandwidth, Delay, Field, Flagged, LinkAttributes, Loss};

const ANOMALOUS: u32 = 1 << 31;
const VALUE: u32 = 0xff_ffff;

/// Reads `value` into `field`, which is a performance metric or a bandwidth. The error is the
/// length that the value must have.
pub fn read(field: Field, value: &[u8], into: &mut LinkAttributes) -> Result<(), &'static str> {
    let flagged = |word: u32| Flagged { value: word & VALUE, anomalous: word & ANOMALOUS != 0 };
    let rate = |word: u32| Bandwidth::from_bytes_per_second(f32::from_bits(word));
    match field {
        Field::DelayRange => {
            let [min, max] = words(value).ok_or("8")?;
            let Flagged { value: min, anomalous } = flagged(min);
            into.delay_range = Some(Flagged { value: [Delay(min), Delay(max & VALUE)], anomalous });
        }
        Field::Unreserved => {
            let words = words::<8>(value).ok_or("32")?;
            // Most links have one value for all priorities.
            let rates = if words == [words[0]; 8] { [rate(words[0]); 8] } else { words.map(rate) };
            let valid = rates.iter().all(Option::is_some);
            into.unreserved = valid.then(|| rates.map(|r| r.unwrap_or(Bandwidth::from_bps(0))));
        }
        _ => {
            let [word] = words(value).ok_or("4")?;
            let Flagged { value, anomalous } = flagged(word);
            match field {
                Field::Delay => into.delay = Some(Flagged { value: Delay(value), anomalous }),
                // RFC 7471 section 4.3.4: 0 means that it has not been measured.
                Field::DelayVariation => into.delay_variation = (value > 0).then_some(Delay(value)),
                Field::Loss => {
                    into.loss = Some(Flagged { value: Loss::from_count(value), anomalous });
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

/// The words that [`read`] turns into `field`; none if it was not advertised.
pub fn write(field: Field, from: &LinkAttributes) -> Vec<u32> {
    let word = |value: u32, anomalous| value.min(VALUE) | if anomalous { ANOMALOUS } else { 0 };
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
        Field::DelayVariation if from.unusable.has(field) => Some(0),
        Field::DelayVariation => from.delay_variation.map(|delay| word(delay.0, false)),
        Field::Loss => from.loss.map(|loss| word(loss.value.count(), loss.anomalous)),
        Field::MaxBandwidth => from.max_bandwidth.map(rate),
        Field::MaxReservable => from.max_reservable.map(rate),
        Field::Residual => from.residual.map(rate),
        Field::Available => from.available.map(rate),
        Field::Utilized => from.utilized.map(rate),
        _ => None,
    };
    single.into_iter().collect()
}

fn words<const N: usize>(value: &[u8]) -> Option<[u32; N]> {
    let (chunks, []) = value.as_chunks::<4>() else { return None };
    Some(<&[[u8; 4]; N]>::try_from(chunks).ok()?.map(u32::from_be_bytes))
}
