import { stepFigures } from './compare.ts';
import { editorFigures } from './editor.ts';
import { growthFigures } from './growth.ts';
import { median, printTable, RUNS } from './harness.ts';

/** Compares this checkout with another built one, in the groups whose names match `pattern`. */
export async function against(other, pattern = '') {
  if (!other) throw new Error('Usage: npm run bench against CHECKOUT [PATTERN]');
  const groups = [...stepFigures, ...editorFigures, ...growthFigures];
  for (const [title, measure] of groups.filter(([name]) => new RegExp(pattern).test(name))) {
    const sides = [other, '.'].map((checkout) => ({ checkout, runs: [] }));
    for (let round = 0; round < RUNS; round++) {
      // Going second can be an advantage, so they take turns.
      for (const { checkout, runs } of round % 2 ? sides.toReversed() : sides)
        runs.push(await measure(checkout));
    }
    const rows = Object.keys(sides[0].runs[0]).map((name) => {
      const [theirs, ours] = sides.map(({ runs }) => runs.map((run) => run[name]));
      const losses = ours.filter((value, i) => value > theirs[i]).length;
      const ratio = median(ours) / median(theirs);
      return [name, median(theirs), median(ours), ratio.toFixed(2), `${losses} of ${RUNS}`];
    });
    printTable(title, [['', 'Other', 'This', 'Ratio', 'Worse in'], ...rows]);
  }
}
