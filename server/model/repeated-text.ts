/** A loop has at least this many rounds. */
const REPEATS = 5;
/** How many characters of repeated text make a loop. Rows of data and code repeat with good reason. */
const LOOP_LENGTH = { prose: 1000, other: 5000 };
/** Anything shorter is taken for a rule or for padding. */
const SHORTEST_PASSAGE = 15;
const KEPT_TEXT = 40_000;

/** Gives a function that takes each piece of a reply, and is true once a passage keeps repeating. */
export function detectRepeatedText(): (text: string) => boolean {
  let tail = '';
  let unchecked = 0;
  return (text) => {
    tail += text;
    if ((unchecked += text.length) < 250) return false;
    unchecked = 0;
    tail = tail.slice(-KEPT_TEXT);
    const passage = findRepeatedEnd(tail);
    if (passage.length < SHORTEST_PASSAGE) return false;
    const twice = passage + passage;
    const isProse = /(?:\p{L}+ ){3}/u.test(twice) && /[.!?]\s/.test(twice);
    const length = LOOP_LENGTH[isProse ? 'prose' : 'other'];
    return tail.endsWith(passage.repeat(Math.ceil(length / passage.length)));
  };
}

/** The shortest passage with which `text` ends `REPEATS` times over, or else an empty one. */
function findRepeatedEnd(text: string): string {
  const probe = text.slice(-50);
  const end = text.length - probe.length;
  for (let at = end; at > 0 && (at = text.lastIndexOf(probe, at - 1)) >= 0;) {
    const passage = text.slice(at - end);
    if (passage.length * REPEATS > text.length) break;
    if (text.endsWith(passage.repeat(REPEATS))) return passage;
  }
  return '';
}
