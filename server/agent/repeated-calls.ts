import { digest } from '../../base/paths.ts';
import type { Part } from '../model/messages.ts';

const LONGEST_CYCLE = 4;
/** How many rounds of a cycle make a loop, if all its calls fail, and otherwise. */
const FAILING_REPEATS = 3;
const REPEATS = 5;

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
