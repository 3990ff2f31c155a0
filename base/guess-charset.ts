import { createRequire } from 'node:module';
import type Chardet from 'chardet';

/** The charsets whose words are runs of high bytes. A Latin one has single ones among ASCII. */
const NON_LATIN =
  /^(gb18030|big5|euc-kr|euc-jp|shift_jis|koi8-r|windows-125[1356]|iso-8859-[5-8])$/;
const SAMPLE_BYTES = 8000;
/** Out of 100. Below this a guess is often wrong. */
const SURE = 40;

// The statistics are large, so they are bundled apart and loaded on first need.
const chardet = (): typeof Chardet => createRequire(import.meta.url)('#chardet') as typeof Chardet;

/**
 * The charsets that bytes which are not UTF-8 could be in, the likeliest first. Undefined if they
 * look like a Western text with a few accents.
 */
export function guessCharsets(bytes: Buffer): { charset: string; isSure: boolean }[] | undefined {
  // One sign many times over is a rule or padding, in any script.
  const text = bytes.toString('latin1').replaceAll(/([\x80-\xff])\1{3,}/g, ' ');
  // The code around a comment would drown it, so only the foreign words are looked at.
  const words = text.match(/(?:[\x80-\xff]+[@-~]?[ ,.]{0,2})+/g) ?? [];
  const sample = words.join(' ').slice(0, SAMPLE_BYTES);
  const count = (pattern: RegExp): number => sample.match(pattern)?.join('').length ?? 0;
  if (count(/[\x80-\xff]{3,}/g) * 2 < Math.max(7, count(/[\x80-\xff]/g))) return undefined;
  const guesses = chardet()
    .analyse(Buffer.from(sample, 'latin1'))
    .map(({ name, confidence }) => ({ charset: name.toLowerCase(), confidence }))
    .filter(({ charset, confidence }) => NON_LATIN.test(charset) && confidence > 0);
  // Runs that only ever follow a Latin letter are more likely a list of accented ones.
  const standsAlone = /(?<![a-z\x80-\xff])[\x80-\xff]{3}/i.test(text);
  return guesses
    .map(({ charset, confidence }, i) => ({
      charset,
      isSure: confidence >= SURE && confidence > (guesses[i + 1]?.confidence ?? 0),
    }))
    .filter(({ isSure }) => isSure || standsAlone);
}
