// Large results of old calls are sent as stubs: short notes that tell the model to call again.
import type { Message, Part } from '../model/messages.ts';

/** A result of fewer characters is not worth a stub. */
const LARGE = 4000;

/**
 * How many leading messages are old enough for stubs: all but the last `step` characters of results,
 * rounded down to a multiple of `step`. Each change voids the API's cache, so it must be rare.
 */
export function countOldMessages(record: readonly Message[], step: number): number {
  const sizes = record.map(({ parts }) =>
    parts.reduce((sum, part) => sum + readOutput(part).length, 0),
  );
  let room = (Math.floor(sizes.reduce((sum, size) => sum + size, 0) / step) - 1) * step;
  return room <= 0 ? 0 : sizes.findIndex((size) => (room -= size) < 0);
}

/** `record`, with a stub for each large result in its first `count` messages. */
export function withStubs(record: readonly Message[], count: number): readonly Message[] {
  const stub = (part: Part): Part => {
    const { length } = readOutput(part);
    // A skill's text is instructions, which must stay in force.
    if (!part.functionResponse || length < LARGE || part.functionResponse.name === 'activate_skill')
      return part;
    const output = `[This old result of ${length} characters is left out. Make the call again if you need it.]`;
    return { functionResponse: { ...part.functionResponse, response: { output } } };
  };
  return record.map((one, i) => (i < count ? { ...one, parts: one.parts.map(stub) } : one));
}

function readOutput({ functionResponse }: Part): string {
  const output = functionResponse?.response.output;
  return typeof output === 'string' ? output : '';
}
