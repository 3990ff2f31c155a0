import { diffChars } from 'diff/lib/diff/character.js';

/** ` Did you mean x?` for the one of `known` that is most like `name`, if any is. */
export function suggest(name: string, known: string[]): string {
  const likeness = (other: string): number => {
    if (other.includes(name) || name.includes(other)) return 1;
    const same = diffChars(name.slice(0, 100), other, { ignoreCase: true }).filter(
      ({ added, removed }) => !added && !removed,
    );
    return (2 * same.reduce((sum, { count }) => sum + count, 0)) / (name.length + other.length);
  };
  const [best] = known.toSorted((a, b) => likeness(b) - likeness(a));
  return best !== undefined && likeness(best) >= 0.5 ? ` Did you mean ${best}?` : '';
}
