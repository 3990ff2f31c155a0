import { digest } from '../../base/paths.ts';
import type { Part } from '../model/messages.ts';

const LONGEST_CYCLE = 4;
const FAILING_REPEATS = 3;
const REPEATS = 5;
const TEXT_REPEATS = 40;

/** Gives a function that takes each step, and is true once calls and results go in a cycle. */
export function detectRepeatedCalls(): (calls: Part[], responses: Part[]) => boolean {
  const steps: { key: string; failed: boolean }[] = [];
  return (calls, responses) => {
    const asked = calls.flatMap(({ functionCall: call }) => (call ? [[call.name, call.args]] : []));
    const results = responses.map((part) => part.functionResponse?.response);
    steps.push({
      key: digest(JSON.stringify([asked, results])),
      failed: results.every((result) => result?.error),
    });
    for (let cycle = 1; cycle <= LONGEST_CYCLE; cycle++) {
      const span =
        cycle * (steps.slice(-cycle).every((step) => step.failed) ? FAILING_REPEATS : REPEATS);
      const recent = steps.slice(-span);
      if (recent.length === span && recent.every((step, i) => step.key === recent[i % cycle]?.key))
        return true;
    }
    return false;
  };
}

/** Gives a function that takes each piece of a reply, and is true once a sentence keeps repeating. */
export function detectRepeatedText(): (text: string) => boolean {
  let tail = '';
  let unchecked = 0;
  return (text) => {
    tail += text;
    if ((unchecked += text.length) < 1000) return false;
    unchecked = 0;
    tail = tail.slice(-20_000);
    const probe = tail.slice(-50);
    const previous = tail.lastIndexOf(probe, tail.length - probe.length - 1);
    const unit = tail.slice(previous + probe.length);
    // Rows of data and code repeat with good reason, so only prose counts.
    const isProse = /(?:\p{L}+ ){3}/u.test(unit + unit) && /[.!?]\s/.test(unit + unit);
    return (
      previous >= 0 && unit.length >= 15 && isProse && tail.endsWith(unit.repeat(TEXT_REPEATS))
    );
  };
}
