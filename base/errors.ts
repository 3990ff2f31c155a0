/** The exit codes of the command, which are Gemini CLI's. */
export const EXIT = {
  general: 1,
  auth: 41,
  input: 42,
  sandbox: 44,
  config: 52,
  turnLimit: 53,
  cancelled: 130,
} as const;

/** An expected failure. Its message is written for whoever caused it, user or model. */
export class Failure extends Error {
  override readonly name: string = 'Failure';

  constructor(
    message: string,
    readonly kind: keyof typeof EXIT = 'general',
  ) {
    super(message);
  }
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

/** Runs a file operation, giving undefined when its path does not exist. */
export function unlessMissing<T>(operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}

/** What `look` gives, or undefined if it fails for any reason. */
export function tryTo<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
