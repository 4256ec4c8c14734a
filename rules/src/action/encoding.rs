//! Programs in messages. Each operation is a byte for its kind, and then its arguments, big-endian.

use wire::ethernet::{QINQ, VLAN};
use wire::openflow::{OxmField, PortNumber};

use super::{MAX_LABEL, MAX_VISITS, Meter, Operation, Program, RateUnit, SetField};

/// A resolved target, as it is encoded.
type Address = [u8; 6];

/// In the number of a field that is set, says that a mask follows the value.
const MASKED: u8 = 0x80;

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn byte(bytes: &mut &[u8]) -> Option<u8> {
    take(bytes).map(u8::from_be_bytes)
}

impl<T: Copy + Into<Address>> Operation<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        let mut put = |kind: u8, arguments: &[&[u8]]| {
            out.push(kind);
            arguments.iter().for_each(|bytes| out.extend_from_slice(bytes));
        };
        match self {
            Self::Set(set) => {
                let (field, start) = (set.field(), 16 - set.field().size());
                let [value, mask] = [set.value(), set.mask()].map(u128::to_be_bytes);
                match set.mask() == field.max() {
                    true => put(1, &[&[field as u8], &value[start..]]),
                    false => put(1, &[&[field as u8 | MASKED], &value[start..], &mask[start..]]),
                }
            }
            Self::PushVlan(kind) => put(2, &[&kind.to_be_bytes()]),
            Self::PopVlan => put(3, &[]),
            Self::DecrementTtl => put(4, &[]),
            Self::SetTtl(ttl) => put(5, &[&[*ttl]]),
            Self::WriteMetadata { value, mask } => {
                put(6, &[&value.to_be_bytes(), &mask.to_be_bytes()])
            }
            Self::Paint(color) => put(7, &[&[*color]]),
            Self::Visit(branch) => put(8, &[&[*branch]]),
            Self::Meter(meter) => {
                let numbers = [meter.id, meter.rate, meter.burst].map(u32::to_be_bytes);
                put(9, &[&[meter.unit as u8], numbers.as_flattened()]);
            }
            Self::Mirror(to) => put(10, &[&(*to).into()]),
            Self::Log(label) => put(11, &[&[label.len() as u8], label.as_bytes()]),
            Self::Via(switch) => put(12, &[&(*switch).into()]),
            Self::Output(port, length) => put(13, &[&port.0.to_be_bytes(), &length.to_be_bytes()]),
            Self::Group(group) => put(14, &[&group.to_be_bytes()]),
        }
    }
}

impl<T: From<Address>> Operation<T> {
    /// Arguments that no flow file could give are refused.
    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let word = |bytes: &mut &[u8]| take(bytes).map(u32::from_be_bytes);
        Some(match byte(bytes)? {
            1 => {
                let code = byte(bytes)?;
                let field = *OxmField::ALL.get(usize::from(code & !MASKED))?;
                let mut number = || {
                    let digits = bytes.split_off(..field.size())?;
                    Some(digits.iter().fold(0, |number, &byte| number << 8 | u128::from(byte)))
                };
                let value = number()?;
                let mask = if code & MASKED == 0 { u128::MAX } else { number()? };
                Self::Set(SetField::masked(field, value, mask))
            }
            2 => Self::PushVlan(
                take(bytes).map(u16::from_be_bytes).filter(|it| [VLAN, QINQ].contains(it))?,
            ),
            3 => Self::PopVlan,
            4 => Self::DecrementTtl,
            5 => Self::SetTtl(byte(bytes)?),
            6 => {
                let (value, mask) = (take(bytes)?, take(bytes)?);
                Self::WriteMetadata {
                    value: u64::from_be_bytes(value),
                    mask: u64::from_be_bytes(mask),
                }
            }
            7 => Self::Paint(byte(bytes)?),
            8 => Self::Visit(byte(bytes).filter(|&branch| branch < MAX_VISITS)?),
            9 => {
                let unit =
                    *[RateUnit::Packets, RateUnit::Kilobits].get(usize::from(byte(bytes)?))?;
                let mut positive = || word(bytes).filter(|&number| number > 0);
                Self::Meter(Meter { unit, id: positive()?, rate: positive()?, burst: positive()? })
            }
            10 => Self::Mirror(take(bytes)?.into()),
            11 => {
                let length = byte(bytes).map(usize::from).filter(|&length| length <= MAX_LABEL)?;
                Self::Log(str::from_utf8(bytes.split_off(..length)?).ok()?.into())
            }
            12 => Self::Via(take(bytes)?.into()),
            13 => Self::Output(PortNumber(word(bytes)?), u16::from_be_bytes(take(bytes)?)),
            14 => Self::Group(word(bytes)?),
            _ => return None,
        })
    }
}

impl<T: Copy + Into<Address> + From<Address>> Program<T> {
    /// Appends the program to `out`. An empty one takes no bytes.
    pub fn encode(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|operation| operation.encode(out));
    }

    /// Reads a program that fills `bytes`. `None` if they are not one.
    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() {
            return Some(Self::EMPTY);
        }
        std::iter::from_fn(|| (!bytes.is_empty()).then(|| Operation::decode(&mut bytes))).collect()
    }
}
