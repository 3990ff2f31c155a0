const MB = 1024 * 1024;

/** Every bound on size, depth and count. docs/limits.md explains them. */
export const LIMITS = {
  fileBytes: 20 * MB,
  configBytes: 2 * MB,
  inputBytes: 8 * MB,
  editorMessageBytes: 256 * MB,
  readLines: 2000,
  lineChars: 2000,
  readChars: 200_000,
  mediaBytes: 20 * MB,
  listedPaths: 500,
  matches: 200,
  diffEdits: 1500,
  filesPerCommand: 1000,
  copiedUpBytes: 256 * MB,
  outputDays: 7,
  outputBytes: 5120 * MB,
  copiedFiles: 500_000,
  cacheFiles: 100_000,
  cacheBytes: 1024 * MB,
  commandChars: 100_000,
  commandDepth: 10,
  shownOutputChars: 20_000,
  sexpChars: 32_768,
  sexpDepth: 8,
  importDepth: 5,
  schemaNodes: 5000,
  serverMessageBytes: 32 * MB,
  serverLinesPerSecond: 10_000,
  pageBytes: 2 * MB,
  redirects: 5,
  renamePairs: 10_000,
  stampedFiles: 200_000,
  baselineFiles: 20_000,
  baselineBytes: 64 * MB,
  taskNameChars: 80,
  keptRuns: 50,
  keptDays: 30,
  journalBytes: 256 * MB,
} as const;

export function formatBytes(count: number): string {
  return count < MB ? `${Math.ceil(count / 1024)} KB` : `${Math.ceil(count / MB)} MB`;
}
