/** Hears of changes in a tree. Where it may have missed one, it says so. */
export interface Watcher {
  /** Called for each folder before it is listed, and again if another takes its name. */
  add: (folder: string, device: number) => void;
  remove: (folder: string) => void;
  /** The paths that may have changed up to now, since the last call. Undefined if any may have. */
  take: () => Promise<string[] | undefined>;
  close: () => void;
}
