use engine::prelude::*;

const BAD_CRC: Reason = Reason("bad CRC");
const POLYNOMIAL: u32 = 0x04c1_1db7;

const TABLE: [u32; 256] = {
    let (mut table, mut step) = ([0; 256], 0);
    while step < 256 * 8 {
        let sum = if step % 8 == 0 { (step as u32 / 8) << 24 } else { table[step / 8] };
        table[step / 8] = (sum << 1) ^ ((sum >> 31) * POLYNOMIAL);
        step += 1;
    }
    table
};

/// CRC-32/MPEG-2, low byte first.
fn crc(bytes: &[u8]) -> [u8; 4] {
    let step = |sum: u32, &byte: &u8| (sum << 8) ^ TABLE[usize::from((sum >> 24) as u8 ^ byte)];
    bytes.iter().fold(u32::MAX, step).to_le_bytes()
}

#[derive(Clone)]
pub struct SetCrc32;

impl Element for SetCrc32 {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("SetCRC32", "Appends a CRC of each packet.")
            .manual("It is CRC-32/MPEG-2, low byte first, and not Ethernet's frame check sequence.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let sum = crc(packet.data());
            packet.append(sum.len()).ok_or(Reason::NO_BUFFER)?.copy_from_slice(&sum);
            Ok(())
        });
    }
}

#[derive(Clone)]
pub struct CheckCrc32 {
    drops: u64,
}

impl Element for CheckCrc32 {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CheckCRC32", "Checks and removes what `SetCRC32` appended.")
            .drops(&[BAD_CRC])
            .all_deliberate()
            .sum("drops", "Packets that failed.", |this| this.drops)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let arrived = batch.len();
        cx.filter(batch, |packet| {
            let sound = packet.data().split_last_chunk().filter(|(body, sum)| crc(body) == **sum);
            packet.truncate(sound.ok_or(BAD_CRC)?.0.len());
            Ok(())
        });
        self.drops += (arrived - batch.len()) as u64;
    }
}
