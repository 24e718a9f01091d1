//! Reads big-endian fields, and never past the end.

/// An error says why a message is malformed.
pub(crate) type Decoded<T> = Result<T, String>;

#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, length: usize) -> Decoded<Self> {
        let left = self.0.len();
        self.0
            .split_off(..length)
            .map(Self)
            .ok_or_else(|| format!("a part of {length} bytes has only {left} left for it"))
    }

    pub fn skip(&mut self, length: usize) -> Decoded<&mut Self> {
        self.take(length)?;
        Ok(self)
    }

    /// Of a longer number, only the last 16 bytes count.
    pub fn number(&mut self, length: usize) -> Decoded<u128> {
        Ok(self.take(length)?.0.iter().fold(0, |all, &byte| all << 8 | u128::from(byte)))
    }

    pub fn u8(&mut self) -> Decoded<u8> {
        Ok(self.number(1)? as u8)
    }

    pub fn u16(&mut self) -> Decoded<u16> {
        Ok(self.number(2)? as u16)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        Ok(self.number(4)? as u32)
    }

    pub fn u64(&mut self) -> Decoded<u64> {
        Ok(self.number(8)? as u64)
    }

    /// The rest of an item whose length comes next, and counts `before` bytes ahead of it and itself.
    pub fn item(&mut self, before: usize) -> Decoded<Self> {
        let length = usize::from(self.u16()?);
        self.take(
            length
                .checked_sub(before + 2)
                .ok_or_else(|| format!("a part says that its length is {length}"))?,
        )
    }

    /// A type, its item, and the bytes of both.
    pub fn typed_item(&mut self) -> Decoded<(u16, Self, &'a [u8])> {
        let (start, kind, item) = (self.0, self.u16()?, self.item(2)?);
        Ok((kind, item, &start[..start.len() - self.0.len()]))
    }

    /// A type and its item, which is followed by padding to 8 bytes.
    pub fn padded_item(&mut self) -> Decoded<(u16, Self)> {
        let (kind, item) = (self.u16()?, self.item(2)?);
        let length = item.0.len() + 4;
        self.skip((length.next_multiple_of(8) - length).min(self.0.len()))?;
        Ok((kind, item))
    }
}
