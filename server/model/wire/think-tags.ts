import type { Part } from '../messages.ts';

const [OPEN, CLOSE] = ['<think>', '</think>'];

/**
 * Separates `<think>` blocks from the text, for a server that does not. Only a tag that opens the
 * reply counts, since a later one may be code. Tags may be split between pieces in any way.
 */
export class ThinkTags {
  #state: 'start' | 'inside' | 'closed' | 'text' = 'start';
  #held = '';

  /** What can be shown, now that `piece` has come. */
  feed(piece: string): Part[] {
    const text = this.#held + piece;
    this.#held = '';
    if (this.#state === 'text') return text ? [{ text }] : [];
    const trimmed = text.trimStart();
    if (this.#state === 'closed') return trimmed ? this.#enter('text', trimmed) : [];
    if (this.#state === 'start') {
      if (trimmed.startsWith(OPEN)) return this.#enter('inside', trimmed.slice(OPEN.length));
      if (!OPEN.startsWith(trimmed)) return this.#enter('text', text);
      this.#held = text;
      return [];
    }
    const end = text.indexOf(CLOSE);
    if (end >= 0)
      return [
        ...think(text.slice(0, end)),
        ...this.#enter('closed', text.slice(end + CLOSE.length)),
      ];
    const last = text.lastIndexOf('<');
    const safe = last >= 0 && CLOSE.startsWith(text.slice(last)) ? last : text.length;
    this.#held = text.slice(safe);
    return think(text.slice(0, safe));
  }

  /** What was held back. */
  end(): Part[] {
    return this.#state === 'inside' ? think(this.#held) : this.#enter('text', '');
  }

  #enter(state: 'inside' | 'closed' | 'text', rest: string): Part[] {
    this.#state = state;
    return this.feed(rest);
  }
}

function think(text: string): Part[] {
  return text ? [{ text, thought: true }] : [];
}
