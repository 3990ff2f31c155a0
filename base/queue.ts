/** Runs asynchronous work one piece at a time, in order. A failure does not stop what follows. */
export class Queue {
  #last: Promise<unknown> = Promise.resolve();

  add<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /** Resolves when all that has been added so far has ended. */
  drained(): Promise<unknown> {
    return this.#last;
  }
}
