// The first use of Node's `Headers` or `Response` loads all of its `fetch`, and Google's SDK makes a
// `Response`, with a stream, of every event. The build gives the SDK these in their place.

export class LightHeaders {
  readonly #values = new Map<string, string>();

  get(name: string): string | null {
    return this.#values.get(name.toLowerCase()) ?? null;
  }

  append(name: string, value: string): void {
    const old = this.get(name);
    this.#values.set(name.toLowerCase(), old === null ? value : `${old}, ${value}`);
  }

  entries(): Iterator<[string, string]> & Iterable<[string, string]> {
    return this.#values.entries();
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return this.entries();
  }
}

/** One event of a stream. */
export class LightResponse {
  readonly headers = new LightHeaders();

  constructor(private readonly data: string) {}

  async json(): Promise<unknown> {
    return JSON.parse(this.data) as unknown;
  }
}
