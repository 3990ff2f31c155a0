// Finds the files that are too large for a server, so that the others can still be sent.
import type { ModelError } from '../errors.ts';
import type { Media } from '../messages.ts';

/** How much base64 is decoded to find an image's size. A JPEG's may follow a thumbnail. */
const HEADER_CHARS = 400_000;

/** The longer side of a PNG, GIF, WebP or JPEG image in pixels, or 0 if it cannot be read. */
export function measureLongerSide({ data }: Media): number {
  const bytes = Buffer.from(data.slice(0, HEADER_CHARS), 'base64');
  if (bytes.length < 30) return 0;
  const has = (text: string, at: number): boolean =>
    bytes.toString('latin1', at, at + text.length) === text;
  if (has('PNG', 1)) return Math.max(bytes.readUInt32BE(16), bytes.readUInt32BE(20));
  if (has('GIF', 0)) return Math.max(bytes.readUInt16LE(6), bytes.readUInt16LE(8));
  if (has('WEBPVP8X', 8)) return 1 + Math.max(bytes.readUIntLE(24, 3), bytes.readUIntLE(27, 3));
  if (has('WEBPVP8 ', 8))
    return Math.max(bytes.readUInt16LE(26) & 0x3fff, bytes.readUInt16LE(28) & 0x3fff);
  if (has('WEBPVP8L', 8)) {
    const sides = bytes.readUInt32LE(21);
    return 1 + Math.max(sides & 0x3fff, (sides >> 14) & 0x3fff);
  }
  for (let at = 2; bytes[at] === 0xff && at + 9 <= bytes.length;) {
    // The markers C0 to C2 begin a baseline, extended or progressive frame.
    if ([0xc0, 0xc1, 0xc2].includes(bytes.readUInt8(at + 1)))
      return Math.max(bytes.readUInt16BE(at + 5), bytes.readUInt16BE(at + 7));
    at += 2 + bytes.readUInt16BE(at + 2);
  }
  return 0;
}

/** Those of the `sent` files whose size caused `error`. If the server does not say, the largest. */
export function findTooLarge({ details }: ModelError, sent: Media[]): Media[] {
  const { status, serverMessage = '' } = details;
  const largestFirst = sent.toSorted((a, b) => b.data.length - a.data.length);
  if (status === 413) return takeHalfOfBytes(largestFirst);
  if (!/image exceeds|dimensions exceed/i.test(serverMessage)) return [];
  const bytes = Number(/> (\d+) bytes/.exec(serverMessage)?.[1] ?? Infinity);
  const pixels = Number(/(\d+) pixels/.exec(serverMessage)?.[1] ?? Infinity);
  const images = largestFirst.filter(({ mimeType }) => mimeType.startsWith('image/'));
  const over = images.filter((one) => one.data.length > bytes || measureLongerSide(one) > pixels);
  return over.length > 0 ? over : images.slice(0, 1);
}

/** A 413 does not name the limit, so each try leaves out the largest files, up to half the bytes. */
function takeHalfOfBytes(media: Media[]): Media[] {
  let left = media.reduce((sum, { data }) => sum + data.length, 0) / 2;
  return media.filter(({ data }) => {
    const isTaken = left > 0;
    left -= data.length;
    return isTaken;
  });
}
